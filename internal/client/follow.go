package client

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/execplan/execplan/internal/document"
)

const (
	// pollEvery is how often a running job's output is asked for.
	pollEvery = 100 * time.Millisecond
	// slowestPoll is what that slows to while the job is silent.
	slowestPoll = time.Second
	// outagePatience is how long a planner may be away, as for a restart.
	outagePatience = 2 * time.Minute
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
	var away time.Time
	for pause := pollEvery; ; pause = min(pause+pause/4, slowestPoll) {
		step, offset := f.job.Step, f.offset
		err := f.poll(ctx)
		_, unreachable := errors.AsType[*UnreachableError](err)
		switch {
		case ctx.Err() != nil:
			return f.job, ctx.Err()
		case err == nil && f.job.Status.Ended():
			return f.job, nil
		case err == nil:
			away = time.Time{}
		case !unreachable, f.job.Ident == "", !away.IsZero() && time.Since(away) > outagePatience:
			return f.job, err
		case away.IsZero():
			if away = time.Now(); f.OnOutage != nil {
				f.OnOutage(err)
			}
		}

		if step != f.job.Step || offset != f.offset {
			pause = pollEvery
		}
		if step == f.job.Step {
			select {
			case <-time.After(pause):
			case <-ctx.Done():
			}
		}
	}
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
