package dynamo

import (
	"context"
	"sync"

	"github.com/aws/aws-lambda-go/events"

	"github.com/execplan/execplan/internal/platform/store"
)

// Consume handles a batch of records that Lambda has read from the table's stream.
//
// It calls handle once for each key that was written with Item.Announce set.
// The calls run at the same time, so that a slow call does not delay the rest.
// If handle fails for a key, the response lists that key's records. Lambda sends those records again, and all later records.
func Consume(ctx context.Context, batch events.DynamoDBEvent, handle func(context.Context, store.Key) error) events.DynamoDBEventResponse {
	// Each goroutine writes only to the error that its own entry points to, so the map needs no lock.
	results := map[store.Key]*error{}
	var group sync.WaitGroup
	for _, record := range batch.Records {
		key, announced := announcedKey(record)
		if !announced || results[key] != nil {
			continue
		}
		result := new(error)
		results[key] = result
		group.Go(func() { *result = handle(ctx, key) })
	}
	group.Wait()

	failures := []events.DynamoDBBatchItemFailure{}
	for _, record := range batch.Records {
		key, announced := announcedKey(record)
		if announced && *results[key] != nil {
			failures = append(failures, events.DynamoDBBatchItemFailure{ItemIdentifier: record.Change.SequenceNumber})
		}
	}
	return events.DynamoDBEventResponse{BatchItemFailures: failures}
}

// announcedKey returns the key of the item that a record is about. announced is false for a deletion, for an item
// without Announce, and for an item that this package did not write.
func announcedKey(record events.DynamoDBEventRecord) (key store.Key, announced bool) {
	key = store.Key{
		Partition: stringAfterWrite(record, PartitionKey),
		Sort:      stringAfterWrite(record, SortKey),
	}
	return key, stringAfterWrite(record, AnnounceAttribute) != ""
}

// stringAfterWrite returns a string attribute as it is after the recorded write, or "" if the item has no such string.
func stringAfterWrite(record events.DynamoDBEventRecord, name string) string {
	attribute, found := record.Change.NewImage[name]
	if !found || attribute.DataType() != events.DataTypeString {
		return ""
	}
	return attribute.String()
}
