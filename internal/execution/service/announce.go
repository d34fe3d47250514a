package service

import (
	"context"
	"log/slog"
	"slices"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/metrics"
)

// announce tells the operator's log and metrics of a change that has been stored. A crash between the two loses it.
func (s *Service) announce(ctx context.Context, old, next job.Job) {
	if old.Started.IsZero() && !next.Started.IsZero() {
		s.config.Meter(metrics.StartError, next.Platform.Pool, next.StartError().Seconds())
	}
	if next.Status == old.Status {
		return
	}
	level, outcome, attributes := slog.LevelInfo, "completed", []any{"job", next.Ident, "status", next.Status}
	if next.Reason != nil {
		outcome, attributes = string(next.Reason.Code), append(attributes, "reason", next.Reason.Code)
		if slices.Contains(document.BrokenPromises, next.Reason.Code) {
			level = slog.LevelError
			s.config.Meter(metrics.Broken, outcome, 1)
		}
	}
	if next.Status.Ended() {
		s.config.Meter(metrics.Ended, outcome, 1)
	}
	s.config.Log.Log(ctx, level, "job changed status", attributes...)
}
