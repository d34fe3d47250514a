// Package jobblobs keeps the parts of a job that can grow without bound, and so do not fit its record.
//
//	jobs/<ident>/log/<end>             a chunk of the job's output, named by the offset of its end
//	jobs/<ident>/results/<page>        a page of the list of its results
//	jobs/<ident>/made-<storage>/<page> a page of the list of what it made in one managed storage resource
//
// <storage> is the index of that resource in the request. Managed storage is created for the job, and deleted after its lifetime.
package jobblobs

import (
	"bytes"
	"context"
	"fmt"

	"github.com/execplan/execplan/internal/platform/blob"
)

// Store holds the logs and the lists of all jobs.
type Store struct {
	Blobs blob.Store
}

// RemoveAll removes the log and the lists of a job.
func (s Store) RemoveAll(ctx context.Context, ident string) error {
	if err := s.Blobs.RemoveAll(ctx, folderOf(ident)); err != nil {
		return fmt.Errorf("remove the log and the lists of job %s: %w", ident, err)
	}
	return nil
}

func folderOf(ident string) string {
	return "jobs/" + ident
}

func (s Store) put(ctx context.Context, key string, data []byte) error {
	if err := s.Blobs.Put(ctx, key, bytes.NewReader(data), int64(len(data))); err != nil {
		return fmt.Errorf("store %s: %w", key, err)
	}
	return nil
}
