// Package reports answers the calls of agents. It gives agents their orders, and records what they report.
//
// It only changes records. The database's feed then tells package reconcile of each change.
package reports

import (
	"context"
	"crypto/subtle"
	"errors"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/jobstore/jobblobs"
	"github.com/execplan/execplan/internal/execution/jobstore/jobsecrets"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/store"
)

// Config is what a Service is built from.
type Config struct {
	Jobs      *jobstore.Store
	Catalogue *catalogue.Catalogue
	Seal      *seal.Box
	Blobs     blob.Store
	// OrdersTimeout is the longest that Service.Orders waits for the orders to change. It is zero on AWS, where waiting costs money.
	OrdersTimeout time.Duration
	// AgentsPullImages reports whether the agents of the named runner pull images themselves, and so need the user's
	// login to the image registry. If it is nil, no agent gets a login.
	AgentsPullImages func(runner string) bool
}

// Service answers the calls of agents.
type Service struct {
	config Config
	jobs   *jobstore.Store
	blobs  jobblobs.Store
}

// New returns a Service, or an error if a dependency is missing.
func New(config Config) (*Service, error) {
	switch {
	case config.Jobs == nil:
		return nil, errors.New("serving agents needs a job store")
	case config.Catalogue == nil:
		return nil, errors.New("serving agents needs a catalogue")
	case config.Seal == nil:
		return nil, errors.New("serving agents needs a seal for secrets")
	case config.Blobs == nil:
		return nil, errors.New("serving agents needs a blob store")
	}
	return &Service{config: config, jobs: config.Jobs, blobs: jobblobs.Store{Blobs: config.Blobs}}, nil
}

// Admit returns the job of an agent whose credentials are good. It is for other services that agents call, such as the VOSpace.
func (s *Service) Admit(ctx context.Context, agent agentmsg.Credentials) (job.Job, error) {
	stored, err := s.authenticate(ctx, agent)
	return stored.Job, err
}

// authenticate returns the job of an agent whose credentials are good.
// A wrong token gets the same refusal as an unknown job, so that the caller learns nothing.
func (s *Service) authenticate(ctx context.Context, agent agentmsg.Credentials) (jobstore.Job, error) {
	if !document.IsIdent(agent.Job) {
		return jobstore.Job{}, jobstore.NotFound(agent.Job)
	}
	stored, err := s.jobs.Job(ctx, agent.Job)
	if err != nil {
		return jobstore.Job{}, err
	}
	if !stored.Exists() || subtle.ConstantTimeCompare([]byte(agent.Token), []byte(stored.Token)) == 0 {
		return jobstore.Job{}, jobstore.NotFound(agent.Job)
	}
	if err := stored.CheckAgent(agent); err != nil {
		return jobstore.Job{}, err
	}
	return stored, nil
}

// Orders returns an agent's orders. It first waits, for at most OrdersTimeout, until the orders say to stop
// or have a time limit other than knownLimit, which is the job's time limit as the agent last heard it.
func (s *Service) Orders(ctx context.Context, agent agentmsg.Credentials, knownLimit iso8601.Duration) (agentmsg.Orders, error) {
	var orders agentmsg.Orders
	var err error
	s.jobs.Watch(ctx, agent.Job, s.config.OrdersTimeout, func() bool {
		var stored jobstore.Job
		stored, err = s.authenticate(ctx, agent)
		if err != nil {
			return true
		}
		orders = stored.Orders(s.config.Catalogue)
		return orders.Stop || orders.Limit != knownLimit
	})
	return orders, err
}

// Report records what an agent reports, and returns the agent's orders with the secrets that the agent needs.
func (s *Service) Report(ctx context.Context, agent agentmsg.Credentials, report agentmsg.Report) (agentmsg.Orders, error) {
	var orders agentmsg.Orders
	err := store.RetryOnConflict(ctx, func() error {
		old, err := s.authenticate(ctx, agent)
		if err != nil {
			return err
		}
		next := old.Job
		if err := next.ApplyReport(agent, report, s.jobs.Now()); err != nil {
			return err
		}
		next.OpenSession(report.Serving, s.config.Catalogue.Notebooks.Origins, s.jobs.Now())

		orders, err = s.ordersWithSecrets(ctx, &next)
		if err != nil {
			return err
		}
		_, err = s.jobs.Save(ctx, old, next)
		return err
	})
	return orders, err
}

func (s *Service) ordersWithSecrets(ctx context.Context, current *job.Job) (agentmsg.Orders, error) {
	orders := current.Orders(s.config.Catalogue)

	// If the storage keys can never be decrypted, the agent goes on without them.
	// The storage service then refuses the agent, and the job fails for that reason.
	var err error
	orders.Mounts, err = jobsecrets.Mounts(ctx, s.config.Seal, current)
	if err != nil && !errors.Is(err, seal.ErrUnreadable) {
		return agentmsg.Orders{}, err
	}

	// An agent claims the job only after it has pulled the image, so after the claim no login is needed.
	// The claim is the planner's permission for exactly one agent to start the user's code.
	pullsImages := s.config.AgentsPullImages != nil && s.config.AgentsPullImages(current.Task.Runner)
	if pullsImages && current.Task.Claim == "" {
		orders.Login, err = jobsecrets.Login(ctx, s.config.Seal, current)
		if err != nil {
			return agentmsg.Orders{}, err
		}
	}
	return orders, nil
}
