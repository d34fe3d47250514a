package client

import (
	"context"
	"io"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
)

// The pause between two polls of a job starts at the minimum. While nothing changes, it grows by a quarter each time.
const (
	minPollInterval = 100 * time.Millisecond
	maxPollInterval = time.Second
)

// Follower follows one job to its end.
type Follower struct {
	Client *Client
	Ident  string
	// Output receives the job's output, each byte once.
	Output io.Writer
	// OnStep, if set, is called whenever the job is seen at a new step.
	OnStep func(document.Job)
	// OnOutage, if set, is called when the planner stops answering.
	OnOutage func(error)

	// job is the job as it was last read.
	job document.Job
	// offset is how many bytes of output have been written.
	offset int64
}

// Follow returns the job once it has ended and all of its output is written.
// After an error it can be called again, and goes on where it stopped.
func (f *Follower) Follow(ctx context.Context) (document.Job, error) {
	interval := minPollInterval
	err := repeatUntilDone(ctx, f.OnOutage, func() (done bool, err error) {
		previousStep := f.job.Step
		previousOffset := f.offset
		if err := f.poll(ctx); err != nil {
			// If the planner has never answered, give up at once: its address may be wrong.
			giveUp := !f.hasSeenJob()
			return giveUp, err
		}
		if f.job.Status.Ended() {
			return true, nil
		}

		if f.job.Step != previousStep {
			interval = minPollInterval
			return false, nil // One step often follows another at once, so there is no pause.
		}
		if f.offset != previousOffset {
			interval = minPollInterval
		} else {
			interval = min(interval+interval/4, maxPollInterval)
		}
		return false, retry.Sleep(ctx, interval)
	})

	// If ctx has ended, report that, rather than the error of the call that was cut short.
	if ctx.Err() != nil {
		return f.job, ctx.Err()
	}
	return f.job, err
}

func (f *Follower) hasSeenJob() bool {
	return f.job.Ident != ""
}

// poll reads the job, and then copies its new output. In that order, the output of a job that has ended is complete.
func (f *Follower) poll(ctx context.Context) error {
	waitSeconds := 0
	if f.hasSeenJob() && f.job.Started.IsZero() {
		waitSeconds = longPollSeconds // A job that has not started has no output that a long wait would delay.
	}
	job, err := f.Client.WaitForStepChange(ctx, f.Ident, f.job.Step, waitSeconds)
	if err != nil {
		return err
	}
	if job.Step != f.job.Step && f.OnStep != nil {
		f.OnStep(job)
	}
	f.job = job

	written, err := f.Client.Logs(ctx, f.Ident, f.offset, f.Output)
	f.offset += written
	return err
}
