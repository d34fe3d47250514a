package jobstore

import (
	"context"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// Visitor is someone who has signed in on a browser. Standing is what vouched for them then.
type Visitor struct {
	Issuer   string        `json:"issuer"`
	Subject  string        `json:"subject"`
	Groups   []string      `json:"groups,omitempty"`
	Method   document.Type `json:"method"`
	Standing string        `json:"standing"`
}

func visitorKey(session string) store.Key {
	return store.Key{Partition: "session/" + session, Sort: only}
}

// SaveVisitor stores one under a session's name that is new.
func (r Records) SaveVisitor(ctx context.Context, session string, v Visitor, until time.Time) error {
	value, _ := store.Encode(v) // of text
	return r.Store.Write(ctx, store.Put(store.Item{Key: visitorKey(session), Value: value, Expires: until}))
}

// Visitor returns that of a session, or nil if it is over or never was.
func (r Records) Visitor(ctx context.Context, session string, now time.Time) (*Visitor, error) {
	items, err := r.Store.Get(ctx, visitorKey(session))
	if err != nil || !now.Before(items[0].Expires) {
		return nil, err
	}
	var v Visitor
	return &v, store.Decode(items[0], &v)
}

// DeleteVisitor deletes one, if there is one.
func (r Records) DeleteVisitor(ctx context.Context, session string) error {
	return r.Store.Write(ctx, store.Delete(visitorKey(session), store.AnyVersion))
}
