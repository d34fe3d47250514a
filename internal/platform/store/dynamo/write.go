package dynamo

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/execplan/execplan/internal/platform/store"
)

// Insert implements store.Store.
func (s Store) Insert(ctx context.Context, item store.Item) error {
	item.Version = 0
	return s.Write(ctx, store.Put(item))
}

// Write implements store.Store.
func (s Store) Write(ctx context.Context, changes ...store.Change) error {
	if err := store.Check(changes...); err != nil || len(changes) == 0 {
		return err
	}
	if len(changes) == 1 {
		return s.writeOne(ctx, changes[0]) // a transaction costs double
	}

	items := make([]types.TransactWriteItem, len(changes))
	for i, c := range changes {
		expression, values := condition(c.Version)
		if c.Delete {
			items[i].Delete = &types.Delete{TableName: &s.Table, Key: encodeKey(c.Key), ConditionExpression: expression, ExpressionAttributeValues: values}
		} else {
			c.Version++
			items[i].Put = &types.Put{TableName: &s.Table, Item: encode(c.Item), ConditionExpression: expression, ExpressionAttributeValues: values}
		}
	}
	// The SDK gives each call a token, so its own retries are safe; but it does not retry a cancelled transaction.
	for tries := 0; ; tries++ {
		if err := backOff(ctx, tries); err != nil {
			return err
		}
		_, err := s.Client.TransactWriteItems(ctx, &dynamodb.TransactWriteItemsInput{TransactItems: items})
		cancelled, ok := errors.AsType[*types.TransactionCanceledException](err)
		switch {
		case !ok:
			return explain(err)
		case cancelledFor(cancelled, "ConditionalCheckFailed", "TransactionConflict"):
			return store.ErrConflict
		case !cancelledFor(cancelled, "ThrottlingError", "ProvisionedThroughputExceeded"):
			return err
		}
	}
}

func cancelledFor(cancelled *types.TransactionCanceledException, codes ...string) bool {
	return slices.ContainsFunc(cancelled.CancellationReasons, func(r types.CancellationReason) bool { return slices.Contains(codes, aws.ToString(r.Code)) })
}

func (s Store) writeOne(ctx context.Context, c store.Change) (err error) {
	expression, values := condition(c.Version)
	if c.Delete {
		_, err = s.Client.DeleteItem(ctx, &dynamodb.DeleteItemInput{TableName: &s.Table, Key: encodeKey(c.Key), ConditionExpression: expression, ExpressionAttributeValues: values})
	} else {
		// If the reply is lost and the SDK sends the put again, it must not conflict with itself.
		c.Version++
		item, us := encode(c.Item), text(rand.Text()[:12])
		if values == nil {
			values = attributes{}
		}
		item[writer], values[":us"] = us, us
		*expression += " OR " + writer + " = :us"
		_, err = s.Client.PutItem(ctx, &dynamodb.PutItemInput{TableName: &s.Table, Item: item, ConditionExpression: expression, ExpressionAttributeValues: values})
	}
	if errors.As(err, new(*types.ConditionalCheckFailedException)) || errors.As(err, new(*types.TransactionConflictException)) {
		return store.ErrConflict
	}
	return explain(err)
}

func condition(stored int64) (expression *string, values attributes) {
	switch stored {
	case store.AnyVersion:
		return nil, nil
	case 0:
		return aws.String("attribute_not_exists(" + PartitionKey + ")"), nil
	}
	return aws.String(version + " = :stored"), attributes{":stored": number(stored)}
}
