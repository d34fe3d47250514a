// Package registry publishes the planner's own resources over OAI-PMH, harvests the records of other registries,
// and searches both.
//
// A resource is anything that has an ivo:// identifier, such as a service, and a record describes one resource.
// OAI-PMH is the HTTP protocol by which one registry copies the records of another. That copying is called harvesting.
//
//	partition          sort          value
//	registry/own       <identifier>  a publication: one of our own records, which may be marked as deleted
//	registry/all       <identifier>  a storedRecord: a record that was harvested
//	registry/planners  <identifier>  a second copy of a storedRecord, if it describes a planner
//	registry/sources   <URL>         a source: the progress of the harvest of one registry
//
// The identifiers in these keys are in lower case, because the standard ignores case when it compares them.
package registry

import (
	"log/slog"
	"regexp"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/execplan/execplan/internal/platform/store"
)

// The partitions that this package uses. The package's comment says what each holds.
const (
	OwnPartition       = "registry/own"
	HarvestedPartition = "registry/all"
	PlannersPartition  = "registry/planners"
	SourcesPartition   = "registry/sources"
)

// Registry is the registry of one planner. Any number of processes may each have a Registry on the same store.
type Registry struct {
	Settings Settings
	// Authority is the planner's naming authority, such as "example.org" in ivo://example.org/planner.
	// A naming authority is the first part of an identifier. Only the registry that manages it may publish records under it.
	Authority string
	// Name is the planner's name. It appears in the titles of our records.
	Name string
	// URL is where others reach the planner.
	URL string
	// Security lists the ways to sign in to the planner, as the identifiers of their standards.
	Security []string

	Store store.Store
	Clock func() time.Time
	Log   *slog.Logger

	// mutex guards published, which caches the result of the method publications.
	mutex     sync.Mutex
	published []publication
}

// now returns the time in UTC and in whole seconds, as this package stores it.
func (r *Registry) now() time.Time {
	return r.Clock().UTC().Truncate(time.Second)
}

// recordKey returns the key of a record in one of the partitions that are sorted by identifier.
func recordKey(partition, identifier string) store.Key {
	return store.Key{Partition: partition, Sort: strings.ToLower(identifier)}
}

const maxIdentifierBytes = 500

// identifierPattern matches ivo://AUTHORITY/PATH. The authority has at least three characters, and the path is optional.
var identifierPattern = regexp.MustCompile(`(?i)^ivo://[\w.~!*'()+=-]{3,}(/[^\s\x00#]*)?$`)

// isIdentifier reports whether text is an IVOA identifier without a fragment. Such a text is also a valid sort key.
func isIdentifier(text string) bool {
	return len(text) <= maxIdentifierBytes && utf8.ValidString(text) && identifierPattern.MatchString(text)
}

// authorityOf returns the authority of a valid identifier, in lower case.
func authorityOf(identifier string) string {
	_, afterScheme, _ := strings.Cut(strings.ToLower(identifier), "://")
	authority, _, _ := strings.Cut(afterScheme, "/")
	return authority
}
