package registry

import (
	"context"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// source is a registry that we harvest, with the progress of its harvest.
// It is stored after each page, so a harvest can stop anywhere and continue later.
type source struct {
	// From is when the last finished harvest began, by the other registry's clock. The next harvest asks for
	// the changes since then. It is empty during a full harvest.
	From string `json:"from,omitempty"`
	// Began is when the latest harvest began, by the other registry's clock.
	Began string `json:"began,omitempty"`
	// ResumptionToken asks for the next page. It is empty if the next call begins a harvest.
	ResumptionToken string `json:"token,omitempty"`
	// Authorities are the naming authorities that the registry says it manages, in lower case.
	Authorities []string `json:"authorities,omitempty"`
	// Round counts the full harvests that were begun, and LastFullHarvest is when the last full harvest ended.
	Round           int       `json:"round"`
	LastFullHarvest time.Time `json:"full,omitzero"`

	// LastHarvest is when the last harvest ended, whether it was full or not. NextHarvest is when the next harvest is due.
	LastHarvest time.Time `json:"done,omitzero"`
	NextHarvest time.Time `json:"next,omitzero"`
	// Error says why the last attempt failed, and Failures counts the attempts that have failed in a row.
	Error    string `json:"error,omitempty"`
	Failures int    `json:"failures,omitempty"`
	// Refused counts the records of the last harvest whose identifier was missing or malformed, or was not the registry's to publish.
	Refused int `json:"refused,omitempty"`

	// url is the registry's OAI-PMH endpoint, and version is the version of the stored item.
	url     string
	version int64
}

func sourceKey(sourceURL string) store.Key {
	return store.Key{Partition: SourcesPartition, Sort: sourceURL}
}

// loadSources returns a source for each registry in the configuration, even if it was never harvested.
func (r *Registry) loadSources(ctx context.Context) ([]*source, error) {
	if len(r.Settings.Harvest) == 0 {
		return nil, nil
	}

	var keys []store.Key
	for _, sourceURL := range r.Settings.Harvest {
		keys = append(keys, sourceKey(sourceURL))
	}
	items, err := r.Store.Get(ctx, keys...)
	if err != nil {
		return nil, fmt.Errorf("load the progress of the harvests: %w", err)
	}

	var sources []*source
	for _, item := range items {
		src := &source{url: item.Sort, version: item.Version}
		if err := store.Decode(item, src); err != nil {
			return nil, err
		}
		sources = append(sources, src)
	}
	return sources, nil
}

// saveSource stores a source. Its error wraps store.ErrConflict if another process has stored the source since we read it.
func (r *Registry) saveSource(ctx context.Context, src *source) error {
	value, err := store.Encode(src)
	if err != nil {
		return fmt.Errorf("encode the progress of the harvest of %s: %w", src.url, err)
	}

	item := store.Item{Key: sourceKey(src.url), Version: src.version, Value: value}
	if err := r.Store.Write(ctx, store.Put(item)); err != nil {
		return fmt.Errorf("store the progress of the harvest of %s: %w", src.url, err)
	}
	src.version++
	return nil
}

// Health describes each harvested registry for the status page. All users see the same.
func (r *Registry) Health(ctx context.Context, _ identity.Identity) ([]document.Health, error) {
	sources, err := r.loadSources(ctx)
	if err != nil {
		return nil, err
	}

	var entries []document.Health
	for _, src := range sources {
		entries = append(entries, src.health())
	}
	return entries, nil
}

func (s *source) health() document.Health {
	health := document.Health{
		Name:  s.url,
		Kind:  "registry",
		OK:    s.Error == "",
		Error: s.Error,
		Note:  "not harvested yet",
	}
	if !s.LastHarvest.IsZero() {
		health.Note = "harvested at " + iso8601.Format(s.LastHarvest)
	}
	if s.Refused > 0 {
		health.Note += fmt.Sprintf("; %d records were not its own to publish", s.Refused)
	}
	if !health.OK {
		health.Retry = s.NextHarvest
	}
	return health
}

// Retry makes the harvest of a registry due now, so that the next call of Harvest includes that registry.
// known is false if name is not the Name of an entry that Health returns.
func (r *Registry) Retry(ctx context.Context, _ identity.Identity, name string) (known bool, err error) {
	err = store.RetryOnConflict(ctx, func() error { return r.makeDue(ctx, name) })
	return r.harvests(name), err
}

func (r *Registry) makeDue(ctx context.Context, sourceURL string) error {
	sources, err := r.loadSources(ctx)
	if err != nil {
		return err
	}

	for _, src := range sources {
		if src.url == sourceURL && src.NextHarvest.After(r.Clock()) {
			src.NextHarvest = r.now()
			return r.saveSource(ctx, src)
		}
	}
	return nil
}
