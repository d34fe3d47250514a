package service

import (
	"context"
	"crypto/subtle"
	"errors"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// admit returns the job of an agent whose badge is good. A wrong token learns nothing.
func (s *Service) admit(ctx context.Context, badge agentmsg.Credentials) (jobstore.Job, error) {
	if !document.IsIdent(badge.Job) {
		return jobstore.Job{}, notFound(badge.Job)
	}
	j, err := s.records.Job(ctx, badge.Job)
	if err != nil {
		return jobstore.Job{}, err
	}
	if j.Version == 0 || subtle.ConstantTimeCompare([]byte(badge.Token), []byte(j.Token)) == 0 {
		return jobstore.Job{}, notFound(badge.Job)
	}
	return j, j.CheckAgent(badge)
}

// Admit returns the job of an agent, for the other services that it calls.
func (s *Service) Admit(ctx context.Context, badge agentmsg.Credentials) (job.Job, error) {
	j, err := s.admit(ctx, badge)
	return j.Job, err
}

// Orders returns an agent's orders. While they would only repeat the limit that
// the agent knows, it waits a while for them to change.
func (s *Service) Orders(ctx context.Context, badge agentmsg.Credentials, known iso8601.Duration) (orders agentmsg.Orders, err error) {
	s.watch(ctx, badge.Job, s.config.HoldOrders, func(ctx context.Context) bool {
		var j jobstore.Job
		if j, err = s.admit(ctx, badge); err != nil {
			return true
		}
		orders = j.Orders(&s.config.Catalogue)
		return orders.Stop || orders.Limit != known
	})
	return orders, err
}

// Report records what an agent tells, and returns its orders.
func (s *Service) Report(ctx context.Context, badge agentmsg.Credentials, report agentmsg.Report) (orders agentmsg.Orders, err error) {
	err = store.RetryOnConflict(ctx, func() error {
		old, err := s.admit(ctx, badge)
		if err != nil {
			return err
		}
		j := old.Job
		if err := j.ApplyReport(badge, report, s.Now()); err != nil {
			return err
		}
		j.OpenSession(report.Serving, s.config.Catalogue.Notebooks.Origins, s.Now())
		orders = j.Orders(&s.config.Catalogue)
		// With no keys the location refuses, and the job fails for that reason.
		if orders.Mounts, err = s.mountsOf(ctx, j); err != nil && !errors.Is(err, seal.ErrUnreadable) {
			return err
		}
		if s.config.AgentsPull && j.Task.Claim == "" {
			if orders.Login, err = s.loginOf(ctx, j); err != nil {
				return err
			}
		}
		_, err = s.save(ctx, old, j)
		return err
	})
	return orders, err
}
