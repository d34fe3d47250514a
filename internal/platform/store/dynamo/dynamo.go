// Package dynamo is the store on AWS: one DynamoDB table, with TTL and a stream.
package dynamo

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsretry "github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/platform/store"
)

// The attributes of an item. The table's keys, its TTL and its stream's filter use them.
const (
	PartitionKey = "pk"
	SortKey      = "sk"
	Expires      = "ttl"
	Announce     = "announce"

	version = "v"
	value   = "data"
	writer  = "w"
)

// Store implements store.Store.
type Store struct {
	Client *dynamodb.Client
	Table  string
}

type attributes = map[string]types.AttributeValue

func text(s string) types.AttributeValue { return &types.AttributeValueMemberS{Value: s} }

func number(n int64) types.AttributeValue {
	return &types.AttributeValueMemberN{Value: strconv.FormatInt(n, 10)}
}

func encodeKey(key store.Key) attributes {
	return attributes{PartitionKey: text(key.Partition), SortKey: text(key.Sort)}
}

func encode(item store.Item) attributes {
	encoded := encodeKey(item.Key)
	encoded[version] = number(item.Version)
	if len(item.Value) > 0 {
		encoded[value] = &types.AttributeValueMemberB{Value: item.Value}
	}
	if !item.Expires.IsZero() {
		encoded[Expires] = number(item.Expires.Unix())
	}
	if item.Announce {
		encoded[Announce] = text("yes")
	}
	return encoded
}

func decode(encoded attributes) (item store.Item) {
	for name, attribute := range encoded {
		switch attribute := attribute.(type) {
		case *types.AttributeValueMemberB:
			item.Value = attribute.Value
		case *types.AttributeValueMemberS:
			switch name {
			case PartitionKey:
				item.Partition = attribute.Value
			case SortKey:
				item.Sort = attribute.Value
			case Announce:
				item.Announce = true
			}
		case *types.AttributeValueMemberN:
			if n, _ := strconv.ParseInt(attribute.Value, 10, 64); name == version {
				item.Version = n
			} else if name == Expires {
				item.Expires = time.Unix(n, 0).UTC()
			}
		}
	}
	return item
}

// maxBatch is the most keys in one BatchGetItem.
const maxBatch = 100

// Get implements store.Store.
func (s Store) Get(ctx context.Context, keys ...store.Key) ([]store.Item, error) {
	// DynamoDB refuses a batch that names a key twice, and answers in any order.
	found := map[store.Key]store.Item{}
	for _, key := range keys {
		found[key] = store.Item{Key: key}
	}
	for batch := range slices.Chunk(slices.Collect(maps.Keys(found)), maxBatch) {
		wanted := types.KeysAndAttributes{ConsistentRead: aws.Bool(true)}
		for _, key := range batch {
			wanted.Keys = append(wanted.Keys, encodeKey(key))
		}
		for tries := 0; len(wanted.Keys) > 0; tries++ {
			if err := backOff(ctx, tries); err != nil {
				return nil, err
			}
			out, err := s.Client.BatchGetItem(ctx, &dynamodb.BatchGetItemInput{RequestItems: map[string]types.KeysAndAttributes{s.Table: wanted}})
			if err != nil {
				return nil, explain(err)
			}
			for _, encoded := range out.Responses[s.Table] {
				item := decode(encoded)
				found[item.Key] = item
			}
			wanted.Keys = out.UnprocessedKeys[s.Table].Keys
		}
	}

	items := make([]store.Item, len(keys))
	for i, key := range keys {
		items[i] = found[key]
	}
	return items, nil
}

// Query implements store.Store.
func (s Store) Query(ctx context.Context, q store.Query) (store.Page, error) {
	in := &dynamodb.QueryInput{
		TableName: &s.Table, ConsistentRead: aws.Bool(true), Limit: aws.Int32(int32(q.Limit)),
		KeyConditionExpression:    aws.String(PartitionKey + " = :partition"),
		ExpressionAttributeValues: attributes{":partition": text(q.Partition)},
	}
	if q.Before != "" {
		if q.After >= q.Before {
			return store.Page{}, nil // DynamoDB calls a start outside the range an error
		}
		*in.KeyConditionExpression += " AND " + SortKey + " < :before"
		in.ExpressionAttributeValues[":before"] = text(q.Before)
	}
	if q.After != "" {
		in.ExclusiveStartKey = encodeKey(store.Key{Partition: q.Partition, Sort: q.After})
	}
	out, err := s.Client.Query(ctx, in)
	if err != nil {
		return store.Page{}, explain(err)
	}
	page := store.Page{Next: decode(out.LastEvaluatedKey).Sort}
	for _, encoded := range out.Items {
		page.Items = append(page.Items, decode(encoded))
	}
	return page, nil
}

// maxTries bounds the retries that the SDK leaves to us. They take up to some three seconds.
const maxTries = 8

var errBusy = fault.New(fault.Unavailable, "the planner's database is busy; try again")

// backOff pauses before every try but the first, and refuses one too many.
func backOff(ctx context.Context, tries int) error {
	switch {
	case tries == 0:
		return nil
	case tries >= maxTries:
		return errBusy
	}
	return retry.Sleep(ctx, rand.N(10*time.Millisecond<<tries))
}

// explain tells a caller whom the SDK's own retries did not help to try again.
func explain(err error) error {
	if err != nil && awsretry.IsErrorThrottles(awsretry.DefaultThrottles).IsErrorThrottle(err).Bool() {
		return errors.Join(errBusy, err)
	}
	return err
}
