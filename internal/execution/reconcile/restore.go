package reconcile

import (
	"context"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/execution/jobstore"
)

// Restore prepares the jobs of a backup, before any planner uses them. It marks as lost each job that may have run since the
// backup was made, because a job must not run twice. It returns how many jobs it marked.
//
// It is not a method of Service, because a Service needs a runner, and there is no runner while a backup is restored.
func Restore(ctx context.Context, jobs *jobstore.Store, backupMade time.Time) (int, error) {
	markedLost := 0
	// "" and the zero time ask for the whole list: from its start, and with jobs of any age.
	for old, err := range jobs.Jobs(ctx, jobstore.Everyone, "", time.Time{}) {
		if err != nil {
			return markedLost, err
		}
		next := old.Job
		next.Restore(backupMade, jobs.Now())
		// Job.Restore marks a job as lost by giving it a new Outcome.
		if next.Outcome != old.Outcome {
			markedLost++
		}
		if _, err := jobs.Save(ctx, old, next); err != nil {
			return markedLost, fmt.Errorf("restore job %s: %w", old.Ident, err)
		}
	}
	return markedLost, nil
}
