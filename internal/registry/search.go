package registry

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// maxPlanners limits how many records Registry.Planners returns. Package federation may use those planners as upstreams.
	maxPlanners = 200
	// maxScannedRecords limits how many records are read for one page of a search.
	// There is no index of words, because the whole Virtual Observatory has only about 30,000 records.
	maxScannedRecords = 5000
	// recordsPerQuery is how many records a search asks the store for at a time.
	recordsPerQuery = 1000
)

// Find returns the record of an identifier, whether it is our own or was harvested. It ignores a "#" and what follows it.
func (r *Registry) Find(ctx context.Context, identifier string) (document.Record, error) {
	identifier, _, _ = strings.Cut(strings.TrimSpace(identifier), "#")
	for _, own := range r.ownRecords() {
		if strings.EqualFold(own.Identifier, identifier) {
			return own, nil
		}
	}
	if !isIdentifier(identifier) {
		return document.Record{}, unknownIdentifier(identifier)
	}

	items, err := r.Store.Get(ctx, recordKey(HarvestedPartition, identifier))
	if err != nil {
		return document.Record{}, fmt.Errorf("load the record of %s: %w", identifier, err)
	}
	var stored storedRecord
	if err := store.Decode(items[0], &stored); err != nil {
		return document.Record{}, err
	}
	if !r.harvests(stored.Source) { // A record that does not exist has an empty Source, so it is refused here too.
		return document.Record{}, unknownIdentifier(identifier)
	}
	return stored.Record, nil
}

func unknownIdentifier(identifier string) error {
	return fault.New(fault.NotFound, "the registry does not know %s", fault.Quote(identifier))
}

// Resolve returns the URL at which a resource implements a standard.
// If standard is empty, it returns the URL of the resource's first capability that is not a VOSI capability.
// A capability is a standard that the resource implements, with its URL. A VOSI capability only describes the service itself.
func (r *Registry) Resolve(ctx context.Context, identifier, standard string) (string, error) {
	record, err := r.Find(ctx, identifier)
	if err != nil {
		return "", err
	}

	address := record.URLOf(standard)
	if address == "" {
		wanted := cmp.Or(standard, "any service")
		return "", fault.New(fault.NotFound, "the record of %s has no URL for %s", fault.Quote(identifier), wanted)
	}
	return address, nil
}

// Planners returns the harvested records that describe planners. It implements federation.Directory.
func (r *Registry) Planners(ctx context.Context) ([]document.Record, error) {
	planners, _, err := r.scan(ctx, PlannersPartition, Query{Limit: maxPlanners})
	return planners, err
}

// Query says which records a search returns. Letter case is ignored.
type Query struct {
	// Words must all be in a record's identifier, title, publisher, description or subjects.
	Words []string
	// Capability, unless it is empty, selects the records that implement a standard. It is the start of the standard's identifier,
	// with or without "ivo://ivoa.net/std/" in front, such as "tap".
	Capability string
	// Limit is the largest number of harvested records on one page.
	Limit int
	// Page is the token that Search returned with the previous page. It is empty for the first page.
	Page string
}

func (q Query) matches(record document.Record) bool {
	return q.matchesCapability(record) && q.matchesWords(record)
}

func (q Query) matchesCapability(record document.Record) bool {
	if q.Capability == "" {
		return true
	}

	wanted := strings.ToLower(q.Capability)
	for _, capability := range record.Capabilities {
		standard := strings.ToLower(capability.Standard)
		shortName := strings.TrimPrefix(standard, "ivo://ivoa.net/std/")
		if strings.HasPrefix(standard, wanted) || strings.HasPrefix(shortName, wanted) {
			return true
		}
	}
	return false
}

func (q Query) matchesWords(record document.Record) bool {
	fields := []string{record.Identifier, record.Title, record.Publisher, record.Description}
	fields = append(fields, record.Subjects...)
	text := strings.ToLower(strings.Join(fields, "\n"))

	for _, word := range q.Words {
		if !strings.Contains(text, strings.ToLower(word)) {
			return false
		}
	}
	return true
}

// Search returns one page of the records that match, and the token of the next page if there is one.
// The first page begins with our own records, which do not count towards the limit.
func (r *Registry) Search(ctx context.Context, query Query) (found []document.Record, nextPage string, err error) {
	if query.Page == "" {
		found = slices.DeleteFunc(r.ownRecords(), func(record document.Record) bool { return !query.matches(record) })
	}

	harvested, nextPage, err := r.scan(ctx, HarvestedPartition, query)
	if err != nil {
		return nil, "", err
	}
	return append(found, harvested...), nextPage, nil
}

// scan reads a partition of harvested records until it has a full page of matches, or has read maxScannedRecords.
// So a page may be short and still have a next page.
func (r *Registry) scan(ctx context.Context, partition string, query Query) (found []document.Record, nextPage string, err error) {
	after := query.Page
	scanned := 0
	for scanned < maxScannedRecords {
		page, err := r.Store.Query(ctx, store.Query{Partition: partition, After: after, Limit: recordsPerQuery})
		if err != nil {
			return nil, "", fmt.Errorf("search the records in %s: %w", partition, err)
		}

		for _, item := range page.Items {
			var stored storedRecord
			if err := store.Decode(item, &stored); err != nil {
				return nil, "", err
			}
			if !r.harvests(stored.Source) || !query.matches(stored.Record) {
				continue
			}
			found = append(found, stored.Record)
			if len(found) == query.Limit {
				return found, item.Sort, nil
			}
		}

		scanned += len(page.Items)
		after = page.Next
		if after == "" {
			break
		}
	}
	return found, after, nil
}
