package service

import (
	"cmp"
	"context"
	"crypto/subtle"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// Trigger takes a call to a trigger. Its key is all the proof that the caller needs.
//
// The call is judged and recorded in one write under the job's version. So when it races with a
// cancel or with the end of the range, one of them conflicts, and is judged again after the other.
func (s *Service) Trigger(ctx context.Context, ident, key string, fields map[string]string) (reply document.TriggerReply, err error) {
	err = store.RetryOnConflict(ctx, func() error {
		e, err := s.find(ctx, ident)
		index := slices.IndexFunc(e.TriggerKeys, func(k string) bool { return subtle.ConstantTimeCompare([]byte(k), []byte(key)) == 1 })
		if index < 0 && (err == nil || fault.CodeOf(err) == fault.NotFound) {
			return fault.New(fault.NotFound, "there is no such trigger")
		} else if err != nil {
			return err
		}
		j := e.Job.Job
		if reply, err = j.Trigger(index, fields, s.Now()); err == nil {
			_, err = s.save(ctx, e.Job, j)
		}
		if err == nil && reply.Changed {
			s.audit(ctx, reply.Action, "trigger "+j.Request.Triggers[index].Name, ident, j.Owner)
		}
		return err
	})
	return reply, err
}

// Owes reports whether Deliver would have something to send.
func (s *Service) Owes(ctx context.Context, ident string) (bool, error) {
	j, err := s.records.Job(ctx, ident)
	return len(j.Sendable(s.Now())) > 0, err
}

// Deliver tries the next message of each of a job's callouts, if its time has come. A home calls it
// for each change to the job, each time on its own, so that a slow receiver delays no other.
//
// A try is recorded before it is made, which keeps others off it for a while, and its result
// after. A crash between the two leads to another try. Recording the result is itself a change,
// so it brings on the message that is next in line.
func (s *Service) Deliver(ctx context.Context, ident string) error {
	type try struct {
		index, attempt int
		message        callout.Message
		broken         error
	}
	var tries []try
	var now time.Time
	err := store.RetryOnConflict(ctx, func() error {
		old, err := s.records.Job(ctx, ident)
		if tries = nil; err != nil {
			return err
		}
		j := old.Job
		now = s.Now()
		sendable := j.Sendable(now)
		if len(sendable) == 0 {
			return nil
		}
		secrets, unopened := s.calloutSecretsOf(ctx, j)
		if unopened != nil && !errors.Is(unopened, seal.ErrUnreadable) {
			return unopened
		}
		for _, i := range sendable {
			message, broken := j.BeginDelivery(i, s.config.URL+"/jobs/"+ident, now)
			message.CalloutSecrets = secrets[j.Deliveries[i].Callout]
			tries = append(tries, try{i, j.Deliveries[i].Attempts, message, cmp.Or(unopened, broken)})
		}
		_, err = s.save(ctx, old, j)
		return err
	})
	if err != nil {
		return err
	}

	errs := make([]error, len(tries))
	var group sync.WaitGroup
	for n, t := range tries {
		group.Go(func() {
			result := callout.Result{Verdict: callout.Hopeless}
			// The time counts from before the try was recorded. After a slow write another sender may have gone on to the next message.
			switch t.message.Spent = s.Now().Sub(now); {
			case t.broken != nil:
				result.Error = t.broken.Error()
			case t.message.Spent >= callout.Timeout:
				result = callout.Result{Verdict: callout.Unheard, Error: "the planner was too slow to send it"}
			default:
				result = s.config.Send(ctx, t.message)
			}
			errs[n] = s.endDelivery(ctx, ident, t.index, t.attempt, result)
		})
	}
	group.Wait()
	return errors.Join(errs...)
}

// endDelivery goes on while the planner shuts down, so that a try which was cut short is repeated at once after a restart.
func (s *Service) endDelivery(ctx context.Context, ident string, index, attempt int, result callout.Result) error {
	ctx = context.WithoutCancel(ctx)
	return store.RetryOnConflict(ctx, func() error {
		old, err := s.records.Job(ctx, ident)
		if err != nil || old.Version == 0 {
			return err
		}
		j := old.Job
		j.EndDelivery(index, attempt, result, s.Now())
		if _, err = s.save(ctx, old, j); err == nil && j.Deliveries[index].State == document.DeliveryFailed {
			s.config.Log.WarnContext(ctx, "a callout was given up", "job", ident, "message", j.Deliveries[index].ID(ident))
		}
		return err
	})
}
