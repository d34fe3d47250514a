package testkit

import (
	"context"
	"errors"

	"github.com/execplan/execplan/internal/platform/store"
)

// ErrInjected is the failure that a test has asked for.
var ErrInjected = errors.New("an injected fault")

// Fate is what becomes of a call.
type Fate int

// The fates.
const (
	Served         Fate = iota
	Refused             // it fails, and has no effect
	Unacknowledged      // it has its effect, and seems to fail
)

// Meet makes a call meet its fate.
func (f Fate) Meet(call func() error) error {
	if f == Refused {
		return ErrInjected
	} else if err := call(); err != nil || f == Served {
		return err
	}
	return ErrInjected
}

// FaultyStore lets a test decide the fate of each write.
type FaultyStore struct {
	store.Store
	Fate func([]store.Change) Fate
}

// Write implements store.Store.
func (s FaultyStore) Write(ctx context.Context, changes ...store.Change) error {
	return s.Fate(changes).Meet(func() error { return s.Store.Write(ctx, changes...) })
}
