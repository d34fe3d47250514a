package agent

import (
	"context"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
)

// clockCheckInterval is the longest time that the agent sleeps without reading the wall clock.
// Go's timers stand still while the machine is suspended, so one long sleep could end far too late.
const clockCheckInterval = time.Second

// now returns the wall clock's time. The conversion to UTC drops the monotonic reading,
// which does not advance while the machine is suspended.
func now() time.Time {
	return time.Now().UTC()
}

// sleepUntil sleeps until the wall clock shows the given time. It returns false if ctx has ended.
func sleepUntil(ctx context.Context, wakeAt time.Time) bool {
	for ctx.Err() == nil && now().Before(wakeAt) {
		remaining := wakeAt.Sub(now())
		_ = retry.Sleep(ctx, min(remaining, clockCheckInterval)) // The loop's condition notices the end of ctx.
	}
	return ctx.Err() == nil
}

// sleepFor sleeps for a time that is measured by the wall clock. It returns false if ctx has ended.
func sleepFor(ctx context.Context, pause time.Duration) bool {
	return sleepUntil(ctx, now().Add(pause))
}
