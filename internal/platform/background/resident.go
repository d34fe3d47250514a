package background

import (
	"context"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/base/workqueue"
)

// sweepEvery is how often a resident board looks for what a nudge has missed.
const sweepEvery = 15 * time.Second

// Reside makes this process the one that does all of a board's work, which it does while serve runs.
func (b *Queue) Reside() (serve func(context.Context)) {
	topics := workqueue.New()
	b.Resident, b.Nudge = true, func(_ context.Context, topic string, delay time.Duration) error {
		time.AfterFunc(delay, func() { topics.Add(topic) })
		return nil
	}
	return func(ctx context.Context) {
		tell := func(err error, topic string) {
			if err != nil && ctx.Err() == nil {
				b.Log.ErrorContext(ctx, "the board of errands failed; the sweep will try again", "topic", topic, "error", err)
			}
		}
		var sweeping sync.WaitGroup
		sweeping.Go(func() {
			for tell(b.Sweep(ctx, sweepEvery), ""); retry.Sleep(ctx, sweepEvery) == nil; {
				tell(b.Sweep(ctx, sweepEvery), "")
			}
			b.Notifier.Close()
		})
		topics.Run(ctx, -1, func(ctx context.Context, topic string) { tell(b.Run(ctx, topic), topic) })
		sweeping.Wait()
	}
}
