package registry

import (
	"context"
	"fmt"
	"slices"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// storedRecord is a harvested record as it is stored.
type storedRecord struct {
	document.Record
	// Round is the value that source.Round had when the record was last harvested. deleteUnseen uses it to find stale records.
	Round int `json:"round"`
}

// recordsPerWrite is how many harvested records are stored in one transaction. A record takes one item in HarvestedPartition,
// and perhaps one in PlannersPartition. So such a transaction has at most half of the items that the store allows.
const recordsPerWrite = store.MaxTransactionItems / 4

// harvests reports whether the configuration lists a registry.
// If the operator removes a registry from the list, its records stay in the store but are ignored.
func (r *Registry) harvests(sourceURL string) bool {
	return slices.Contains(r.Settings.Harvest, sourceURL)
}

// storePage stores the records of one page of a registry, and applies the deletions among them.
func (r *Registry) storePage(ctx context.Context, src *source, records []harvestedRecord) error {
	for batch := range slices.Chunk(records, recordsPerWrite) {
		err := store.RetryOnConflict(ctx, func() error { return r.storeBatch(ctx, src, batch) })
		if err != nil {
			return fmt.Errorf("store records of %s: %w", src.url, err)
		}
	}
	return nil
}

// storeBatch stores or deletes some records in one transaction. It skips the records that are not src's to publish,
// and adds their number to src.Refused.
func (r *Registry) storeBatch(ctx context.Context, src *source, batch []harvestedRecord) error {
	refused := 0
	latest := map[store.Key]harvestedRecord{} // If an identifier comes twice, the later record wins.
	for _, record := range batch {
		if !r.mayPublish(src, record.Identifier) {
			refused++
			continue
		}
		latest[recordKey(HarvestedPartition, record.Identifier)] = record
	}

	var keys []store.Key
	for key := range latest {
		keys = append(keys, key, recordKey(PlannersPartition, key.Sort))
	}
	items, err := r.Store.Get(ctx, keys...)
	if err != nil {
		return err
	}

	var changes []store.Change
	for pair := range slices.Chunk(items, 2) {
		recordItem := pair[0]
		plannerItem := pair[1]
		if r.isFromAnotherSource(recordItem, src) {
			refused++
			continue
		}
		changes = append(changes, changesFor(latest[recordItem.Key], src, recordItem, plannerItem)...)
	}
	if len(changes) > 0 {
		if err := r.Store.Write(ctx, changes...); err != nil {
			return err
		}
	}

	// The count changes last, because a conflict makes the caller repeat the whole call.
	src.Refused += refused
	return nil
}

// mayPublish reports whether a registry may give us the record of an identifier.
// No registry may use our own authority. A registry that lists the authorities that it manages may use only those authorities.
func (r *Registry) mayPublish(src *source, identifier string) bool {
	if !isIdentifier(identifier) {
		return false
	}
	authority := authorityOf(identifier)
	if authority == r.Authority {
		return false
	}
	return len(src.Authorities) == 0 || slices.Contains(src.Authorities, authority)
}

// isFromAnotherSource reports whether an item holds a record of another registry that we still harvest.
// One registry cannot replace or delete the record of another.
func (r *Registry) isFromAnotherSource(item store.Item, src *source) bool {
	var stored storedRecord
	if err := store.Decode(item, &stored); err != nil {
		return false // A record that cannot be read is of no use, so any registry may replace it.
	}
	return r.harvests(stored.Source) && stored.Source != src.url
}

// changesFor returns the changes that make the two items of an identifier agree with a harvested record.
// recordItem is in HarvestedPartition, and plannerItem is in PlannersPartition.
func changesFor(record harvestedRecord, src *source, recordItem, plannerItem store.Item) []store.Change {
	if record.deleted {
		return append(deleteIfStored(recordItem), deleteIfStored(plannerItem)...)
	}

	stored := storedRecord{Record: record.Record, Round: src.Round}
	stored.Source = src.url
	changes := []store.Change{store.PutRecord(recordItem, stored)}
	if record.URLOf(document.PlannerStandard) == "" {
		return append(changes, deleteIfStored(plannerItem)...)
	}
	return append(changes, store.PutRecord(plannerItem, stored))
}

// deleteIfStored returns the change that deletes an item, or no change if the item does not exist.
func deleteIfStored(item store.Item) []store.Change {
	if item.Version == 0 {
		return nil
	}
	return []store.Change{store.Delete(item.Key, item.Version)}
}

// deleteUnseen deletes the records of a registry that were missing from the full harvest that has just ended.
func (r *Registry) deleteUnseen(ctx context.Context, src *source) error {
	if src.Round == 1 { // This was the first full harvest, so there are no older records.
		return nil
	}

	err := store.Each(ctx, r.Store, store.Query{Partition: HarvestedPartition}, func(item store.Item) error {
		var stored storedRecord
		if err := store.Decode(item, &stored); err != nil {
			return err
		}
		if stored.Source != src.url || stored.Round == src.Round {
			return nil
		}
		plannerKey := recordKey(PlannersPartition, item.Sort)
		return r.Store.Write(ctx, store.Delete(item.Key, item.Version), store.Delete(plannerKey, store.AnyVersion))
	})
	if err != nil {
		return fmt.Errorf("delete the records that %s no longer has: %w", src.url, err)
	}
	return nil
}
