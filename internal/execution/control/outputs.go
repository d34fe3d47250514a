package control

import (
	"context"
	"errors"
	"io"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore/jobblobs"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/blob"
)

// Outputs reads what jobs have left behind: their logs, and the lists of their results.
// It is separate from Service, so that a process that serves no logs or results needs no blob store.
//
// Its methods take a job, not an ident. The caller gets that job from Service.Job, which checks who may see it.
type Outputs struct {
	blobs jobblobs.Store
}

// NewOutputs returns Outputs, or an error if the blob store is missing.
func NewOutputs(blobs blob.Store) (*Outputs, error) {
	if blobs == nil {
		return nil, errors.New("reading logs and results needs a blob store")
	}
	return &Outputs{blobs: jobblobs.Store{Blobs: blobs}}, nil
}

// CopyLog writes up to limit bytes of a job's output, starting at offset.
func (o *Outputs) CopyLog(ctx context.Context, w io.Writer, record job.Job, offset, limit int64) error {
	return o.blobs.CopyLog(ctx, w, record.Ident, offset, limit)
}

// Results returns up to limit of a job's results, beginning at the index from. It also returns the index
// of the next result, or zero at the end. It leaves out the results whose storage has been deleted, so it may return fewer
// than limit even when more results follow.
func (o *Outputs) Results(ctx context.Context, record job.Job, from, limit int) (results []document.Result, next int, err error) {
	saved := record.Saved()
	end := min(from+limit, saved.Files)
	if end <= len(saved.First) {
		// The job's own record holds the first results.
		results = saved.First[min(from, end):end]
	} else {
		results, err = o.blobs.Results(ctx, record.Ident, from, end)
		if err != nil {
			return nil, 0, err
		}
	}
	if end < saved.Files {
		next = end
	}
	return record.ExistingResults(results), next, nil
}
