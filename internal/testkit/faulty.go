package testkit

import (
	"context"
	"errors"

	"github.com/execplan/execplan/internal/platform/store"
)

// ErrInjected is the failure that a test has asked for.
var ErrInjected = errors.New("an injected fault")

// Fate says whether a call succeeds or, if it fails, whether it has had its effect.
type Fate int

const (
	// Served makes the call as usual.
	Served Fate = iota
	// Refused fails without making the call.
	Refused
	// Unacknowledged makes the call and then fails, as if the reply had been lost.
	Unacknowledged
)

// Meet makes the call or skips it, as f says. It returns ErrInjected for a failure that it has added.
func (f Fate) Meet(call func() error) error {
	if f == Refused {
		return ErrInjected
	}
	if err := call(); err != nil {
		return err
	}
	if f == Unacknowledged {
		return ErrInjected
	}
	return nil
}

// FaultyStore is a store whose writes a test can make fail.
type FaultyStore struct {
	store.Store
	// Fate is called before each write, and decides what happens to it.
	Fate func([]store.Change) Fate
}

// Write implements store.Store.
func (s FaultyStore) Write(ctx context.Context, changes ...store.Change) error {
	return s.Fate(changes).Meet(func() error { return s.Store.Write(ctx, changes...) })
}
