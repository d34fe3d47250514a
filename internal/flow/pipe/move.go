package pipe

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

// maxParallelCopies is how many chunks of one pipe are copied at the same time.
const maxParallelCopies = 8

// handle is the handler of a pipe's task. It moves the chunks that are waiting, or removes a pipe that was destroyed.
// It never gives up on a chunk. A failure is stored for the owner to see, and the task runs again at growing intervals.
func (s *Service) handle(ctx context.Context, ident string) (background.Result, error) {
	record, err := s.pipes.Load(ctx, ident)
	if err != nil {
		return background.Result{}, err
	}
	if record == nil {
		return background.Done(), nil
	}
	if record.Deleted {
		return background.Done(), s.pipes.Purge(ctx, record)
	}

	moveErr := s.moveWaiting(ctx, record)
	if ctx.Err() != nil {
		return background.Result{}, ctx.Err()
	}
	if moveErr != nil {
		return s.postpone(ctx, ident, moveErr)
	}

	if record.Body.Error != "" {
		if _, err := s.update(ctx, ident, (*pipe).clearFailures); err != nil {
			return background.Result{}, err
		}
	}
	return background.Done(), nil
}

// postpone stores why a pipe could not move its chunks, and returns when to try again.
func (s *Service) postpone(ctx context.Context, ident string, cause error) (background.Result, error) {
	record, err := s.update(ctx, ident, func(body *pipe) {
		body.Failures++
		pause := retry.Background.After(body.Failures)
		body.RetryState = flowdoc.RetryState{Error: cause.Error(), Retry: s.pipes.Clock().Add(pause).UTC()}
	})
	if err != nil {
		return background.Result{}, err
	}
	return background.AgainAt(record.Body.Retry), nil
}

// mover holds what one run of the handler needs to move the chunks of one pipe.
type mover struct {
	service *Service
	// record is the pipe as it was when the run began.
	record *pipeRecord
	ends   [2]container
	copier vosclient.Copier
	// skipErr is the error of the first chunk that was skipped in this run. It is nil while no chunk has been skipped.
	skipErr error
}

// moveWaiting tries once to move each chunk that is waiting. Its error is shown to the pipe's owner.
func (s *Service) moveWaiting(ctx context.Context, record *pipeRecord) error {
	ends, err := s.connect(ctx, record)
	if err != nil {
		return err
	}
	run := &mover{
		service: s,
		record:  record,
		ends:    ends,
		copier:  vosclient.Copier{From: ends[source].client, To: ends[destination].client},
	}

	query := store.Query{
		Partition: s.pipes.TaskName(record.Ident),
		After:     waitPrefix,
		Before:    waitPrefix + "~", // A tilde sorts after every digit.
		Limit:     maxParallelCopies,
	}
	for {
		page, err := s.pipes.Store.Query(ctx, query)
		if err != nil {
			return fmt.Errorf("list the waiting chunks: %w", err)
		}
		if len(page.Items) == 0 && page.Next == "" {
			return run.skipErr
		}
		if err := run.moveBatch(ctx, page.Items); err != nil {
			return err
		}

		query.After = page.Next
		if query.After == "" {
			// This was the last page, but more chunks may have been announced while it was moved.
			query.After = page.Items[len(page.Items)-1].Sort
		}
	}
}

// copyResult is the outcome of copying one chunk.
type copyResult struct {
	name string
	err  error
}

// moveBatch copies some waiting chunks in parallel, and delivers them in the order in which they were announced.
func (m *mover) moveBatch(ctx context.Context, items []store.Item) error {
	// Deferred calls run in reverse order. So an early return first cancels the running copies, and then waits for them.
	var copies sync.WaitGroup
	defer copies.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	results := make([]chan copyResult, len(items))
	for i, item := range items {
		results[i] = make(chan copyResult, 1)
		copies.Go(func() { results[i] <- m.copyChunkSafely(ctx, item) })
	}

	for i, item := range items {
		result := <-results[i]
		if result.err != nil {
			if err := m.skipOrStop(ctx, result.name, result.err); err != nil {
				return err
			}
			continue
		}
		if err := store.RetryOnConflict(ctx, func() error { return m.deliver(ctx, item.Key, result.name) }); err != nil {
			return err
		}
	}
	return nil
}

