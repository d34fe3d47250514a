package dynamo

import (
	"context"
	"sync"

	"github.com/aws/aws-lambda-go/events"

	"github.com/execplan/execplan/internal/platform/store"
)

// Consume hands the announced keys of a batch of stream records to handle: each key once,
// and all at the same time, so that a slow one delays no other. The reply names the records
// whose key failed. Lambda sends those again, and the ones after them.
func Consume(ctx context.Context, batch events.DynamoDBEvent, handle func(context.Context, store.Key) error) events.DynamoDBEventResponse {
	results := map[store.Key]*error{}
	var group sync.WaitGroup
	for _, record := range batch.Records {
		if key, announced := keyOf(record); announced && results[key] == nil {
			result := new(error)
			results[key] = result
			group.Go(func() { *result = handle(ctx, key) })
		}
	}
	group.Wait()

	reply := events.DynamoDBEventResponse{BatchItemFailures: []events.DynamoDBBatchItemFailure{}}
	for _, record := range batch.Records {
		if key, announced := keyOf(record); announced && *results[key] != nil {
			reply.BatchItemFailures = append(reply.BatchItemFailures, events.DynamoDBBatchItemFailure{ItemIdentifier: record.Change.SequenceNumber})
		}
	}
	return reply
}

// keyOf passes over a deletion, an item that is not announced, and a record that is not ours.
func keyOf(record events.DynamoDBEventRecord) (_ store.Key, announced bool) {
	read := func(name string) string {
		if attribute, ok := record.Change.NewImage[name]; ok && attribute.DataType() == events.DataTypeString {
			return attribute.String()
		}
		return ""
	}
	return store.Key{Partition: read(PartitionKey), Sort: read(SortKey)}, read(Announce) != ""
}
