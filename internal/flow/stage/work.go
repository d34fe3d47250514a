package stage

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

const (
	// maxWorkItems limits how many unfinished chunks a stage holds. If that many chunks keep failing, the stage reads no more.
	maxWorkItems = 100
	// maxFailedJobs is how many jobs may fail for one chunk until the owner asks to retry. Each job costs money.
	maxFailedJobs = 5
)

// addWork adds an input chunk to the work, unless it is there already.
func (p *progress) addWork(chunk string) {
	if !slices.ContainsFunc(p.Work, func(item *workItem) bool { return item.Chunk == chunk }) {
		p.Work = append(p.Work, &workItem{Chunk: chunk})
	}
}

func (p *progress) removeWork(finished *workItem) {
	p.Work = slices.DeleteFunc(p.Work, func(item *workItem) bool { return item == finished })
}

// countJobs returns how many chunks have a job.
func (p *progress) countJobs() int {
	count := 0
	for _, item := range p.Work {
		if item.hasJob() {
			count++
		}
	}
	return count
}

// addLostOutputs finds the input of each chunk that the output pipe has lost.
// It adds that input to the work, so that the lost chunk is made again.
func (r *run) addLostOutputs() {
	for _, lost := range r.output.pipe.Lost {
		chunk, fitsTarget := mapName(lost, r.rule.Target, r.rule.Pattern)
		if fitsTarget && len(r.progress.Work) < maxWorkItems {
			r.progress.addWork(chunk)
		}
	}
}

// readAndProcess reads new chunks, and then works on all unfinished chunks.
// busy is true if it has read or finished a chunk, so that another round may find more to do.
func (r *run) readAndProcess(ctx context.Context) (busy bool, err error) {
	chunksRead, err := r.readInput(ctx)
	if err != nil {
		return false, err
	}

	unfinished := len(r.progress.Work)
	if err := r.processWork(ctx); err != nil {
		return false, err
	}
	return chunksRead > 0 || len(r.progress.Work) < unfinished, nil
}

// roomForInput returns how many more chunks could be started now. A chunk that has an error does not count towards Parallel.
func (r *run) roomForInput() int {
	room := r.rule.Parallel
	for _, item := range r.progress.Work {
		if item.Error == "" {
			room--
		}
	}
	return min(room, maxWorkItems-len(r.progress.Work))
}

// readInput reads as many chunks from the input pipe as could be started, and returns how many it has read.
func (r *run) readInput(ctx context.Context) (int, error) {
	room := r.roomForInput()
	if room <= 0 || r.progress.InputDrained {
		return 0, nil
	}

	const noWait = 0
	reply, err := r.input.planner.Chunks(ctx, r.input.pipe.Ident, r.progress.InputState, room, noWait)
	if err != nil {
		return 0, fromService(r.input.pipeService, err)
	}

	// The pipe may be on another planner, which might send more chunks than were asked for.
	for _, uri := range reply.Chunks[:min(len(reply.Chunks), room)] {
		if chunk, ok := r.inputName(uri); ok {
			r.progress.addWork(chunk)
		} else {
			r.progress.Skipped++
		}
		r.progress.LastChunkAt = r.now()
	}
	r.progress.InputState = reply.State
	r.progress.InputDrained = reply.Closed
	return len(reply.Chunks), nil
}

// inputName returns the name of the chunk at a URI. ok is false if the URI is malformed, or the name does not fit the pattern.
func (r *run) inputName(uri string) (name string, ok bool) {
	node, err := vos.Parse(uri)
	if err != nil {
		return "", false
	}
	_, fits := mapName(node.Name(), r.rule.Pattern, r.rule.Target)
	return node.Name(), fits
}

// processWork takes each unfinished chunk as far as it can go now.
// A final error (see retry.Final) is a problem of one chunk, and is kept with that chunk.
// Any other error means that a service has failed, and ends the run.
func (r *run) processWork(ctx context.Context) error {
	jobCount := r.progress.countJobs()
	plannerIsFull := false
	for _, item := range slices.Clone(r.progress.Work) { // The loop removes items from the list.
		if item.Retry.After(r.now()) {
			r.runAgainBy(item.Retry)
			continue
		}
		hadJob := item.hasJob()
		mayBook := !plannerIsFull && jobCount < r.rule.Parallel && item.FailedJobs < maxFailedJobs
		if !hadJob && !mayBook {
			continue
		}

		again, err := r.makeOutput(ctx, item)
		if !hadJob && item.hasJob() {
			jobCount++
		}
		if retry.IsFinal(err) {
			r.recordChunkFailure(item, err)
			continue
		}
		if err != nil {
			return err
		}
		if again.IsZero() { // The output pipe has the chunk's output.
			r.progress.removeWork(item)
			continue
		}

		item.RetryState = flowdoc.RetryState{}
		r.runAgainBy(again)
		if !item.hasJob() { // The planner has no room for this job, so it would have no room for the later jobs either.
			plannerIsFull = true
		}
	}
	return nil
}

// recordChunkFailure notes why a chunk has failed, and when it is tried again.
func (r *run) recordChunkFailure(item *workItem, cause error) {
	item.Failures++
	item.RetryState = r.describeFailure(cause, item.Failures)
	if item.FailedJobs < maxFailedJobs {
		r.runAgainBy(item.Retry)
		return
	}

	item.Error = fmt.Sprintf("%d jobs have failed, so it waits for you to retry; %s", item.FailedJobs, item.Error)
	item.Retry = time.Time{}
	r.nextRun = r.now() // This chunk no longer counts towards Parallel, so the next run may start another at once.
}
