package jobstore

import (
	"context"
	"fmt"

	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/platform/store"
)

// Accounts holds the ledgers and budgets that one operation has read. It reads each of them at most once.
type Accounts struct {
	database store.Store
	items    map[store.Key]store.Item
}

// Ledger returns what a user's jobs hold and cost.
func (a *Accounts) Ledger(ctx context.Context, user string) (quota.Ledger, error) {
	var ledger quota.Ledger
	key := ledgerKey(user)
	if err := a.fetch(ctx, key); err != nil {
		return ledger, fmt.Errorf("read the ledger of %s: %w", user, err)
	}
	err := store.Decode(a.items[key], &ledger)
	return ledger, err
}

// Budget returns what everyone has spent in a month.
func (a *Accounts) Budget(ctx context.Context, month quota.Month) (quota.Budget, error) {
	var spent quota.Budget
	keys := budgetKeys(month)
	if err := a.fetch(ctx, keys...); err != nil {
		return spent, fmt.Errorf("read the budget of %s: %w", month, err)
	}
	for shard, key := range keys {
		if err := store.Decode(a.items[key], &spent[shard]); err != nil {
			return spent, err
		}
	}
	return spent, nil
}

// fetch reads items, unless they have been read before. keys is either one ledger's key, or the keys of all shards of one month's budget.
// Those are always read together, so only the first key is checked.
func (a *Accounts) fetch(ctx context.Context, keys ...store.Key) error {
	if _, known := a.items[keys[0]]; known {
		return nil
	}
	items, err := a.database.Get(ctx, keys...)
	if err != nil {
		return err
	}
	if a.items == nil {
		a.items = map[store.Key]store.Item{}
	}
	for _, item := range items {
		a.items[item.Key] = item
	}
	return nil
}

// replaceCharge returns the changes that replace the old charge with the next charge, in the user's ledger and in the budget.
func (a *Accounts) replaceCharge(ctx context.Context, user string, old, next quota.Charge) ([]store.Change, error) {
	var changes []store.Change
	if next.Metered && old != next {
		ledger, err := a.Ledger(ctx, user)
		if err != nil {
			return nil, err
		}
		changes = append(changes, a.put(ledgerKey(user), ledger.Replace(old, next)))
	}
	if old.Shares == next.Shares {
		return changes, nil
	}

	spent, err := a.Budget(ctx, next.Month)
	if err != nil {
		return nil, err
	}
	for shard, key := range budgetKeys(next.Month) {
		added := next.Shares[shard] - old.Shares[shard]
		if added != 0 {
			changes = append(changes, a.put(key, spent[shard]+added))
		}
	}
	return changes, nil
}

// put returns the change that replaces a record, provided that it still has the version that was read.
func (a *Accounts) put(key store.Key, record any) store.Change {
	return store.PutRecord(store.Item{Key: key, Version: a.items[key].Version}, record)
}
