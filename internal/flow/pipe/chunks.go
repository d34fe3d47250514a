package pipe

import (
	"context"
	"fmt"
	"slices"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

// The prefixes of the sort keys in a pipe's partition. The package's comment says what the items hold.
const (
	namePrefix = "name/"
	waitPrefix = "wait/"
	logPrefix  = "log/"
)

// maxLost is how many names a pipe keeps in its list of lost chunks. The oldest are dropped first.
const maxLost = 100

// chunkStatus is what a pipe knows about the chunk of one name.
// Both fields are true if the chunk was delivered, was then lost at the destination, and now waits to be moved again.
type chunkStatus struct {
	Waiting   bool `json:"waiting,omitempty"`
	Delivered bool `json:"delivered,omitempty"`
}

// wasAnnounced reports whether Service.announce has ever added a chunk of this name to the waiting chunks.
// The chunk may still be waiting, or may have been delivered since.
func (c chunkStatus) wasAnnounced() bool {
	return c.Waiting || c.Delivered
}

// waitingChunk is a chunk that has been announced, and has yet to be copied to the destination.
type waitingChunk struct {
	Name     string             `json:"name"`
	Progress vosclient.Progress `json:"progress,omitzero"`
	// Retries is the value that the pipe's Retries had when the progress was stored.
	// If the two values differ, the owner has since asked to try again.
	Retries int `json:"retries,omitempty"`
}

// numberedSortKey returns the sort key of a numbered item. The leading zeros make the keys sort in the order of their numbers.
func numberedSortKey(prefix string, number int) string {
	return fmt.Sprintf("%s%012d", prefix, number)
}

// putNumbered returns the change that adds a numbered item to a pipe's partition.
func (s *Service) putNumbered(ident, prefix string, number int, value any) store.Change {
	key := s.pipes.Key(ident, numberedSortKey(prefix, number))
	return store.PutRecord(store.Item{Key: key}, value)
}

// loadChunkStatus returns the status of a chunk, and the item in which to store a new status.
// For a name that was never announced, the status is zero and the item is not stored yet.
func (s *Service) loadChunkStatus(ctx context.Context, ident, name string) (chunkStatus, store.Item, error) {
	items, err := s.pipes.Store.Get(ctx, s.pipes.Key(ident, namePrefix+name))
	if err != nil {
		return chunkStatus{}, store.Item{}, fmt.Errorf("load the status of a chunk: %w", err)
	}

	var status chunkStatus
	if err := store.Decode(items[0], &status); err != nil {
		return chunkStatus{}, store.Item{}, err
	}
	return status, items[0], nil
}

// markLost adds a chunk to a pipe's list of lost chunks, and tells the listeners. It does nothing if record already lists the chunk.
func (s *Service) markLost(ctx context.Context, record *pipeRecord, name string) error {
	if slices.Contains(record.Body.Lost, name) {
		return nil
	}

	updated, err := s.update(ctx, record.Ident, func(body *pipe) {
		// body may be newer than record, and may list the chunk by now. Removing the name first keeps it from being listed twice.
		body.Lost = append(without(body.Lost, name), name)
		if excess := len(body.Lost) - maxLost; excess > 0 {
			body.Lost = body.Lost[excess:]
		}
	})
	if err != nil {
		return err
	}
	s.enqueueListeners(ctx, updated)
	return nil
}

// unmarkLost removes a chunk from a pipe's list of lost chunks. It does nothing if record does not list the chunk.
func (s *Service) unmarkLost(ctx context.Context, record *pipeRecord, name string) error {
	if !slices.Contains(record.Body.Lost, name) {
		return nil
	}
	_, err := s.update(ctx, record.Ident, func(body *pipe) { body.Lost = without(body.Lost, name) })
	return err
}
