// Package dynamo is the store of a planner on AWS: one DynamoDB table. The table's time to live (TTL) expires items,
// and its stream, which is DynamoDB's log of the table's changes, serves as the store.Feed.
package dynamo

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsretry "github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/platform/store"
)

// Store implements store.Store.
type Store struct {
	Client *dynamodb.Client
	Table  string
}

// maxBatchGetKeys is DynamoDB's limit on the keys in one BatchGetItem.
const maxBatchGetKeys = 100

// Get implements store.Store.
func (s Store) Get(ctx context.Context, keys ...store.Key) ([]store.Item, error) {
	// DynamoDB refuses a batch that names a key twice, and answers in any order. The map takes care of both.
	itemsByKey := map[store.Key]store.Item{}
	for _, key := range keys {
		itemsByKey[key] = store.Item{Key: key}
	}
	distinctKeys := slices.Collect(maps.Keys(itemsByKey))
	for batch := range slices.Chunk(distinctKeys, maxBatchGetKeys) {
		if err := s.getBatch(ctx, batch, itemsByKey); err != nil {
			return nil, err
		}
	}

	items := make([]store.Item, len(keys))
	for i, key := range keys {
		items[i] = itemsByKey[key]
	}
	return items, nil
}

// getBatch puts the items that exist into itemsByKey. It asks again for the keys that a busy DynamoDB leaves unprocessed.
func (s Store) getBatch(ctx context.Context, keys []store.Key, itemsByKey map[store.Key]store.Item) error {
	wanted := types.KeysAndAttributes{ConsistentRead: aws.Bool(true)}
	for _, key := range keys {
		wanted.Keys = append(wanted.Keys, encodeKey(key))
	}

	for failures := 0; len(wanted.Keys) > 0; failures++ {
		if err := waitBeforeTry(ctx, failures); err != nil {
			return err
		}
		input := &dynamodb.BatchGetItemInput{RequestItems: map[string]types.KeysAndAttributes{s.Table: wanted}}
		output, err := s.Client.BatchGetItem(ctx, input)
		if err != nil {
			return s.wrapError(err)
		}

		for _, encoded := range output.Responses[s.Table] {
			item := decodeItem(encoded)
			itemsByKey[item.Key] = item
		}
		wanted.Keys = output.UnprocessedKeys[s.Table].Keys
	}
	return nil
}

// Query implements store.Store.
func (s Store) Query(ctx context.Context, query store.Query) (store.Page, error) {
	if query.Before != "" && query.After >= query.Before {
		// The range is empty. DynamoDB would answer with an error, because the start key is outside the range.
		return store.Page{}, nil
	}

	condition := PartitionKey + " = :partition"
	values := attributes{":partition": stringValue(query.Partition)}
	if query.Before != "" {
		condition += " AND " + SortKey + " < :before"
		values[":before"] = stringValue(query.Before)
	}
	input := &dynamodb.QueryInput{
		TableName:                 &s.Table,
		ConsistentRead:            aws.Bool(true),
		Limit:                     aws.Int32(int32(query.Limit)),
		KeyConditionExpression:    &condition,
		ExpressionAttributeValues: values,
	}
	if query.After != "" {
		input.ExclusiveStartKey = encodeKey(store.Key{Partition: query.Partition, Sort: query.After})
	}

	output, err := s.Client.Query(ctx, input)
	if err != nil {
		return store.Page{}, s.wrapError(err)
	}
	// On the last page there is no LastEvaluatedKey, and Next is empty.
	page := store.Page{Next: decodeItem(output.LastEvaluatedKey).Sort}
	for _, encoded := range output.Items {
		page.Items = append(page.Items, decodeItem(encoded))
	}
	return page, nil
}

// maxTries limits the tries of calls that the SDK does not retry by itself. The pauses add up to less than three seconds.
const maxTries = 8

var (
	busyBackoff = retry.Backoff{First: 20 * time.Millisecond, Longest: 1280 * time.Millisecond}
	errBusy     = fault.New(fault.Unavailable, "the planner's database is busy; try again")
)

// waitBeforeTry pauses before every try but the first. It returns errBusy when the tries are used up.
func waitBeforeTry(ctx context.Context, failures int) error {
	if failures == 0 {
		return nil
	}
	if failures >= maxTries {
		return errBusy
	}
	return retry.Sleep(ctx, busyBackoff.RandomAfter(failures))
}

// wrapError adds the table's name to an error of the SDK, which already names the operation.
// If DynamoDB is still throttling after the SDK's own retries, the result is a fault that asks the user to try again.
func (s Store) wrapError(err error) error {
	if awsretry.IsErrorThrottles(awsretry.DefaultThrottles).IsErrorThrottle(err).Bool() {
		return errors.Join(errBusy, err)
	}
	return fmt.Errorf("table %s: %w", s.Table, err)
}
