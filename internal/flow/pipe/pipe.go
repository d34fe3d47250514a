// Package pipe implements VOPipe, a draft standard for streaming files between VOSpaces, which are services that store users' files.
// A pipe moves chunks, which are files, from a container in one VOSpace (the source) to a container in another (the destination).
// A writer puts a chunk in the source, and then "announces" it, by sending its name to the pipe. The chunk is then "waiting".
// The pipe copies it whole to the destination, and then "delivers" it, by adding it to a list for readers.
// Each reader keeps its own position in that list, so a pipe can have any number of readers.
// In this package, a container is always a folder in a VOSpace.
//
// Pipes are a collection; see package collection. Beside its record, the partition of a pipe has these items:
//
//	sort           value
//	name/<chunk>   a chunkStatus: whether the chunk is waiting, and whether it was delivered
//	wait/<number>  a waitingChunk. The numbers give the order in which the chunks were announced
//	log/<number>   the name of a delivered chunk. A reader's position is how many of these items the reader has read
package pipe

import (
	"context"
	"errors"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// MaxPipes is how many pipes one user may have.
	MaxPipes = 100
	// MaxWaiting is how many chunks may wait to be moved in one pipe.
	MaxWaiting = 10_000
)

// Kind names the collection of pipes, and so its partitions and its tasks.
const Kind = "pipe"

// Service keeps the pipes of all users, and moves their chunks.
type Service struct {
	pipes        collection.Collection[pipe]
	impersonator inprocess.Impersonator
	seal         *seal.Box
	resolve      ResolveFunc
}

// ResolveFunc turns location.Endpoint into a URL. For the planner's own VOSpace, it makes the endpoint empty.
// path is the key under which the user's document has the location, such as "source". Errors name that key.
type ResolveFunc func(call *httpapi.Call, location *document.StorageSpec, path string) error

// New returns a service, and registers its handler with the queue.
func New(queue *background.Queue, impersonator inprocess.Impersonator, box *seal.Box, resolve ResolveFunc) *Service {
	service := &Service{
		pipes:        collection.Collection[pipe]{Queue: queue, Kind: Kind, MaxLive: MaxPipes},
		impersonator: impersonator,
		seal:         box,
		resolve:      resolve,
	}
	queue.Handle(Kind, service.handle)
	return service
}

type pipeRecord = collection.Record[pipe]

// pipe is the stored body of a pipe's record.
type pipe struct {
	// Ends has the source and the destination. The Endpoint of an end in the planner's own VOSpace is empty.
	Ends [2]flowdoc.PipeEnd `json:"ends"`
	// SealedKeys has the credentials of both ends, as an encrypted [2]document.StorageKeys. It is empty if neither has any.
	SealedKeys []byte `json:"keys,omitempty"`
	// Closed says that no new chunk may be announced. Chunks that are already waiting are still moved.
	Closed bool `json:"closed,omitempty"`

	// Announced is the number of the last item under "wait/", and Delivered is the number of the last item under "log/".
	// Waiting counts the items that are still under "wait/".
	Announced int `json:"announced"`
	Waiting   int `json:"waiting"`
	Delivered int `json:"delivered"`
	// Lost names the chunks that the destination lacks and the source no longer has.
	// If a stage (see package stage) made such a chunk, the stage reads this list, and makes the chunk again.
	Lost []string `json:"lost,omitempty"`
	// Failures counts the runs of the handler that have failed in a row.
	Failures int `json:"failures,omitempty"`
	// Retries counts how many times the owner has asked to try again; see Service.Retry.
	Retries int `json:"retries,omitempty"`
	flowdoc.RetryState
	// Listeners names the tasks that are enqueued when the pipe changes; see Service.Listen.
	Listeners []string `json:"listeners,omitempty"`
}

// drained reports whether the pipe has delivered every chunk that it will ever have.
func (p *pipe) drained() bool {
	return p.Closed && p.Waiting == 0
}

func (p *pipe) clearFailures() {
	p.Failures = 0
	p.RetryState = flowdoc.RetryState{}
}

// find returns one of a user's pipes. If there is no such pipe, the error has the VOPipe draft's name, PipeNotFound.
func (s *Service) find(ctx context.Context, user identity.Identity, ident string) (*pipeRecord, error) {
	record, err := s.pipes.Find(ctx, user, ident)
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Code == fault.NotFound {
		refusal.StandardName = "PipeNotFound"
	}
	return record, err
}

// update edits the latest version of a pipe and stores it. It does not enqueue the pipe's task.
func (s *Service) update(ctx context.Context, ident string, edit func(*pipe)) (*pipeRecord, error) {
	return s.pipes.Update(ctx, ident, func(record *pipeRecord) []store.Change {
		edit(&record.Body)
		return nil
	})
}

// Listen adds a task to the listeners of one of a user's pipes, or removes the task if on is false.
// A listener is enqueued whenever the pipe delivers or loses a chunk, is closed, or is destroyed.
func (s *Service) Listen(ctx context.Context, user identity.Identity, ident, task string, on bool) error {
	if _, err := s.find(ctx, user, ident); err != nil {
		return err
	}
	_, err := s.update(ctx, ident, func(body *pipe) {
		body.Listeners = without(body.Listeners, task)
		if on {
			body.Listeners = append(body.Listeners, task)
		}
	})
	return err
}

// enqueueListeners enqueues the tasks that listen to a pipe.
// It only logs a failure, because the listeners also check their pipes from time to time.
func (s *Service) enqueueListeners(ctx context.Context, record *pipeRecord) {
	for _, task := range record.Body.Listeners {
		err := store.RetryOnConflict(ctx, func() error { return s.pipes.Enqueue(ctx, task) })
		if err != nil && ctx.Err() == nil {
			s.pipes.Log.WarnContext(ctx, "a stage was not told that its pipe has changed", "task", task, "error", err)
		}
	}
}

// without removes a name from a list, in place.
func without(names []string, name string) []string {
	return slices.DeleteFunc(names, func(other string) bool { return other == name })
}
