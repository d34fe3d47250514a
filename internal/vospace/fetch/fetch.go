// Package fetch carries out pullToVoSpace transfers: it downloads a file from the web into a user's VOSpace.
//
// A download cannot be done in short steps, so only a long-lived process offers it.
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
	"github.com/execplan/execplan/internal/base/ratelimit"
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
	// maxDownloads and maxDownloadsPerUser limit the downloads at one time. Further ones wait for their turn.
	maxDownloads        = 128
	maxDownloadsPerUser = 32
	// startWait is how long Start waits, so that a client needs only one call to see a small file arrive.
	startWait = 200 * time.Millisecond
	// maxErrorLength limits how much of a download's error is kept in its transfer.
	maxErrorLength = 500
)

// Fetcher runs the fetches of one space.
type Fetcher struct {
	// Queue holds the fetches. The home must give it to its background.Worker.
	Queue *background.Queue

	space     *tree.Space
	transport http.RoundTripper
	// userSlots and allSlots enforce the two limits on downloads. allSlots has only one key.
	userSlots ratelimit.Semaphores
	allSlots  ratelimit.Semaphores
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

// Start makes sure that a running pullToVoSpace has its task, waits for a moment, and reports whether the transfer
// has ended meanwhile. For any other transfer it returns false at once.
//
// Call it whenever a user starts or reads a transfer. A fetch whose task could not be stored then gets another chance.
func (f *Fetcher) Start(ctx context.Context, upload tree.Transfer) (ended bool) {
	if upload.Source == "" || upload.Phase != tree.Executing {
		return false
	}

	task := taskKind + "/" + upload.ID
	if err := f.enqueueOnce(context.WithoutCancel(ctx), task); err != nil {
		f.Queue.Log.ErrorContext(ctx, "a fetch could not be started", "task", task, "error", err)
		return false
	}

	f.Queue.Notifier.Watch(ctx, task, startWait, func() bool {
		latest, err := f.space.Load(ctx, upload.ID)
		ended = err == nil && latest.Phase != tree.Executing
		return ended
	})
	return ended
}

// enqueueOnce writes nothing if the task exists, so a client that polls a transfer causes no writes.
func (f *Fetcher) enqueueOnce(ctx context.Context, task string) error {
	return store.RetryOnConflict(ctx, func() error {
		exists, err := f.Queue.Has(ctx, task)
		if err != nil {
			return err
		}
		if exists {
			return nil
		}
		return f.Queue.Enqueue(ctx, task)
	})
}

// handle runs one fetch. A download that fails ends its transfer, and is not tried again.
func (f *Fetcher) handle(ctx context.Context, id string) (background.Result, error) {
	defer f.Queue.Notifier.Notify(taskKind + "/" + id)

	upload, err := f.space.Load(ctx, id)
	if vos.Missing(err) {
		return background.Done(), nil
	}
	if err != nil {
		return background.Result{}, err
	}
	if upload.Phase != tree.Executing {
		return background.Done(), nil
	}

	err = f.downloadInTurn(ctx, upload)
	if err == nil {
		return background.Done(), nil
	}
	if ctx.Err() != nil {
		return background.Result{}, ctx.Err() // The planner is stopping. Its next start repeats the download.
	}

	if !errors.As(err, new(*vos.Fault)) {
		err = vos.TransferFailed.New("the bytes could not be fetched: %s", fault.Clip(fault.TextOf(err), maxErrorLength))
	}
	if err := f.space.Fail(ctx, id, err); err != nil {
		return background.Result{}, fmt.Errorf("end the failed transfer %s: %w", id, err)
	}
	return background.Done(), nil
}

// downloadInTurn waits until the limits allow another download, and then makes it.
func (f *Fetcher) downloadInTurn(ctx context.Context, upload tree.Transfer) error {
	releaseUserSlot, err := f.userSlots.Take(ctx, upload.Owner, maxDownloadsPerUser)
	if err != nil {
		return err
	}
	defer releaseUserSlot()

	releaseSlot, err := f.allSlots.Take(ctx, "", maxDownloads)
	if err != nil {
		return err
	}
	defer releaseSlot()

	// The user may have aborted the transfer while it waited.
	upload, err = f.space.Load(ctx, upload.ID)
	if err != nil {
		return err
	}
	if upload.Phase != tree.Executing {
		return nil
	}
	return f.download(ctx, upload)
}

// download gives up if no bytes arrive for a long time.
func (f *Fetcher) download(ctx context.Context, upload tree.Transfer) error {
	return transfer.Mover{}.Watched(ctx, func(ctx context.Context, alive func()) error {
		content, err := web.Client{Via: f.transport}.Get(ctx, upload.Source, transfer.Resume{})
		if err != nil {
			return err
		}
		defer content.Close()

		body := io.TeeReader(content, transfer.Heartbeat(alive))
		_, err = f.space.Receive(ctx, upload, body, content.Size, content.Sum)
		return err
	})
}
