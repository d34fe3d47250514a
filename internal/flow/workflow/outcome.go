package workflow

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"path"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
)

// maxInlineOutcomeBytes is the size of the largest outcome that is stored in its step's item.
// It keeps those items small, because every run reads all of them.
const maxInlineOutcomeBytes = 8 << 10

// startOfBlob is the offset at which a blob is opened, to read all of it.
const startOfBlob = 0

// outcome is all that the rest of the workflow gets from a step.
type outcome struct {
	// Changes are what the step does to the variables.
	Changes []change `json:"changes,omitempty"`
	// Choice is the index of the branch that is taken, the items of a loop, or whether a while goes on.
	Choice script.Value `json:"choice,omitzero"`
	// SavedFile is a file that the step has stored in the planner's own VOSpace. Its Href is a path in that VOSpace, not a URL.
	SavedFile *document.Result `json:"saved,omitempty"`
}

// memorySize returns about how much memory the outcome's values take. It returns an error if together they exceed script.MaxValueBytes.
func (o outcome) memorySize() (int64, error) {
	var size script.Size
	if err := size.Add(o.Choice.V); err != nil {
		return 0, err
	}
	for _, change := range o.Changes {
		if err := size.Add(change.Value.V); err != nil {
			return 0, err
		}
	}
	return size.Memory, nil
}

// prepareOutcome counts the step's outcome towards the workflow's limits, and stores a large outcome as a blob.
func (s *step) prepareOutcome(ctx context.Context) error {
	// The values are measured before they are encoded, because their encoding could take far too much memory.
	memoryBytes, err := s.Outcome.memorySize()
	if err != nil {
		return retry.Final(err)
	}
	if err := s.setMemoryBytes(memoryBytes); err != nil {
		return err
	}

	data, _ := json.Marshal(s.Outcome) // Every value of a workflow can be encoded.
	if len(data) <= maxInlineOutcomeBytes {
		return s.addStoredBytes(int64(len(data)))
	}

	hash := fmt.Sprintf("%x", sha256.Sum256(data))
	if err := s.Put(ctx, hash, data); err != nil {
		return err
	}
	s.OutcomeHash = hash
	return nil
}

// loadLargeOutcome reads the step's outcome from its blob, if the outcome was too large for the step's item.
func (s *step) loadLargeOutcome(ctx context.Context) error {
	if s.OutcomeHash == "" {
		return nil
	}

	data, err := s.Get(ctx, s.OutcomeHash)
	if err != nil {
		return fmt.Errorf("load the outcome of step %s of workflow %s: %w", s.id(), s.run.record.Ident, err)
	}
	if err := json.Unmarshal(data, &s.Outcome); err != nil {
		return fmt.Errorf("decode the outcome of step %s of workflow %s: %w", s.id(), s.run.record.Ident, err)
	}
	return nil
}

// setMemoryBytes counts the size of the step's outcome towards MaxMemoryBytes, in place of the size from any earlier attempt.
func (s *step) setMemoryBytes(size int64) error {
	s.run.mutex.Lock()
	defer s.run.mutex.Unlock()

	total := s.run.memoryBytes - s.MemoryBytes + size
	if total > MaxMemoryBytes {
		return finalErrorf("the values that the workflow's steps have given have reached the limit of %d MiB of memory; "+
			"keep much data in a table or a file", MaxMemoryBytes>>20)
	}
	s.run.memoryBytes = total
	s.MemoryBytes = size
	return nil
}

// addStoredBytes counts something that the step is about to store towards MaxStoredBytes.
func (s *step) addStoredBytes(size int64) error {
	s.run.mutex.Lock()
	defer s.run.mutex.Unlock()

	if s.run.storedBytes+size > MaxStoredBytes {
		return finalErrorf("the workflow's tables and values have reached the limit of %d GiB", MaxStoredBytes>>30)
	}
	s.run.storedBytes += size
	s.StoredBytes += size
	return nil
}

// blobKey returns the key of one of the workflow's blobs. For an empty hash, it returns the folder that has all the blobs.
func (r *run) blobKey(hash string) string {
	return path.Join("workflows", r.record.Ident, hash)
}

// Get returns one of the workflow's blobs. Get and Put make the step a script.TableStore for the sandbox.
// They do not wrap their errors, because an error may be shown to the user as the step's error.
func (s *step) Get(ctx context.Context, hash string) ([]byte, error) {
	content, err := s.run.service.blobs.Open(ctx, s.run.blobKey(hash), startOfBlob)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return io.ReadAll(content)
}

// Put stores a blob, and counts its size for this step. A blob that already exists is not counted again,
// because a step that waits makes the same tables at each attempt.
func (s *step) Put(ctx context.Context, hash string, data []byte) error {
	blobs := s.run.service.blobs
	key := s.run.blobKey(hash)
	if existing, err := blobs.Open(ctx, key, startOfBlob); err == nil {
		return existing.Close()
	}

	size := int64(len(data))
	if err := s.addStoredBytes(size); err != nil {
		return err
	}
	return blobs.Put(ctx, key, bytes.NewReader(data), size)
}