// copyChunkSafely calls copyChunk, and turns a panic into a failed copy. In its own goroutine, a panic would otherwise end the program.
func (m *mover) copyChunkSafely(ctx context.Context, item store.Item) copyResult {
	var result copyResult
	pipes := m.service.pipes
	result.err = background.CallSafely(ctx, pipes.Log, pipes.TaskName(m.record.Ident), func() error {
		result = m.copyChunk(ctx, item)
		return result.err
	})
	return result
}

// copyChunk copies the waitingChunk in an item to the destination. It stores the progress of the copy in the same item.
func (m *mover) copyChunk(ctx context.Context, item store.Item) copyResult {
	var chunk waitingChunk
	if err := store.Decode(item, &chunk); err != nil {
		return copyResult{name: chunk.Name, err: err}
	}
	if chunk.Retries != m.record.Body.Retries {
		// The owner has asked to try again, so forget how many times this copy has run out of time.
		chunk.Retries = m.record.Body.Retries
		chunk.Progress.Overruns = 0
	}
	chunk.Progress.Save = func() error {
		// The progress matters most when the run is out of time, so the write must outlive the context.
		err := m.service.pipes.Store.Write(context.WithoutCancel(ctx), store.PutRecord(item, chunk))
		item.Version++ // The next Save must name the version that this write has made.
		return err
	}

	from := m.ends[source].path.Join(chunk.Name)
	to := m.ends[destination].path.Join(chunk.Name)
	err := m.copier.Copy(ctx, from, to, &chunk.Progress)
	return copyResult{name: chunk.Name, err: err}
}

// skipOrStop deals with a chunk whose copy has failed. It returns an error if the run must stop.
//
// A final error (see retry.Final) is a problem of this one chunk. The chunk stays waiting for the next run, and the later chunks go on.
// Any other error means that a service does not answer. The run then stops, so that the chunks keep their order.
func (m *mover) skipOrStop(ctx context.Context, name string, copyErr error) error {
	failedEnd := destination
	if errors.As(copyErr, new(*vosclient.SourceError)) {
		failedEnd = source
	}
	if failedEnd == source && vos.IsNotFound(copyErr) {
		if err := m.service.markLost(ctx, m.record, name); err != nil {
			return err
		}
	}

	failure := fmt.Errorf("chunk %s: %w", fault.Quote(name), endFault(failedEnd, copyErr))
	if !retry.IsFinal(copyErr) {
		return failure
	}
	if m.skipErr == nil {
		m.skipErr = failure
	}
	return nil
}

// deliver lists a copied chunk for the readers. The same write removes the waitingChunk, so the chunk is listed exactly once.
func (m *mover) deliver(ctx context.Context, waitingKey store.Key, name string) error {
	record, err := m.service.pipes.Load(ctx, m.record.Ident)
	if err != nil {
		return err
	}
	if record == nil || record.Deleted {
		return errors.New("the pipe has been destroyed")
	}
	status, statusItem, err := m.service.loadChunkStatus(ctx, record.Ident, name)
	if err != nil {
		return err
	}
	if !status.Waiting {
		return nil // An earlier write seemed to fail, but did deliver the chunk.
	}

	body := &record.Body
	body.Waiting--
	body.Lost = without(body.Lost, name)
	changes := []store.Change{
		store.PutRecord(statusItem, chunkStatus{Delivered: true}),
		store.Delete(waitingKey, store.AnyVersion),
	}
	if !status.Delivered { // A chunk that was lost and moved again is already listed for the readers.
		body.Delivered++
		changes = append(changes, m.service.putNumbered(record.Ident, logPrefix, body.Delivered, name))
	}
	if m.skipErr == nil { // The error of a skipped chunk must stay visible to the owner.
		body.clearFailures()
	}

	if err := m.service.pipes.Save(ctx, record, changes...); err != nil {
		return err
	}
	m.service.enqueueListeners(ctx, record)
	return nil
}
