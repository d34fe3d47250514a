package reconcile

import (
	"context"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/execution/jobstore"
)

// Restore prepares the jobs of a backup, before any planner uses them. It gives up each job that may have run since the
// backup was made, because a job must not run twice. It returns how many jobs it gave up.
//
// It is no method of Service, because a backup is restored with no runner at hand.
func Restore(ctx context.Context, jobs *jobstore.Store, backupMade time.Time) (int, error) {
	givenUp := 0
	for old, err := range jobs.Jobs(ctx, jobstore.Everyone, "", time.Time{}) {
		if err != nil {
			return givenUp, err
		}
		next := old.Job
		next.Restore(backupMade, jobs.Now())
		if next.Outcome != old.Outcome {
			givenUp++
		}
		if _, err := jobs.Save(ctx, old, next); err != nil {
			return givenUp, fmt.Errorf("restore job %s: %w", old.Ident, err)
		}
	}
	return givenUp, nil
}
