package background

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
)

// SweepInterval is how often a long-lived process looks for stored tasks that have had no wake-up.
const SweepInterval = 15 * time.Second

const failedMessage = "work in the background failed; it will be tried again"

// Periodic is a task that is run again and again, and is never done. Nothing is stored for it.
type Periodic struct {
	// Name identifies the task in the log.
	Name string
	// Interval is the pause between two runs in Worker.Serve. Worker.Sweep ignores it.
	Interval time.Duration
	// Run does whatever is due. If nothing is due, it must be quick and must write nothing. Its context may end at any moment.
	Run func(ctx context.Context) error
}

// Worker runs the background work of one process. A long-lived process calls Serve once.
// A Lambda function calls Sweep each time that its schedule invokes it.
type Worker struct {
	Log    *slog.Logger
	Queues []*Queue
	// Periodic lists the periodic tasks. To have a Backlog swept, list a task here that calls its Sweep.
	Periodic []Periodic
}

// Serve does the work until ctx ends, and then waits for the handlers to return.
// When ctx ends, Serve also closes the queues' notifiers, so that a call that waits for a change cannot delay the shutdown.
func (w Worker) Serve(ctx context.Context) {
	var group sync.WaitGroup
	for _, task := range w.allPeriodic(SweepInterval) {
		group.Go(func() { w.repeat(ctx, task) })
	}
	for _, queue := range w.Queues {
		context.AfterFunc(ctx, queue.Notifier.Close)
		group.Go(func() { w.runWokenTasks(ctx, queue) })
	}
	group.Wait()
}

// Sweep runs each periodic task once and sweeps each queue, all at the same time. It returns their failures.
func (w Worker) Sweep(ctx context.Context) error {
	const onlyDueNow = 0 // The sweeps of the queues do not look ahead.
	tasks := w.allPeriodic(onlyDueNow)
	failures := make([]error, len(tasks))
	var group sync.WaitGroup
	for i, task := range tasks {
		group.Go(func() { failures[i] = w.runOnce(ctx, task) })
	}
	group.Wait()
	return errors.Join(failures...)
}

// allPeriodic returns w.Periodic, and one more periodic task for each queue. That task calls Queue.Sweep with ahead.
func (w Worker) allPeriodic(ahead time.Duration) []Periodic {
	var tasks []Periodic
	for _, queue := range w.Queues {
		tasks = append(tasks, Periodic{
			Name:     "sweep of " + queue.Partition,
			Interval: SweepInterval,
			Run:      func(ctx context.Context) error { return queue.Sweep(ctx, ahead) },
		})
	}
	return append(tasks, w.Periodic...)
}

func (w Worker) runOnce(ctx context.Context, task Periodic) error {
	return CallSafely(ctx, w.Log, task.Name, func() error { return task.Run(ctx) })
}

func (w Worker) repeat(ctx context.Context, task Periodic) {
	for {
		w.logFailure(ctx, task.Name, w.runOnce(ctx, task))
		if err := retry.Sleep(ctx, task.Interval); err != nil {
			return
		}
	}
}

func (w Worker) runWokenTasks(ctx context.Context, queue *Queue) {
	const noLimit = -1
	queue.wokenTasks().Run(ctx, noLimit, func(ctx context.Context, task string) {
		w.logFailure(ctx, task, queue.Run(ctx, task))
	})
}

// logFailure logs an error, unless the process is shutting down.
func (w Worker) logFailure(ctx context.Context, task string, err error) {
	if err != nil && ctx.Err() == nil {
		w.Log.ErrorContext(ctx, failedMessage, "task", task, "error", err)
	}
}
