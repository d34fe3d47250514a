package collection

import (
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// Record is one member of a Collection, such as a pipe, a stage or a workflow.
type Record[T any] struct {
	Ident   string    `json:"ident"`
	Owner   Owner     `json:"owner"`
	Created time.Time `json:"created"`
	// Live says that the record counts towards its owner's limit, Collection.MaxLive.
	Live bool `json:"live,omitempty"`
	// Deleted says that the record has been deleted. It stays in the store until its task's handler calls Collection.Purge.
	Deleted bool `json:"gone,omitempty"`
	Body    T    `json:"body"`

	// storedVersion and storedLive describe the record as it was last read or written. A new record has version 0.
	storedVersion int64
	storedLive    bool
}

// Owner is the user for whom work is done. It holds the identity that the user had when asking for the work.
// The fields mean the same as those of identity.Identity.
type Owner struct {
	Issuer  string        `json:"issuer,omitempty"`
	Subject string        `json:"subject"`
	Groups  []string      `json:"groups,omitempty"`
	Method  document.Type `json:"method,omitempty"`
}

// Identity returns the identity under which the planner acts for the owner.
func (o Owner) Identity() identity.Identity {
	return identity.Identity{
		Issuer:  o.Issuer,
		Subject: o.Subject,
		Groups:  o.Groups,
		Method:  o.Method,
		Mode:    document.Implicit, // The user signed in through the header of the HTTP call.
	}
}

func (r *Record[T]) user() string {
	return r.Owner.Identity().User()
}

// decodeRecord returns nil if the item does not exist.
func decodeRecord[T any](item store.Item) (*Record[T], error) {
	if item.Version == 0 {
		return nil, nil
	}

	record := &Record[T]{storedVersion: item.Version}
	if err := store.Decode(item, record); err != nil {
		return nil, err
	}
	record.storedLive = record.Live
	return record, nil
}
