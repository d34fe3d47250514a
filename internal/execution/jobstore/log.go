package jobstore

import (
	"context"
	"log/slog"
	"slices"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/metrics"
)

// Audit records that a user did something to a job. Call it once the change is stored.
// details are further keys and values, as slog takes them.
func (s *Store) Audit(ctx context.Context, action, user string, changed *job.Job, details ...any) {
	attributes := []any{"action", action, "user", user, "job", changed.Ident, "owner", changed.Owner}
	s.config.Audit.InfoContext(ctx, "audit", append(attributes, details...)...)
}

// logChange tells the operator's log and metrics of a change that has been stored. A crash just after the write loses the entry.
func (s *Store) logChange(ctx context.Context, old, next *job.Job) {
	if old.Started.IsZero() && !next.Started.IsZero() {
		// The metric StartError does not count failures. It measures how far the start was from the time that was offered.
		s.config.Meter(metrics.StartError, next.Platform.Pool, next.StartDeviation().Seconds())
	}
	if next.Status == old.Status {
		return
	}

	level := slog.LevelInfo
	outcome := "completed"
	attributes := []any{"job", next.Ident, "status", next.Status}
	if next.Reason != nil {
		outcome = string(next.Reason.Code)
		attributes = append(attributes, "reason", next.Reason.Code)
		if slices.Contains(document.BrokenPromises, next.Reason.Code) {
			level = slog.LevelError
			s.config.Meter(metrics.PromisesBroken, outcome, 1)
		}
	}
	if next.Status.Ended() {
		s.config.Meter(metrics.JobsEnded, outcome, 1)
	}
	s.config.Log.Log(ctx, level, "job changed status", attributes...)
}
