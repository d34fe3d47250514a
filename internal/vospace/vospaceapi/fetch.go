package vospaceapi

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// A fetch is the work of a pullToVoSpace transfer: the service downloads a URL into a node.

const (
	// maxFetches and maxFetchesPerUser limit the fetches that run at once in this process.
	maxFetches        = 128
	maxFetchesPerUser = 32
	// fetchWait is how long a call waits for a fetch, so that a small file is complete at the caller's first poll.
	fetchWait = 200 * time.Millisecond
	// maxFetchErrorBytes is how much of a download's error is kept in the transfer.
	maxFetchErrorBytes = 500
)

// ensureFetch starts the fetch of a running pullToVoSpace unless it is under way, and waits a moment for it to end.
// Every read of a transfer calls it. So a fetch that a restart has cut off, or that was over the limits, starts at the next read.
func (s *Service) ensureFetch(ctx context.Context, pull tree.Transfer) (ended bool) {
	if pull.Source == "" || pull.Phase != tree.Executing || s.Outside == nil {
		return false
	}

	done := s.fetches.start(pull, func() { s.fetch(context.WithoutCancel(ctx), pull) })
	select {
	case <-done:
		return true
	case <-time.After(fetchWait):
		return false
	}
}

// fetch downloads the source of a transfer. If that fails, it records the failure in the transfer.
func (s *Service) fetch(ctx context.Context, pull tree.Transfer) {
	err := transfer.Mover{}.Watched(ctx, func(ctx context.Context, progress func()) error {
		return s.download(ctx, pull, progress)
	})
	if err == nil {
		return
	}

	if _, isFault := errors.AsType[*vos.Fault](err); !isFault {
		err = vos.TransferFailed.New("the bytes could not be fetched: %s", fault.Clip(err.Error(), maxFetchErrorBytes))
	}
	if err := s.Space.Fail(ctx, pull.ID, err); err != nil {
		s.Log.ErrorContext(ctx, "a transfer that failed could not be ended", "error", err)
	}
}

// download stores the source of a transfer in its node. It calls progress whenever bytes arrive.
func (s *Service) download(ctx context.Context, pull tree.Transfer, progress func()) error {
	content, err := web.Client{Via: s.Outside}.Get(ctx, pull.Source, transfer.Resume{})
	if err != nil {
		return err
	}
	defer content.Close()

	_, err = s.Space.Receive(ctx, pull, io.TeeReader(content, transfer.Heartbeat(progress)), content.Size, content.Sum)
	return err
}

// runningFetches keeps track of the fetches of this process. Its zero value is ready for use.
type runningFetches struct {
	mutex sync.Mutex
	// doneByID has a channel for each transfer that is being fetched. It is closed when the fetch ends.
	doneByID     map[string]chan struct{}
	countByOwner map[string]int
}

// start calls run in a goroutine, unless the transfer is being fetched already. It returns a channel that is closed when
// the fetch ends. If a limit keeps the fetch from starting, it returns nil, which blocks for ever.
func (f *runningFetches) start(pull tree.Transfer, run func()) <-chan struct{} {
	f.mutex.Lock()
	defer f.mutex.Unlock()

	if done, running := f.doneByID[pull.ID]; running {
		return done
	}
	if len(f.doneByID) >= maxFetches || f.countByOwner[pull.Owner] >= maxFetchesPerUser {
		return nil
	}

	if f.doneByID == nil {
		f.doneByID = map[string]chan struct{}{}
		f.countByOwner = map[string]int{}
	}
	done := make(chan struct{})
	f.doneByID[pull.ID] = done
	f.countByOwner[pull.Owner]++

	go func() {
		run()
		f.finish(pull)
	}()
	return done
}

func (f *runningFetches) finish(pull tree.Transfer) {
	f.mutex.Lock()
	defer f.mutex.Unlock()

	close(f.doneByID[pull.ID])
	delete(f.doneByID, pull.ID)
	f.countByOwner[pull.Owner]--
}
