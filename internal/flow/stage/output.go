package stage

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

// jobFolderPrefix begins the name of the VOSpace folder in which one job saves its output.
const jobFolderPrefix = ".making-"

// makeOutput works on one input chunk. While the chunk's job has not ended, again is the time at which to call makeOutput next.
// again is zero, and there is no error, once the output pipe has the chunk's output.
//
// A final error means that this attempt at the chunk is over. After any other error, the next call continues the attempt.
func (r *run) makeOutput(ctx context.Context, item *workItem) (again time.Time, err error) {
	target, _ := mapName(item.Chunk, r.rule.Pattern, r.rule.Target)
	if err := vos.CheckName(target); err != nil {
		return time.Time{}, retry.Final(err)
	}

	if item.Folder == "" {
		// Announcing also tests whether the output exists already. If it does, the pipe now has it, and no job is needed.
		outputExists, err := r.output.announce(ctx, target)
		if err != nil {
			return time.Time{}, err
		}
		if outputExists {
			return time.Time{}, nil
		}
		if err := r.checkInputExists(ctx, item.Chunk); err != nil {
			return time.Time{}, err
		}
		item.Folder = jobFolderPrefix + strings.ToLower(rand.Text())
	}
	return r.advanceJob(ctx, item, target)
}

// checkInputExists returns a final error if the destination of the input pipe has lost a chunk. In that case it also
// announces the chunk again. If the pipe's source still has the chunk, the pipe moves the chunk once more.
// Otherwise the pipe lists the chunk as lost, so that the previous stage makes the chunk again.
func (r *run) checkInputExists(ctx context.Context, chunk string) error {
	_, err := r.input.space.Stat(ctx, r.input.container.Join(chunk))
	if err == nil {
		return nil
	}
	if !vos.IsNotFound(err) {
		return fromService(r.input.spaceService, err)
	}

	if _, err := r.input.announce(ctx, chunk); err != nil {
		return err
	}
	return retry.Final(errors.New("it has been lost, and the input pipe was asked for it again"))
}

// advanceJob books or checks the job of a chunk, and delivers the output once the job has completed.
// The results mean the same as in makeOutput.
func (r *run) advanceJob(ctx context.Context, item *workItem, target string) (again time.Time, err error) {
	// The progress must be stored even if the run is out of time. Otherwise the next run would repeat what this run has done.
	save := func() error { return r.save(context.WithoutCancel(ctx)) }
	buildRequest := func() (document.Request, error) {
		return r.rule.jobRequest(r.template, item.Chunk, r.input.locationOf(item.Chunk), r.output.locationOf(item.Folder)), nil
	}

	job, again, err := r.jobs.Advance(ctx, &item.Ticket, buildRequest, save)
	if retry.IsFinal(err) {
		return time.Time{}, r.failAttempt(ctx, item, err)
	}
	if err != nil {
		return time.Time{}, fromService(plannerService, err)
	}
	if !again.IsZero() {
		return again, nil
	}
	if err := jobstep.Failure(job); err != nil {
		return time.Time{}, r.failAttempt(ctx, item, err)
	}

	item.Copy.Save = save
	err = r.deliver(ctx, item, target)
	if retry.IsFinal(err) {
		return time.Time{}, r.failAttempt(ctx, item, err)
	}
	if err != nil {
		return time.Time{}, err
	}
	r.progress.Made++
	r.endAttempt(ctx, item)
	return time.Time{}, nil
}

// deliver copies what a completed job has saved into the source of the output pipe, and announces the new chunk.
// The job saves into a folder of its own so that nobody can mistake a partly written file for a chunk.
func (r *run) deliver(ctx context.Context, item *workItem, target string) error {
	from := r.output.container.Join(item.Folder).Join(target)
	to := r.output.container.Join(target)
	copier := vosclient.Copier{From: r.output.space, To: r.output.space}
	err := copier.Copy(ctx, from, to, &item.Copy)
	if err != nil && !vos.IsNotFound(err) {
		// Only the text is kept, so that the error is never final. The copy is tried again, but the job need not run again.
		return fromService(r.output.spaceService, errors.New(err.Error()))
	}

	// The output is announced even if the job's file is missing, because an interrupted run may have delivered it.
	found, err := r.output.announce(ctx, target)
	if err != nil {
		return err
	}
	if !found {
		return retry.Final(fmt.Errorf("its job wrote no file %s", fault.Quote(path.Join(outputDir, target))))
	}
	return nil
}

// failAttempt ends an attempt that has failed, and counts a failed job if the attempt had booked a job. It returns cause.
func (r *run) failAttempt(ctx context.Context, item *workItem, cause error) error {
	if item.Ticket.Accepted {
		item.FailedJobs++
		item.LastFailedJob = item.Ticket.Job
	}
	r.endAttempt(ctx, item)
	return cause
}

// endAttempt deletes the folder of a chunk's job and forgets the job, so that another attempt would start from nothing.
func (r *run) endAttempt(ctx context.Context, item *workItem) {
	// If this fails, the folder is deleted at the end of its lifetime, because its lifecycle is document.Managed.
	_ = r.output.space.DeleteAll(ctx, r.output.container.Join(item.Folder))
	item.Folder = ""
	item.Ticket = jobstep.Ticket{}
	item.Copy = vosclient.Progress{}
}
