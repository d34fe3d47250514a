package reconcile

import (
	"context"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore/jobsecrets"
)

// deletionTimeout bounds the deletions of one call of Reconcile. Reconcile then still has time to record the progress of the deletions.
const deletionTimeout = 25 * time.Second

// deleteStorage makes one attempt at some of a job's deletions, and records the results. indexes are their places in current.Deletions.
func (s *Service) deleteStorage(ctx context.Context, current *job.Job, indexes []int) error {
	deletionCtx, cancel := context.WithTimeout(ctx, deletionTimeout)
	defer cancel()

	for _, index := range indexes {
		deletion := current.Deletions[index]
		progressed, failure := s.tryDeletion(deletionCtx, current, deletion)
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

// tryDeletion deletes what a job made in one storage resource. progressed says that the time ran out while
// the deletion was still going well. An error counts as a failed try only if progressed is false.
func (s *Service) tryDeletion(ctx context.Context, current *job.Job, deletion job.Deletion) (progressed bool, err error) {
	if ctx.Err() != nil {
		// Earlier deletions have used up the time. Report progress, so that this deletion does not count as failed.
		// The next call of Reconcile tries it.
		return true, ctx.Err()
	}
	mounts, err := jobsecrets.Mounts(ctx, s.config.Seal, current)
	if err != nil {
		return false, err
	}
	mountIndex := slices.IndexFunc(mounts, func(mount agentmsg.Mount) bool { return mount.Name == deletion.Storage })
	// A job has one mount for each storage resource, in the same order. So mountIndex is also the index of the storage resource.
	made, err := s.blobs.Made(ctx, current.Ident, mountIndex)
	if err != nil {
		return false, err
	}
	return s.config.Storage.Delete(ctx, current.Owner, mounts[mountIndex], made, deletion.Folders)
}
