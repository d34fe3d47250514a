package dynamo_test

import (
	"context"
	"crypto/rand"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/dynamodbstreams"
	streamtypes "github.com/aws/aws-sdk-go-v2/service/dynamodbstreams/types"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
	"github.com/execplan/execplan/internal/testkit"
)

// mustCreateTable returns a store in a new table, and the feed of that table's stream.
func mustCreateTable(t testing.TB, config aws.Config) (dynamo.Store, streamFeed) {
	s := dynamo.Store{Client: dynamodb.NewFromConfig(config), Table: rand.Text()}
	created := testkit.Must(s.Client.CreateTable(t.Context(), &dynamodb.CreateTableInput{
		TableName:           &s.Table,
		BillingMode:         types.BillingModePayPerRequest,
		StreamSpecification: &types.StreamSpecification{StreamEnabled: aws.Bool(true), StreamViewType: types.StreamViewTypeNewImage},
		AttributeDefinitions: []types.AttributeDefinition{
			{AttributeName: aws.String(dynamo.PartitionKey), AttributeType: types.ScalarAttributeTypeS},
			{AttributeName: aws.String(dynamo.SortKey), AttributeType: types.ScalarAttributeTypeS},
		},
		KeySchema: []types.KeySchemaElement{
			{AttributeName: aws.String(dynamo.PartitionKey), KeyType: types.KeyTypeHash},
			{AttributeName: aws.String(dynamo.SortKey), KeyType: types.KeyTypeRange},
		},
	}))
	return s, streamFeed{client: dynamodbstreams.NewFromConfig(config), arn: created.TableDescription.LatestStreamArn}
}

// streamFeed reads a real stream as Lambda does: it gives each batch to Consume, and repeats a batch that has failures.
type streamFeed struct {
	client *dynamodbstreams.Client
	arn    *string
}

func (f streamFeed) Follow(ctx context.Context, handle func(context.Context, []store.Key) error) error {
	stream := testkit.Must(f.client.DescribeStream(ctx, &dynamodbstreams.DescribeStreamInput{StreamArn: f.arn}))
	iterator := testkit.Must(f.client.GetShardIterator(ctx, &dynamodbstreams.GetShardIteratorInput{
		StreamArn:         f.arn,
		ShardId:           stream.StreamDescription.Shards[0].ShardId,
		ShardIteratorType: streamtypes.ShardIteratorTypeTrimHorizon,
	})).ShardIterator
	handleOne := func(ctx context.Context, key store.Key) error { return handle(ctx, []store.Key{key}) }

	for {
		output, err := f.client.GetRecords(ctx, &dynamodbstreams.GetRecordsInput{ShardIterator: iterator, Limit: aws.Int32(1)})
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}

		response := dynamo.Consume(ctx, lambdaEvent(output.Records), handleOne)
		if len(response.BatchItemFailures) == 0 {
			iterator = output.NextShardIterator
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// lambdaEvent converts stream records to the form in which Lambda delivers them. It keeps only the string attributes.
func lambdaEvent(records []streamtypes.Record) events.DynamoDBEvent {
	var event events.DynamoDBEvent
	for _, record := range records {
		image := map[string]events.DynamoDBAttributeValue{}
		for name, value := range record.Dynamodb.NewImage {
			if text, isString := value.(*streamtypes.AttributeValueMemberS); isString {
				image[name] = events.NewStringAttribute(text.Value)
			}
		}
		change := events.DynamoDBStreamRecord{NewImage: image, SequenceNumber: *record.Dynamodb.SequenceNumber}
		event.Records = append(event.Records, events.DynamoDBEventRecord{Change: change})
	}
	return event
}
