// Package fetch carries out pullToVoSpace transfers: it downloads a file from the web into a user's VOSpace.
//
// A download cannot be done in short steps, so only a long-lived process offers it.
// Package tree stores such a transfer as an upload that has a Source, which is why the code calls it an upload.
package fetch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// Partition holds the tasks of the fetches that have not ended.
const Partition = "fetches"

const (
	taskKind = "fetch"
	// startWait is how long Start waits, so that a client needs only one call to see a small file arrive.
	startWait = 200 * time.Millisecond
	// maxErrorLength limits how much of a download's error is kept in its transfer.
	maxErrorLength = 500
)

// Fetcher runs the fetches of one VOSpace.
type Fetcher struct {
	// Queue holds the fetches. The home must add this queue to the home's background.Worker.
	Queue *background.Queue

	space     *tree.Space
	transport http.RoundTripper
	slots     slots
}

// New returns a fetcher. The transport must refuse the addresses that users may not have the planner call.
func New(space *tree.Space, transport http.RoundTripper, log *slog.Logger) *Fetcher {
	f := &Fetcher{
		Queue:     &background.Queue{Store: space.Store, Clock: space.Clock, Log: log, Partition: Partition},
		space:     space,
		transport: transport,
	}
	f.Queue.Handle(taskKind, f.handle)
	return f
}

// Start makes sure that a running pullToVoSpace has a background task, waits for a moment, and reports whether the transfer
// has ended meanwhile. For any other transfer it returns false at once.
//
// Call it whenever a user starts or reads a transfer. A fetch that found no free slot, or whose task could not be stored,
// then gets another chance.
func (f *Fetcher) Start(ctx context.Context, upload tree.Transfer) (ended bool) {
	if upload.Source == "" || upload.Phase != tree.Executing {
		return false
	}

	task := taskKind + "/" + upload.ID
	if err := f.enqueue(context.WithoutCancel(ctx), upload, task); err != nil {
		f.Queue.Log.ErrorContext(ctx, "a fetch could not be started", "task", task, "error", err)
		return false
	}

	f.Queue.Notifier.Watch(ctx, task, startWait, func() bool {
		latest, err := f.space.LoadTransfer(ctx, upload.ID)
		ended = err == nil && latest.Phase != tree.Executing
		return ended
	})
	return ended
}

// enqueue stores the task of a fetch, but only if the fetch gets a slot now. A fetch that already has a slot is skipped,
// so a client that polls a transfer causes no further writes. A fetch that waits for a slot costs nothing.
func (f *Fetcher) enqueue(ctx context.Context, upload tree.Transfer, task string) error {
	if !f.slots.takeIfFree(upload.ID, upload.Owner) {
		return nil
	}
	err := store.RetryOnConflict(ctx, func() error { return f.Queue.Enqueue(ctx, task) })
	if err != nil {
		f.slots.release(upload.ID)
	}
	return err
}

// handle runs one fetch. A download that fails ends its transfer, and is not tried again.
func (f *Fetcher) handle(ctx context.Context, id string) (background.Result, error) {
	defer f.Queue.Notifier.Notify(taskKind + "/" + id)
	defer f.slots.release(id)

	upload, err := f.space.LoadTransfer(ctx, id)
	if vos.IsNotFound(err) {
		return background.Done(), nil
	}
	if err != nil {
		return background.Result{}, err
	}
	if upload.Phase != tree.Executing {
		return background.Done(), nil
	}

	// A task that has outlived a restart holds no slot yet.
	f.slots.take(id, upload.Owner)
	err = f.download(ctx, upload)
	if err == nil {
		return background.Done(), nil
	}
	if ctx.Err() != nil {
		return background.Result{}, ctx.Err() // The planner is stopping. Its next start repeats the download.
	}

	if !errors.As(err, new(*vos.Fault)) {
		err = vos.TransferFailed.New("the bytes could not be fetched: %s", fault.Truncate(fault.TextOf(err), maxErrorLength))
	}
	if err := f.space.Fail(ctx, id, err); err != nil {
		return background.Result{}, fmt.Errorf("end the failed transfer %s: %w", id, err)
	}
	return background.Done(), nil
}

// download fetches the upload's Source into the VOSpace. It gives up if no bytes arrive for a long time.
func (f *Fetcher) download(ctx context.Context, upload tree.Transfer) error {
	return transfer.Mover{}.WithWatchdog(ctx, func(ctx context.Context, alive func()) error {
		content, err := web.Client{Transport: f.transport}.Get(ctx, upload.Source, transfer.Resume{})
		if err != nil {
			return err
		}
		defer content.Close()

		body := io.TeeReader(content, transfer.Heartbeat(alive))
		_, err = f.space.Receive(ctx, upload, body, content.Size, content.Sum)
		return err
	})
}
