// Package engine is what an agent needs of whatever runs containers. The runner's conformance suite tests each engine.
package engine

import (
	"context"
	"io"
	"time"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Container is the user's container on some engine. Its methods are called in this
// order, but Remove may be called at any point, and by a later process.
type Container interface {
	// Pull makes the image ready for a start at the given time. Its error is an Unreachable if the registry gave no answer.
	Pull(ctx context.Context, spec document.Container, start time.Time) error
	// Create does all that it can short of running the user's code.
	Create(ctx context.Context, size catalogue.Size, binds []Bind, output io.Writer) error
	Start(ctx context.Context) error
	// Stop sends the image's stop signal, and Kill ends the container by force. Both may be called during Wait.
	Stop(ctx context.Context) error
	Kill(ctx context.Context) error
	// Wait returns when the container has ended and all of its output is written. An error means that it was lost.
	Wait(ctx context.Context) (Exit, error)
	Remove(ctx context.Context) error
}

// Unreachable is the error of a registry that gave no definite answer.
type Unreachable interface {
	error
	// Busy reports whether the registry is there, and merely slow or failing.
	Busy() bool
}

// Exit is how a container's main process ended.
type Exit struct {
	Code int
	// OutOfMemory says that the kernel killed one of its processes for memory.
	OutOfMemory bool
}
