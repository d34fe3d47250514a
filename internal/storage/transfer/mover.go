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

// Mover moves files. The zero Mover has the defaults.
type Mover struct {
	// Workers is how many files move at once.
	Workers int
	// Tries is how often a call is made that gets nowhere. The pauses start at Pause, and double up to a hundred times that.
	Tries int
	Pause time.Duration
	// Stall is how long a transfer may go without moving a byte.
	Stall time.Duration
	// Progress, if set, is told of bytes as they move. It is told a negative number when a file starts over.
	Progress func(bytes int64)
}

// DefaultWorkers hides the latency of small files, and is few enough for any server.
const DefaultWorkers = 16

// The default tries take some 25 seconds.
const (
	defaultTries = 9
	defaultPause = 100 * time.Millisecond
	defaultStall = 2 * time.Minute
)

func (m Mover) workers() int { return cmp.Or(m.Workers, DefaultWorkers) }

func (m Mover) moved(bytes int64) {
	if m.Progress != nil && bytes != 0 {
		m.Progress(bytes)
	}
}

// Retry makes a call until it succeeds, fails for good, or has had its tries.
func (m Mover) Retry(ctx context.Context, call func(context.Context) error) error {
	return m.retry(ctx, func(int) (bool, error) { return false, call(ctx) })
}

// retry does not count a try that got further than any before it.
func (m Mover) retry(ctx context.Context, call func(try int) (advanced bool, _ error)) error {
	for try, failures := 0, 0; ; try++ {
		advanced, err := call(try)
		if failures++; advanced {
			failures = 0
		}
		if err == nil || retry.IsFinal(err) || failures == cmp.Or(m.Tries, defaultTries) {
			return err
		}
		longest := cmp.Or(m.Pause, defaultPause) * time.Duration(min(1<<min(failures, 7), 100))
		if retry.Sleep(ctx, longest/4+rand.N(longest/2+1)) != nil {
			return err
		}
	}
}

// Watched makes a call that is given up if it does not say, often enough, that it is alive.
func (m Mover) Watched(ctx context.Context, call func(ctx context.Context, alive func()) error) error {
	stall := cmp.Or(m.Stall, defaultStall)
	stalled := fmt.Errorf("nothing moved for %s", stall)
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(stall, func() { cancel(stalled) })
	defer watchdog.Stop()
	err := call(ctx, func() { watchdog.Reset(stall) })
	if err != nil && errors.Is(context.Cause(ctx), stalled) {
		return stalled
	}
	return err
}

// List is Lister.List with retries, and with its names checked.
func (m Mover) List(ctx context.Context, location Lister) (files []File, _ error) {
	err := m.Retry(ctx, func(ctx context.Context) (err error) {
		files, err = location.List(ctx)
		return err
	})
	return files, cmp.Or(CheckNames(files), err)
}

// Heartbeat is a writer that says that bytes are moving, and drops them.
type Heartbeat func()

func (beat Heartbeat) Write(p []byte) (int, error) {
	beat()
	return len(p), nil
}
