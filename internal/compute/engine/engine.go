// Package engine defines what an agent needs from whatever runs containers, and the limits and mounts that all engines
// apply. The conformance suite in runnertest tests each engine.
package engine

import (
	"context"
	"io"
	"syscall"
	"time"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Container is the user's container on some engine. Its methods are called in the order in which they are listed.
type Container interface {
	// Pull gets the image ready. It does not wait for start, the job's start time, but may hurry if that time is near.
	// If the registry gives no definite answer, the error implements Unreachable.
	Pull(ctx context.Context, spec document.Container, start time.Time) error
	// Create does as much as it can without running the user's code. Both output streams will go to output.
	Create(ctx context.Context, size catalogue.Size, binds []Bind, output io.Writer) error
	// Start runs the user's code.
	Start(ctx context.Context) error
	// Stop sends the image's stop signal. It may be called during Wait.
	Stop(ctx context.Context) error
	// Kill ends the container by force. It may be called during Wait.
	Kill(ctx context.Context) error
	// Wait returns when the container has ended and all of its output is written.
	// An error means that the container was lost.
	Wait(ctx context.Context) (Exit, error)
	// Remove ends and deletes the container, if it exists. It may be called at any point, even by a later process.
	Remove(ctx context.Context) error
}

// Unreachable is the error for a registry that gave no definite answer. The agent tries such a pull again.
// It is an interface so that the agent on AWS, which pulls no images, does not have to link a registry client.
type Unreachable interface {
	error
	// Busy reports whether the registry exists, and is only slow or failing.
	Busy() bool
}

// Exit says how a container's main process ended.
type Exit struct {
	Code int
	// OutOfMemory says that the kernel killed one of the container's processes for lack of memory.
	OutOfMemory bool
}

// ExitCode returns a process's exit code as a shell gives it. After death by a signal, that is 128 plus the signal's number.
func ExitCode(status syscall.WaitStatus) int {
	const signalOffset = 128
	if status.Signaled() {
		return signalOffset + int(status.Signal())
	}
	return status.ExitStatus()
}
