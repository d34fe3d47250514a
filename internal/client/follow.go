package client

import (
	"cmp"
	"context"
	"io"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// pollEvery is how often a running job's output is asked for.
	pollEvery = 100 * time.Millisecond
	// slowestPoll is what that slows to while the job is silent.
	slowestPoll = time.Second
)

// Follower follows one job to its end.
type Follower struct {
	Client *Client
	Ident  string
	// Output gets the job's output, each byte once.
	Output io.Writer
	// OnStep, if set, is told of each step that the job is seen to reach.
	OnStep func(document.Job)
	// OnOutage, if set, is told when the planner stops answering.
	OnOutage func(error)

	job    document.Job
	offset int64
}

// Follow returns the job once it has ended and all of its output is written.
// After an error it can be called again, and goes on where it was.
func (f *Follower) Follow(ctx context.Context) (document.Job, error) {
	wait := pollEvery
	err := despiteOutages(ctx, f.OnOutage, func() (done bool, _ error) {
		step, offset := f.job.Step, f.offset
		if err := f.poll(ctx); err != nil || f.job.Status.Ended() {
			return err == nil || f.job.Ident == "", err // a planner that has never answered is not waited for
		}
		if wait = min(wait+wait/4, slowestPoll); step != f.job.Step || offset != f.offset {
			wait = pollEvery
		}
		if step != f.job.Step {
			return false, nil
		}
		return false, retry.Sleep(ctx, wait)
	})
	return f.job, cmp.Or(ctx.Err(), err)
}

// poll reads the job before its output, so that the output of a job that has ended is whole.
func (f *Follower) poll(ctx context.Context) error {
	seconds := 0
	if f.job.Ident != "" && f.job.Started.IsZero() {
		seconds = 20 // there is no output to miss yet
	}
	job, err := f.Client.Await(ctx, f.Ident, f.job.Step, seconds)
	if err != nil {
		return err
	}
	if job.Step != f.job.Step && f.OnStep != nil {
		f.OnStep(job)
	}
	f.job = job
	n, err := f.Client.Logs(ctx, f.Ident, f.offset, f.Output)
	f.offset += n
	return err
}
