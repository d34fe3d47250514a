package dynamo_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
	"github.com/execplan/execplan/internal/platform/store/storetest"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

func key(sort string) store.Key {
	return store.Key{Partition: "p", Sort: sort}
}

func putNew(sort string) store.Change {
	return store.Put(store.Item{Key: key(sort)})
}

func TestOnDynamoDBLocal(t *testing.T) {
	testkit.Outside(t)
	front, config := emulatortest.Proxy(t, emulatortest.DynamoDBLocal(t), nil)
	storetest.Run(t, func(t *testing.T) (store.Store, store.Feed) { return mustCreateTable(t, config) })

	t.Run("a write whose reply is lost does not conflict with itself", func(t *testing.T) {
		s, _ := mustCreateTable(t, config)
		writes := map[string][]store.Change{
			"PutItem":            {putNew("a")},
			"TransactWriteItems": {putNew("b"), putNew("c")},
		}
		for operation, changes := range writes {
			front.InjectFaults(emulatortest.FaultOnce(operation, emulator.ReplyLost))
			if err := s.Write(t.Context(), changes...); err != nil {
				t.Errorf("%s: %v", operation, err)
			}
			stored := testkit.Must(s.Get(t.Context(), changes[0].Key))[0]
			testkit.Equal(t, "the version after "+operation, stored.Version, 1)
		}
	})

	t.Run("offers that have expired, and are not yet deleted, are gone", func(t *testing.T) {
		s, _ := mustCreateTable(t, config)
		planner := coretest.New(t, func(c *coretest.Config) { c.Store = s })
		user := apitest.SingleUser("ada")
		answer := testkit.Must(planner.Plan(t.Context(), user, testkit.Request(testkit.Executable)))

		planner.Clock.Advance(49 * time.Hour)
		_, err := planner.Job(t.Context(), user, answer.Offers.Offers[0].Ident)
		if fault.CodeOf(err) != fault.NotFound {
			t.Errorf("got %v, want not found", err)
		}
	})
}

// scriptedServer stands in for a busy DynamoDB, whose replies DynamoDB Local never gives.
type scriptedServer struct {
	// replies are given in turn, and the last one is repeated.
	replies []string
	// requests holds the bodies of the requests so far.
	requests []string
}

func (s *scriptedServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	reply := s.replies[min(len(s.requests), len(s.replies)-1)]
	s.requests = append(s.requests, string(testkit.Must(io.ReadAll(r.Body))))
	if isError := strings.Contains(reply, "__type"); isError {
		w.WriteHeader(http.StatusBadRequest)
	}
	fmt.Fprint(w, reply)
}

func newScriptedStore(t *testing.T, replies ...string) (dynamo.Store, *scriptedServer) {
	script := &scriptedServer{replies: replies}
	server := httptest.NewServer(script)
	t.Cleanup(server.Close)
	return dynamo.Store{Client: dynamodb.NewFromConfig(emulator.ClientConfig(server.URL)), Table: "t"}, script
}

func TestCancelledTransactions(t *testing.T) {
	testkit.Slow(t) // The pauses between eight tries take up to 2.5 seconds.
	cancelled := func(code string) string {
		return `{"__type": "TransactionCanceledException", "CancellationReasons": [{"Code": "None"}, {"Code": "` + code + `"}]}`
	}
	cases := []struct {
		replies      []string
		wantCalls    int
		wantCode     fault.Code
		wantConflict bool
	}{
		{replies: []string{cancelled("ThrottlingError"), cancelled("ProvisionedThroughputExceeded"), "{}"}, wantCalls: 3},
		{replies: []string{cancelled("ThrottlingError")}, wantCalls: 8, wantCode: fault.Unavailable},
		{replies: []string{cancelled("TransactionConflict")}, wantCalls: 1, wantCode: fault.Internal, wantConflict: true},
		{replies: []string{cancelled("ValidationError")}, wantCalls: 1, wantCode: fault.Internal},
	}
	for _, test := range cases {
		s, server := newScriptedStore(t, test.replies...)
		err := s.Write(t.Context(), putNew("a"), putNew("b"))
		if fault.CodeOf(err) != test.wantCode || errors.Is(err, store.ErrConflict) != test.wantConflict {
			t.Errorf("got %v for %+v", err, test)
		}
		testkit.Equal(t, "the calls for "+test.replies[0], len(server.requests), test.wantCalls)
	}

	s, _ := newScriptedStore(t, `{"__type": "TransactionConflictException"}`)
	if err := s.Write(t.Context(), putNew("a")); !errors.Is(err, store.ErrConflict) {
		t.Errorf("a put that meets a transaction: got %v, want a conflict", err)
	}
}

func TestKeysThatWereNotProcessedAreAskedForAgain(t *testing.T) {
	item := func(sort string) string { return `{"pk": {"S": "p"}, "sk": {"S": "` + sort + `"}, "v": {"N": "7"}}` }
	s, server := newScriptedStore(t,
		`{"Responses": {"t": [`+item("b")+`]}, "UnprocessedKeys": {"t": {"Keys": [{"pk": {"S": "p"}, "sk": {"S": "a"}}]}}}`,
		`{"Responses": {"t": [`+item("a")+`]}}`)

	got, err := s.Get(t.Context(), key("a"), key("b"))
	testkit.Check(t, err)
	testkit.Equal(t, "the items", got, []store.Item{{Key: key("a"), Version: 7}, {Key: key("b"), Version: 7}})
	second := server.requests[1]
	if strings.Contains(second, `"b"`) || !strings.Contains(second, `"ConsistentRead":true`) {
		t.Errorf("the second request is %s, want a consistent read of only the unprocessed key", second)
	}
}

func TestAnEmptyPageIsNotTheEnd(t *testing.T) {
	s, _ := newScriptedStore(t,
		`{"Items": [], "LastEvaluatedKey": {"pk": {"S": "due"}, "sk": {"S": "000000000000001/a"}}}`,
		`{"Items": [{"pk": {"S": "due"}, "sk": {"S": "000000000000002/late"}, "v": {"N": "1"}}]}`)

	var due []string
	for idents, err := range (jobstore.Records{Store: s}).Due(t.Context(), time.Now()) {
		testkit.Check(t, err)
		due = append(due, idents...)
	}
	testkit.Equal(t, "the jobs that are due", due, []string{"late"})
}
