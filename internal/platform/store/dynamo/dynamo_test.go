package dynamo_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/dynamodbstreams"
	streamtypes "github.com/aws/aws-sdk-go-v2/service/dynamodbstreams/types"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
	"github.com/execplan/execplan/internal/platform/store/storetest"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

func mustCreate(t testing.TB, config aws.Config) (dynamo.Store, stream) {
	s := dynamo.Store{Client: dynamodb.NewFromConfig(config), Table: rand.Text()}
	in := &dynamodb.CreateTableInput{
		TableName: &s.Table, BillingMode: types.BillingModePayPerRequest,
		StreamSpecification: &types.StreamSpecification{StreamEnabled: aws.Bool(true), StreamViewType: types.StreamViewTypeNewImage},
	}
	for i, name := range []string{dynamo.PartitionKey, dynamo.SortKey} {
		in.AttributeDefinitions = append(in.AttributeDefinitions, types.AttributeDefinition{AttributeName: &name, AttributeType: types.ScalarAttributeTypeS})
		in.KeySchema = append(in.KeySchema, types.KeySchemaElement{AttributeName: &name, KeyType: []types.KeyType{types.KeyTypeHash, types.KeyTypeRange}[i]})
	}
	made := testkit.Must(s.Client.CreateTable(t.Context(), in))
	return s, stream{dynamodbstreams.NewFromConfig(config), made.TableDescription.LatestStreamArn}
}

// stream reads a real stream as Lambda does: it gives each batch to Consume, and sends again what that reports.
type stream struct {
	client *dynamodbstreams.Client
	arn    *string
}

func (s stream) Follow(ctx context.Context, handle func(context.Context, []store.Key) error) error {
	shard := testkit.Must(s.client.DescribeStream(ctx, &dynamodbstreams.DescribeStreamInput{StreamArn: s.arn})).StreamDescription.Shards[0]
	next := testkit.Must(s.client.GetShardIterator(ctx, &dynamodbstreams.GetShardIteratorInput{
		StreamArn: s.arn, ShardId: shard.ShardId, ShardIteratorType: streamtypes.ShardIteratorTypeTrimHorizon,
	})).ShardIterator
	for ; ; time.Sleep(20 * time.Millisecond) {
		out, err := s.client.GetRecords(ctx, &dynamodbstreams.GetRecordsInput{ShardIterator: next, Limit: aws.Int32(1)})
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		var batch events.DynamoDBEvent
		for _, record := range out.Records {
			image := map[string]events.DynamoDBAttributeValue{}
			for name, value := range record.Dynamodb.NewImage {
				if text, ok := value.(*streamtypes.AttributeValueMemberS); ok {
					image[name] = events.NewStringAttribute(text.Value)
				}
			}
			batch.Records = append(batch.Records, events.DynamoDBEventRecord{Change: events.DynamoDBStreamRecord{NewImage: image, SequenceNumber: *record.Dynamodb.SequenceNumber}})
		}
		reply := dynamo.Consume(ctx, batch, func(ctx context.Context, key store.Key) error { return handle(ctx, []store.Key{key}) })
		if len(reply.BatchItemFailures) == 0 {
			next = out.NextShardIterator
		}
	}
}

func key(sort string) store.Key { return store.Key{Partition: "p", Sort: sort} }

func TestOnDynamoDBLocal(t *testing.T) {
	front, client := emulatortest.Front(t, emulatortest.DynamoDBLocal(t), nil)
	storetest.Run(t, func(t *testing.T) (store.Store, store.Feed) { return mustCreate(t, client) })

	t.Run("a write whose reply is lost does not conflict with itself", func(t *testing.T) {
		s, _ := mustCreate(t, client)
		for operation, changes := range map[string][]store.Change{
			"PutItem":            {store.Put(store.Item{Key: key("a")})},
			"TransactWriteItems": {store.Put(store.Item{Key: key("b")}), store.Put(store.Item{Key: key("c")})},
		} {
			front.Meddle(emulatortest.Once(operation, emulator.Unheard))
			err := s.Write(t.Context(), changes...)
			if got := testkit.Must(s.Get(t.Context(), changes[0].Key))[0]; err != nil || got.Version != 1 {
				t.Errorf("%s: got %v and version %d, want it written once", operation, err, got.Version)
			}
		}
	})
	t.Run("offers that have expired, and are not yet deleted, are gone", func(t *testing.T) {
		s, _ := mustCreate(t, client)
		clock := testkit.NewClock()
		planner := service.New(service.Config{Catalogue: testkit.Catalogue(), Store: s, CheckHost: testkit.AnyHost, Clock: clock.Now})
		ident := testkit.Must(planner.Plan(t.Context(), apitest.Sole("ada"), testkit.Request(testkit.Executable))).Offers.Offers[0].Ident
		clock.Advance(49 * time.Hour)
		if _, err := planner.Job(t.Context(), apitest.Sole("ada"), ident); fault.CodeOf(err) != fault.NotFound {
			t.Errorf("got %v, want not found", err)
		}
	})
}

