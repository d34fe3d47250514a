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

// writeIDLength is the number of random characters in the ID of a put.
const writeIDLength = 12

// Insert implements store.Store. On DynamoDB it is an ordinary write.
func (s Store) Insert(ctx context.Context, item store.Item) error {
	item.Version = 0
	return s.Write(ctx, store.Put(item))
}

// Write implements store.Store.
func (s Store) Write(ctx context.Context, changes ...store.Change) error {
	if err := store.Check(changes...); err != nil {
		return err
	}

	// A transaction costs twice as much as a plain write, so a single change is made without one.
	switch {
	case len(changes) == 0:
		return nil
	case len(changes) > 1:
		return s.writeTransaction(ctx, changes)
	case changes[0].Delete:
		return s.deleteOne(ctx, changes[0])
	default:
		return s.putOne(ctx, changes[0])
	}
}

// writeTransaction retries a transaction that DynamoDB has cancelled because DynamoDB is busy. The SDK does not retry that.
// The retries that the SDK does make are safe, because the SDK gives each call an idempotency token:
// an ID by which DynamoDB recognises a repeat, and does not apply it twice.
func (s Store) writeTransaction(ctx context.Context, changes []store.Change) error {
	items := make([]types.TransactWriteItem, len(changes))
	for i, change := range changes {
		items[i] = s.transactionItem(change)
	}

	for failures := 0; ; failures++ {
		if err := waitBeforeTry(ctx, failures); err != nil {
			return err
		}
		_, err := s.Client.TransactWriteItems(ctx, &dynamodb.TransactWriteItemsInput{TransactItems: items})
		if err == nil {
			return nil
		}
		// An item has the wrong version, or another transaction is changing it.
		if cancelledBecause(err, "ConditionalCheckFailed", "TransactionConflict") {
			return store.ErrConflict
		}
		if !cancelledBecause(err, "ThrottlingError", "ProvisionedThroughputExceeded") {
			return s.wrapError(err)
		}
	}
}

func (s Store) transactionItem(change store.Change) types.TransactWriteItem {
	condition, values := versionCondition(change.Version)
	if change.Delete {
		return types.TransactWriteItem{Delete: &types.Delete{
			TableName:                 &s.Table,
			Key:                       encodeKey(change.Key),
			ConditionExpression:       condition,
			ExpressionAttributeValues: values,
		}}
	}
	return types.TransactWriteItem{Put: &types.Put{
		TableName:                 &s.Table,
		Item:                      encodeNextVersion(change.Item),
		ConditionExpression:       condition,
		ExpressionAttributeValues: values,
	}}
}

// cancelledBecause reports whether err is the cancellation of a transaction, with one of the codes among its reasons.
func cancelledBecause(err error, codes ...string) bool {
	cancellation, isCancellation := errors.AsType[*types.TransactionCanceledException](err)
	if !isCancellation {
		return false
	}
	return slices.ContainsFunc(cancellation.CancellationReasons, func(reason types.CancellationReason) bool {
		return slices.Contains(codes, aws.ToString(reason.Code))
	})
}

func (s Store) deleteOne(ctx context.Context, change store.Change) error {
	condition, values := versionCondition(change.Version)
	_, err := s.Client.DeleteItem(ctx, &dynamodb.DeleteItemInput{
		TableName:                 &s.Table,
		Key:                       encodeKey(change.Key),
		ConditionExpression:       condition,
		ExpressionAttributeValues: values,
	})
	return s.singleWriteError(err)
}

// putOne writes one item. If the reply is lost, the SDK sends the put again, and the repeat must not fail as a conflict.
// So the item stores a random ID of this call, and the condition also holds if the stored item already has that ID.
func (s Store) putOne(ctx context.Context, change store.Change) error {
	writeID := stringValue(rand.Text()[:writeIDLength])
	item := encodeNextVersion(change.Item)
	item[writeIDAttribute] = writeID

	// There is always a condition, because store.Check refuses a put with store.AnyVersion.
	condition, values := versionCondition(change.Version)
	if values == nil {
		values = attributes{}
	}
	values[":writeID"] = writeID

	_, err := s.Client.PutItem(ctx, &dynamodb.PutItemInput{
		TableName:                 &s.Table,
		Item:                      item,
		ConditionExpression:       aws.String(*condition + " OR " + writeIDAttribute + " = :writeID"),
		ExpressionAttributeValues: values,
	})
	return s.singleWriteError(err)
}

// singleWriteError translates the result of a PutItem or a DeleteItem.
func (s Store) singleWriteError(err error) error {
	if err == nil {
		return nil
	}
	_, wrongVersion := errors.AsType[*types.ConditionalCheckFailedException](err)
	_, heldByTransaction := errors.AsType[*types.TransactionConflictException](err)
	if wrongVersion || heldByTransaction {
		return store.ErrConflict
	}
	return s.wrapError(err)
}

// versionCondition returns the condition that the stored item has this version, and the values that the condition names.
// Both are nil for store.AnyVersion.
func versionCondition(version int64) (condition *string, values attributes) {
	switch version {
	case store.AnyVersion:
		return nil, nil
	case 0: // The item must not exist yet.
		return aws.String("attribute_not_exists(" + PartitionKey + ")"), nil
	default:
		return aws.String(versionAttribute + " = :stored"), attributes{":stored": numberValue(version)}
	}
}
