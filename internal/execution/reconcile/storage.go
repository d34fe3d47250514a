package reconcile

import (
	"context"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore/jobsecrets"
)

// deletionTimeout bounds the deletions of one call of Reconcile. It leaves that call time to record how far they got.
const deletionTimeout = 25 * time.Second

// deleteStorage tries once to delete each of some managed storage, and records the results. The indexes are into the job's Deletions.
func (s *Service) deleteStorage(ctx context.Context, current *job.Job, indexes []int) error {
	limited, cancel := context.WithTimeout(ctx, deletionTimeout)
	defer cancel()

	for _, index := range indexes {
		deletion := current.Deletions[index]
		progressed, failure := s.tryDeletion(limited, current, deletion)
		if failure != nil && !progressed {
			s.config.Log.WarnContext(ctx, "managed storage could not be deleted",
				"job", current.Ident, "storage", deletion.Storage, "error", failure)
		}
		_, err := s.jobs.Update(ctx, current.Ident, func(latest *job.Job) {
			latest.EndDeletion(index, failure, progressed, s.jobs.Now())
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// tryDeletion deletes what a job made in one storage resource. An error counts as a failed try only if progressed is false.
func (s *Service) tryDeletion(ctx context.Context, current *job.Job, deletion job.Deletion) (progressed bool, err error) {
	if ctx.Err() != nil {
		// Earlier deletions have used up the time. This one is not to blame, and is tried by the next call of Reconcile.
		return true, ctx.Err()
	}
	mounts, err := jobsecrets.Mounts(ctx, s.config.Seal, current)
	if err != nil {
		return false, err
	}
	index := slices.IndexFunc(mounts, func(mount agentmsg.Mount) bool { return mount.Name == deletion.Storage })
	made, err := s.blobs.Made(ctx, current.Ident, index)
	if err != nil {
		return false, err
	}
	return s.config.Storage.Delete(ctx, current.Owner, mounts[index], made, deletion.Folders)
}
