package testkit

import (
	"context"
	"errors"

	"github.com/execplan/execplan/internal/platform/store"
)

// ErrInjected is the failure that a test has asked for.
var ErrInjected = errors.New("an injected fault")

// Outcome says whether a call succeeds or, if it fails, whether it has had its effect.
type Outcome int

const (
	// Succeed makes the call as usual.
	Succeed Outcome = iota
	// FailBefore fails without making the call.
	FailBefore
	// FailAfter makes the call and then fails, as if the reply had been lost.
	FailAfter
)

// Apply makes the call or skips it, as o says. It returns ErrInjected for a failure that it has added.
func (o Outcome) Apply(call func() error) error {
	if o == FailBefore {
		return ErrInjected
	}
	if err := call(); err != nil {
		return err
	}
	if o == FailAfter {
		return ErrInjected
	}
	return nil
}

// FaultyStore is a store whose writes a test can make fail.
type FaultyStore struct {
	store.Store
	// Decide is called before each write, and decides what happens to it.
	Decide func([]store.Change) Outcome
}

// Write implements store.Store.
func (s FaultyStore) Write(ctx context.Context, changes ...store.Change) error {
	return s.Decide(changes).Apply(func() error { return s.Store.Write(ctx, changes...) })
}
