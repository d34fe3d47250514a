package registry

import (
	"context"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

func authorityOf(identifier string) string { return strings.Split(strings.ToLower(identifier), "/")[2] }

// keep stores some of a registry's records, and applies its deletions. A registry cannot speak
// for our authority, for one that it does not claim, or for a record that another has given us.
func (r *Registry) keep(ctx context.Context, s *source, part []harvested) error {
	latest, refused := map[store.Key]harvested{}, 0
	for _, h := range part {
		if !isIdentifier(h.Identifier) || authorityOf(h.Identifier) == r.Authority || len(s.Authorities) > 0 && !slices.Contains(s.Authorities, authorityOf(h.Identifier)) {
			refused++
		} else {
			latest[keyOf(HarvestedPartition, h.Identifier)] = h
		}
	}
	var keys []store.Key
	for key := range latest {
		keys = append(keys, key, keyOf(PlannersPartition, key.Sort))
	}
	var changes []store.Change
	items, err := r.Store.Get(ctx, keys...)
	for pair := range slices.Chunk(items, 2) {
		h := latest[pair[0].Key]
		if old, held, _ := r.decode(pair[0]); held && old.Source != s.url {
			refused++
			continue
		}
		h.Source = s.url
		value, _ := store.Encode(entry{h.Record, s.Round}) // of plain values
		for i, item := range pair {
			if item.Value = value; !h.deleted && (i == 0 || h.URLOf(document.PlannerStandard) != "") {
				changes = append(changes, store.Put(item))
			} else if item.Version > 0 {
				changes = append(changes, store.Delete(item.Key, item.Version))
			}
		}
	}
	if err == nil && len(changes) > 0 {
		err = r.Store.Write(ctx, changes...)
	}
	if err == nil {
		s.Refused += refused
	}
	return err
}

// dropUnseen deletes the records that a full harvest no longer brought.
func (r *Registry) dropUnseen(ctx context.Context, s *source) error {
	if s.Round == 1 {
		return nil
	}
	return store.Each(ctx, r.Store, store.Query{Partition: HarvestedPartition}, func(item store.Item) error {
		if e, _, err := r.decode(item); err != nil || e.Source != s.url || e.Round == s.Round {
			return err
		}
		return r.Store.Write(ctx, store.Delete(item.Key, item.Version), store.Delete(keyOf(PlannersPartition, item.Sort), store.AnyVersion))
	})
}
