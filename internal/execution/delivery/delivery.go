// Package delivery sends the messages that a job's callouts owe. Each message is delivered at least once, and the
// messages of one callout are delivered in order.
//
// A callout owes a message when the job reaches one of the statuses that the callout lists.
package delivery

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/jobstore/jobsecrets"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// Config is what a Service is built from.
type Config struct {
	Jobs *jobstore.Store
	Seal *seal.Box
	// Send makes one attempt to deliver a message.
	Send func(context.Context, callout.Message) callout.Result
	// URL is where others reach the planner. Messages link to their job under it.
	URL string
	Log *slog.Logger
}

// Service delivers callouts. Any number of Services may share one database.
type Service struct {
	config Config
	jobs   *jobstore.Store
}

// New returns a Service, or an error if a dependency is missing.
func New(config Config) (*Service, error) {
	switch {
	case config.Jobs == nil:
		return nil, errors.New("delivering callouts needs a job store")
	case config.Seal == nil:
		return nil, errors.New("delivering callouts needs a seal for secrets")
	case config.Send == nil:
		return nil, errors.New("delivering callouts needs a sender")
	case config.URL == "":
		return nil, errors.New("delivering callouts needs the planner's URL")
	case config.Log == nil:
		return nil, errors.New("delivering callouts needs a log")
	}
	return &Service{config: config, jobs: config.Jobs}, nil
}

// Owes reports whether Deliver would have something to send for a job.
func (s *Service) Owes(ctx context.Context, ident string) (bool, error) {
	stored, err := s.jobs.Job(ctx, ident)
	if err != nil {
		return false, err
	}
	return len(stored.SendableDeliveries(s.jobs.Now())) > 0, nil
}

// attempt is one try at sending one message.
type attempt struct {
	// index is the message's position in the job's Deliveries.
	index int
	// number counts the attempts at that message, including this attempt.
	number int
	// began is a moment just before the attempt was recorded.
	began   time.Time
	message callout.Message
	// unsendable says why the message could not be made. It is nil for a message that can be sent.
	unsendable error
}

// Deliver sends the next message of each of a job's callouts, if that message is due. A home calls Deliver for each change to a job.
// Each call has its own goroutine or Lambda invocation, so that a slow receiver delays no other job's messages.
//
// An attempt is recorded before it is made, so that other senders skip the message for a while. The result is recorded afterwards.
// A crash between those two writes leads to another attempt. Recording the result is itself a change to the job,
// so the home calls Deliver again, for the next message.
func (s *Service) Deliver(ctx context.Context, ident string) error {
	var attempts []attempt
	err := store.RetryOnConflict(ctx, func() error {
		var err error
		attempts, err = s.beginAttempts(ctx, ident)
		return err
	})
	if err != nil {
		return err
	}

	errs := make([]error, len(attempts))
	var group sync.WaitGroup
	for i, begun := range attempts {
		group.Go(func() {
			result := s.send(ctx, begun)
			errs[i] = s.recordResult(ctx, ident, begun, result)
		})
	}
	group.Wait()
	return errors.Join(errs...)
}

// beginAttempts records an attempt for each message whose time has come, and returns those attempts.
func (s *Service) beginAttempts(ctx context.Context, ident string) ([]attempt, error) {
	old, err := s.jobs.Job(ctx, ident)
	if err != nil {
		return nil, err
	}
	now := s.jobs.Now()
	next := old.Job
	sendable := next.SendableDeliveries(now)
	if len(sendable) == 0 {
		return nil, nil
	}

	// Secrets that can never be decrypted make each message fail. After any other error, a later call may do better.
	secrets, secretsErr := jobsecrets.Callouts(ctx, s.config.Seal, &next)
	if secretsErr != nil && !errors.Is(secretsErr, seal.ErrUnreadable) {
		return nil, secretsErr
	}

	var attempts []attempt
	for _, index := range sendable {
		message, unsendable := next.BeginDelivery(index, s.config.URL+"/jobs/"+ident, now)
		if secretsErr != nil {
			unsendable = secretsErr
		}
		message.CalloutSecrets = secrets[next.Deliveries[index].Callout]
		attempts = append(attempts, attempt{
			index:      index,
			number:     next.Deliveries[index].Attempts,
			began:      now,
			message:    message,
			unsendable: unsendable,
		})
	}
	if _, err := s.jobs.Save(ctx, old, next); err != nil {
		return nil, err
	}
	return attempts, nil
}

func (s *Service) send(ctx context.Context, begun attempt) callout.Result {
	if begun.unsendable != nil {
		return callout.Result{Verdict: callout.Undeliverable, Error: begun.unsendable.Error()}
	}

	// An attempt has callout.Timeout, counted from before it was recorded, since other senders skip the message only for a while.
	// If recording it was slow, another sender may have delivered this message and gone on to the next.
	// Sending this message now would then put the messages out of order.
	message := begun.message
	message.Elapsed = s.jobs.Now().Sub(begun.began)
	if message.Elapsed >= callout.Timeout {
		return callout.Result{Verdict: callout.Unavailable, Error: "the planner was too slow to send it"}
	}
	return s.config.Send(ctx, message)
}

// recordResult stores the result of an attempt, even while the planner shuts down.
// So an attempt that the shutdown cut short is repeated at once after a restart.
func (s *Service) recordResult(ctx context.Context, ident string, ended attempt, result callout.Result) error {
	ctx = context.WithoutCancel(ctx)
	saved, err := s.jobs.Update(ctx, ident, func(latest *job.Job) {
		latest.EndDelivery(ended.index, ended.number, result, s.jobs.Now())
	})
	if err != nil {
		return fmt.Errorf("record the result of a callout: %w", err)
	}
	if saved.Exists() && saved.Deliveries[ended.index].State == document.DeliveryFailed {
		s.config.Log.WarnContext(ctx, "a callout was given up", "job", ident, "message", saved.Deliveries[ended.index].ID(ident))
	}
	return nil
}
