// Package session remembers who has signed in on a browser.
package session

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// Partitions is the prefix of the partitions that hold sessions. Each session is the only item in the partition session/<name>.
const Partitions = "session/"

// Lifetime is how long a session lasts after signing in.
const Lifetime = 8 * time.Hour

// Visitor is someone who has signed in on a browser.
type Visitor struct {
	Issuer  string        `json:"issuer"`
	Subject string        `json:"subject"`
	Groups  []string      `json:"groups,omitempty"`
	Method  document.Type `json:"method"`
	// AccountFingerprint is the account's fingerprint at the time of the sign-in. See signin.Verifier.AccountFingerprint.
	// Once the fingerprint differs, the portal no longer accepts the session.
	AccountFingerprint string `json:"standing"`
}

// Store keeps sessions in the database.
type Store struct {
	database store.Store
	clock    func() time.Time
}

// New returns a Store, or an error if a dependency is missing.
func New(database store.Store, clock func() time.Time) (*Store, error) {
	if database == nil || clock == nil {
		return nil, errors.New("sessions need a database and a clock")
	}
	return &Store{database: database, clock: clock}, nil
}

// BeginSession stores a new session for a visitor. name identifies the session, and is not the user's name:
// it is a secret that the portal derives from the browser's cookie. The write fails if a session of that name is stored already.
func (s *Store) BeginSession(ctx context.Context, name string, visitor Visitor) error {
	item := store.Item{Key: keyOf(name), Expires: s.clock().Add(Lifetime)}
	if err := s.database.Write(ctx, store.PutRecord(item, visitor)); err != nil {
		return fmt.Errorf("store a session: %w", err)
	}
	return nil
}

// Visitor returns the visitor of a session. It returns nil if the session has ended or never existed.
func (s *Store) Visitor(ctx context.Context, name string) (*Visitor, error) {
	items, err := s.database.Get(ctx, keyOf(name))
	if err != nil {
		return nil, fmt.Errorf("read a session: %w", err)
	}
	// A missing item has a zero expiry, and the database may keep an expired item for days.
	if !s.clock().Before(items[0].Expires) {
		return nil, nil
	}
	var visitor Visitor
	if err := store.Decode(items[0], &visitor); err != nil {
		return nil, err
	}
	return &visitor, nil
}

// EndSession ends a session, if it exists.
func (s *Store) EndSession(ctx context.Context, name string) error {
	if err := s.database.Write(ctx, store.Delete(keyOf(name), store.AnyVersion)); err != nil {
		return fmt.Errorf("delete a session: %w", err)
	}
	return nil
}

func keyOf(name string) store.Key {
	// The item has its partition to itself, so the sort key is only a placeholder.
	return store.Key{Partition: Partitions + name, Sort: "-"}
}
