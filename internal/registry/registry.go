// Package registry publishes the planner's own resources over OAI-PMH, harvests those of others, and searches both.
//
//	partition        sort          value
//	registry/own     <identifier>  a published record, or that it was deleted
//	registry/all     <identifier>  a harvested record
//	registry/planners <identifier> the same again, for a planner
//	registry/sources <URL>         how far the harvest of a registry has come
//
// Identifiers are in lower case there, since the standard compares them so.
package registry

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// The partitions that this package uses. The package's comment says what each holds.
const (
	OwnPartition       = "registry/own"
	HarvestedPartition = "registry/all"
	PlannersPartition  = "registry/planners"
	SourcesPartition   = "registry/sources"
)

// Registry is one. Any number of them may share a store.
type Registry struct {
	Settings Settings
	// Authority and Name are the planner's. URL is where others reach it, by the ways to sign in that Security has.
	Authority, Name, URL string
	Security             []string

	Store store.Store
	Clock func() time.Time
	Log   *slog.Logger

	mutex     sync.Mutex
	published []publication
}

// entry is a harvested record.
type entry struct {
	document.Record
	// Round is the full harvest during or after which it was last seen.
	Round int `json:"round"`
}

func keyOf(partition, identifier string) store.Key {
	return store.Key{Partition: partition, Sort: strings.ToLower(identifier)}
}

// decode returns nothing of a registry that is no longer harvested.
func (r *Registry) decode(item store.Item) (e entry, ok bool, err error) {
	err = store.Decode(item, &e)
	return e, err == nil && slices.Contains(r.Settings.Harvest, e.Source), err
}

// Find returns the record of an identifier.
func (r *Registry) Find(ctx context.Context, identifier string) (document.Record, error) {
	identifier, _, _ = strings.Cut(strings.TrimSpace(identifier), "#")
	for _, own := range r.own() {
		if strings.EqualFold(own.Identifier, identifier) {
			return own, nil
		}
	}
	if isIdentifier(identifier) {
		items, err := r.Store.Get(ctx, keyOf(HarvestedPartition, identifier))
		if err != nil {
			return document.Record{}, err
		}
		if e, ok, err := r.decode(items[0]); ok || err != nil {
			return e.Record, err
		}
	}
	return document.Record{}, fault.New(fault.NotFound, "the registry does not know %s", fault.Quote(identifier))
}

// Resolve implements api.Resolver.
func (r *Registry) Resolve(ctx context.Context, identifier, standard string) (string, error) {
	record, err := r.Find(ctx, identifier)
	if address := record.URLOf(standard); err != nil || address != "" {
		return address, err
	}
	return "", fault.New(fault.NotFound, "the record of %s has no URL for %s", fault.Quote(identifier), cmp.Or(standard, "any service"))
}

// maxPlanners bounds how many upstreams a registry can give a planner.
const maxPlanners = 200

// Planners implements federation.Directory.
func (r *Registry) Planners(ctx context.Context) ([]document.Record, error) {
	found, _, err := r.scan(ctx, PlannersPartition, Query{Limit: maxPlanners})
	return found, err
}

// Query picks records. Each of its Words must be in one, in any letter case.
type Query struct {
	Words []string
	// Capability is the start of a standard's identifier, or of its last part, such as "tap".
	Capability string
	Limit      int
	// Page is the next of the page before, or empty.
	Page string
}

func (q Query) matches(record document.Record) bool {
	wanted := strings.ToLower(q.Capability)
	capable := wanted == "" || slices.ContainsFunc(record.Capabilities, func(c document.Capability) bool {
		standard := strings.ToLower(c.Standard)
		return strings.HasPrefix(standard, wanted) || strings.HasPrefix(strings.TrimPrefix(standard, "ivo://ivoa.net/std/"), wanted)
	})
	text := strings.ToLower(strings.Join(append([]string{record.Identifier, record.Title, record.Publisher, record.Description}, record.Subjects...), "\n"))
	return capable && !slices.ContainsFunc(q.Words, func(word string) bool { return !strings.Contains(text, strings.ToLower(word)) })
}

// Search returns one page. The first begins with our own records, which come on top of its limit.
func (r *Registry) Search(ctx context.Context, q Query) (found []document.Record, next string, _ error) {
	if q.Page == "" {
		found = slices.DeleteFunc(r.own(), func(record document.Record) bool { return !q.matches(record) })
	}
	harvested, next, err := r.scan(ctx, HarvestedPartition, q)
	return append(found, harvested...), next, err
}

// maxRead bounds the records that are read for one page. There is no index of words: the whole VO has some 30,000 records.
const maxRead = 5000

func (r *Registry) scan(ctx context.Context, partition string, q Query) (found []document.Record, next string, _ error) {
	next = q.Page
	for read := 0; read < maxRead; {
		page, err := r.Store.Query(ctx, store.Query{Partition: partition, After: next, Limit: 1000})
		if err != nil {
			return nil, "", err
		}
		for _, item := range page.Items {
			if e, ok, err := r.decode(item); err != nil {
				return nil, "", err
			} else if ok && q.matches(e.Record) {
				if found = append(found, e.Record); len(found) == q.Limit {
					return found, item.Sort, nil
				}
			}
		}
		if read, next = read+len(page.Items), page.Next; next == "" {
			break
		}
	}
	return found, next, nil
}
