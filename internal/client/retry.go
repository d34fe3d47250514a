package client

import (
	"context"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
)

const (
	// maxOutage is how long the client waits for a planner that has stopped answering. It is enough for a restart.
	maxOutage = 2 * time.Minute
	// outageRetryInterval is the pause between tries during an outage.
	outageRetryInterval = 250 * time.Millisecond
)

// repeatUntilDone calls step until step says that it is done, and returns the error of that last call.
//
// If step is not done and returns an UnreachableError, it is tried again for up to maxOutage. Any other error ends the loop.
// onOutage, unless it is nil, is called once at the start of each outage.
func repeatUntilDone(ctx context.Context, onOutage func(error), step func() (done bool, err error)) error {
	var outageStart time.Time // It is zero while the planner answers.
	for {
		done, err := step()
		if done {
			return err
		}
		if err == nil {
			outageStart = time.Time{}
			continue
		}
		if ctx.Err() != nil || !IsUnreachable(err) {
			return err
		}

		if outageStart.IsZero() {
			outageStart = time.Now()
			if onOutage != nil {
				onOutage(err)
			}
		} else if time.Since(outageStart) > maxOutage {
			return err
		}
		if retry.Sleep(ctx, outageRetryInterval) != nil {
			return err // ctx has ended, but the outage is the more useful error for the caller.
		}
	}
}
