package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
)

// Mover downloads and uploads files. A field that is zero takes its default, so the zero Mover is ready to use.
type Mover struct {
	// Workers is how many files move at the same time.
	Workers int
	// Tries is how often a call is made before it is given up. The count starts again when a try brings a download further.
	Tries int
	// Pause is about the length of the first pause between tries. The pauses are random, and double after each failure; see pauseAfter.
	Pause time.Duration
	// StallTimeout is how long a transfer may go without moving a byte.
	StallTimeout time.Duration
	// Progress, if set, is called with the number of bytes that have just moved. The number is negative when a file starts again.
	Progress func(bytes int64)
}

// DefaultWorkers is enough to hide the latency of small files, and few enough for any server.
const DefaultWorkers = 16

const (
	// With these two defaults, the pauses add up to between 8 and 25 seconds before a call is given up.
	defaultTries = 9
	defaultPause = 100 * time.Millisecond

	defaultStallTimeout = 2 * time.Minute
	maxPauseFactor      = 100
)

func (m Mover) workers() int {
	return cmp.Or(m.Workers, DefaultWorkers)
}

func (m Mover) reportProgress(bytes int64) {
	if m.Progress != nil && bytes != 0 {
		m.Progress(bytes)
	}
}

// Retry repeats a call until it succeeds, returns an error marked by retry.Final, or has used up its tries.
// It returns the call's last error, even if it stops because ctx has ended.
func (m Mover) Retry(ctx context.Context, call func(context.Context) error) error {
	return m.retryWhileAdvancing(ctx, func(int) (bool, error) {
		return false, call(ctx)
	})
}

// retryWhileAdvancing is Retry for a call that can get further with each try. When the call reports that it has advanced
// beyond all earlier tries, the count of failures starts again. The argument try is the number of earlier tries, and never restarts.
func (m Mover) retryWhileAdvancing(ctx context.Context, call func(try int) (advanced bool, err error)) error {
	maxFailures := cmp.Or(m.Tries, defaultTries)
	failures := 0
	for try := 0; ; try++ {
		advanced, err := call(try)
		if err == nil || retry.IsFinal(err) {
			return err
		}

		if advanced {
			failures = 0
		} else {
			failures++
		}
		if failures == maxFailures {
			return err
		}
		if retry.Sleep(ctx, m.pauseAfter(failures)) != nil {
			return err
		}
	}
}

// pauseAfter returns a random pause, so that workers that have failed together do not try again together.
// It is between a quarter and three quarters of a limit, which is Pause doubled once for each failure,
// and at most maxPauseFactor times Pause.
func (m Mover) pauseAfter(failures int) time.Duration {
	scale := cmp.Or(m.Pause, defaultPause)
	limit := retry.Backoff{First: scale, Longest: maxPauseFactor * scale}.After(failures + 1)
	return limit/4 + rand.N(limit/2+1) // rand.N panics for zero, which the 1 prevents.
}

// WithWatchdog runs a call under a watchdog. The call must call alive whenever it makes progress.
// If alive is not called for StallTimeout, the call's context is cancelled, and the error says that nothing has moved.
func (m Mover) WithWatchdog(ctx context.Context, call func(ctx context.Context, alive func()) error) error {
	timeout := cmp.Or(m.StallTimeout, defaultStallTimeout)
	errStalled := fmt.Errorf("nothing moved for %s", timeout)

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(timeout, func() { cancel(errStalled) })
	defer watchdog.Stop()

	err := call(ctx, func() { watchdog.Reset(timeout) })
	if err != nil && errors.Is(context.Cause(ctx), errStalled) {
		return errStalled
	}
	return err
}

// Heartbeat turns a function into a writer. Each write discards its bytes and calls the function.
// Heartbeat(alive) shows a watchdog that a stream is moving.
type Heartbeat func()

func (h Heartbeat) Write(data []byte) (int, error) {
	h()
	return len(data), nil
}

// List lists a location with retries, and checks the names in the listing. With an error, it also returns what was found.
func (m Mover) List(ctx context.Context, location Lister) ([]File, error) {
	var files []File
	listErr := m.Retry(ctx, func(ctx context.Context) error {
		var err error
		files, err = location.List(ctx)
		return err
	})

	// A bad name is reported in preference to the listing's own error, because a caller may use a partial listing.
	if err := CheckNames(files); err != nil {
		return files, err
	}
	return files, listErr
}
