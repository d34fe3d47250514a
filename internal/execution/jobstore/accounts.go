package jobstore

import (
	"context"
	"fmt"

	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/platform/store"
)

// Accounts are the ledgers and budgets that one operation has read, each at most once.
// A write through the same Accounts fails if what it changes has changed since.
type Accounts struct {
	store store.Store
	items map[store.Key]store.Item
}

// Accounts returns a snapshot that has read nothing yet.
func (r Records) Accounts() *Accounts { return &Accounts{store: r.Store} }

func ledgerKey(user string) store.Key { return store.Key{Partition: "ledger/" + user, Sort: only} }

func budgetKeys(month quota.Month) (keys []store.Key) {
	for part := range len(quota.Budget{}) {
		keys = append(keys, store.Key{Partition: fmt.Sprintf("budget/%s/%d", month, part), Sort: only})
	}
	return keys
}

// fetch reads keys that are always read together.
func (a *Accounts) fetch(ctx context.Context, keys ...store.Key) error {
	if _, has := a.items[keys[0]]; has {
		return nil
	}
	items, err := a.store.Get(ctx, keys...)
	if a.items == nil {
		a.items = map[store.Key]store.Item{}
	}
	for _, item := range items {
		a.items[item.Key] = item
	}
	return err
}

// Ledger returns a user's.
func (a *Accounts) Ledger(ctx context.Context, user string) (ledger quota.Ledger, err error) {
	if err = a.fetch(ctx, ledgerKey(user)); err == nil {
		err = store.Decode(a.items[ledgerKey(user)], &ledger)
	}
	return ledger, err
}

// Budget returns what everyone has spent in a month.
func (a *Accounts) Budget(ctx context.Context, month quota.Month) (spent quota.Budget, err error) {
	keys := budgetKeys(month)
	err = a.fetch(ctx, keys...)
	for i := 0; err == nil && i < len(keys); i++ {
		err = store.Decode(a.items[keys[i]], &spent[i])
	}
	return spent, err
}

// restake returns the changes that take the stake old out of the accounts, and put next in.
func (a *Accounts) restake(ctx context.Context, user string, old, next quota.Charge) (changes []store.Change, _ error) {
	updates := map[store.Key]any{}
	if next.Metered && old != next {
		ledger, err := a.Ledger(ctx, user)
		if err != nil {
			return nil, err
		}
		updates[ledgerKey(user)] = ledger.Replace(old, next)
	}
	if old.Shares != next.Shares {
		spent, err := a.Budget(ctx, next.Month)
		if err != nil {
			return nil, err
		}
		for i, key := range budgetKeys(next.Month) {
			if more := next.Shares[i] - old.Shares[i]; more != 0 {
				updates[key] = spent[i] + more
			}
		}
	}
	for key, record := range updates {
		value, err := store.Encode(record)
		if err != nil {
			return nil, err
		}
		changes = append(changes, store.Put(store.Item{Key: key, Version: a.items[key].Version, Value: value}))
	}
	return changes, nil
}