// scripted answers with the replies that only a busy DynamoDB gives, in turn; the last one for ever.
func scripted(t *testing.T, replies ...string) (_ dynamo.Store, requests *[]string) {
	requests = new([]string)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reply := replies[min(len(*requests), len(replies)-1)]
		if *requests = append(*requests, string(testkit.Must(io.ReadAll(r.Body)))); strings.Contains(reply, "__type") {
			w.WriteHeader(http.StatusBadRequest)
		}
		fmt.Fprint(w, reply)
	}))
	t.Cleanup(server.Close)
	return dynamo.Store{Client: dynamodb.NewFromConfig(emulator.Client(server.URL)), Table: "t"}, requests
}

func TestCancelledTransactions(t *testing.T) {
	cancelled := func(code string) string {
		return `{"__type": "TransactionCanceledException", "CancellationReasons": [{"Code": "None"}, {"Code": "` + code + `"}]}`
	}
	for _, c := range []struct {
		replies []string
		calls   int
		check   func(error) bool
	}{
		{[]string{cancelled("ThrottlingError"), cancelled("ProvisionedThroughputExceeded"), "{}"}, 3, func(err error) bool { return err == nil }},
		{[]string{cancelled("ThrottlingError")}, 8, func(err error) bool { return fault.CodeOf(err) == fault.Unavailable }},
		{[]string{cancelled("TransactionConflict")}, 1, func(err error) bool { return errors.Is(err, store.ErrConflict) }},
		{[]string{cancelled("ValidationError")}, 1, func(err error) bool { return fault.CodeOf(err) == fault.Internal && !errors.Is(err, store.ErrConflict) }},
	} {
		s, requests := scripted(t, c.replies...)
		if err := s.Write(t.Context(), store.Put(store.Item{Key: key("a")}), store.Put(store.Item{Key: key("b")})); !c.check(err) || len(*requests) != c.calls {
			t.Errorf("%s: got %v after %d calls, want %d", c.replies, err, len(*requests), c.calls)
		}
	}
	s, _ := scripted(t, `{"__type": "TransactionConflictException"}`)
	if err := s.Write(t.Context(), store.Put(store.Item{Key: key("a")})); !errors.Is(err, store.ErrConflict) {
		t.Errorf("a put that meets a transaction: got %v, want a conflict", err)
	}
}

func TestKeysThatWereNotProcessedAreAskedForAgain(t *testing.T) {
	item := func(sort string) string { return `{"pk": {"S": "p"}, "sk": {"S": "` + sort + `"}, "v": {"N": "7"}}` }
	s, requests := scripted(t,
		`{"Responses": {"t": [`+item("b")+`]}, "UnprocessedKeys": {"t": {"Keys": [{"pk": {"S": "p"}, "sk": {"S": "a"}}]}}}`,
		`{"Responses": {"t": [`+item("a")+`]}}`)
	got, err := s.Get(t.Context(), key("a"), key("b"))
	if err != nil || got[0].Version != 7 || got[1].Version != 7 || strings.Contains((*requests)[1], `"b"`) || !strings.Contains((*requests)[1], `"ConsistentRead":true`) {
		t.Errorf("got %+v, %v from the requests %s", got, err, *requests)
	}
}

func TestAnEmptyPageIsNotTheEnd(t *testing.T) {
	s, _ := scripted(t,
		`{"Items": [], "LastEvaluatedKey": {"pk": {"S": "due"}, "sk": {"S": "000000000000001/a"}}}`,
		`{"Items": [{"pk": {"S": "due"}, "sk": {"S": "000000000000002/late"}, "v": {"N": "1"}}]}`)
	var due []string
	for idents, err := range (jobstore.Records{Store: s}).Due(t.Context(), time.Now()) {
		testkit.Check(t, err)
		due = append(due, idents...)
	}
	if !slices.Equal(due, []string{"late"}) {
		t.Errorf("got %v, want the job on the second page", due)
	}
}
