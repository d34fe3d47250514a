package control

import (
	"context"
	"crypto/subtle"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// Trigger handles a call to one of a job's triggers. The caller does not sign in: knowing the trigger's secret key is enough.
// fields are the names and values that the caller has sent, which the trigger's conditions test.
//
// The call may race with another change to the job, such as a cancel, or its latest start passing. Each change is written
// only if the job's version is still the version that was read. So the later write fails, and is tried again on the updated job.
func (s *Service) Trigger(ctx context.Context, ident, key string, fields map[string]string) (document.TriggerReply, error) {
	var reply document.TriggerReply
	err := store.RetryOnConflict(ctx, func() error {
		old, index, err := s.findTrigger(ctx, ident, key)
		if err != nil {
			return err
		}
		next := old.Job
		reply, err = next.Trigger(index, fields, s.jobs.Now())
		if err != nil {
			return err
		}
		if _, err := s.jobs.Save(ctx, old, next); err != nil {
			return err
		}
		if reply.Changed {
			// No user has signed in, so the audit log names the trigger as the user.
			s.jobs.Audit(ctx, reply.Action, "trigger "+next.Request.Triggers[index].Name, &next)
		}
		return nil
	})
	return reply, err
}

// findTrigger returns the job that ident names, and the index of the trigger whose secret key equals key.
// An unknown job and a wrong key get the same refusal, so that a caller without the key learns nothing.
func (s *Service) findTrigger(ctx context.Context, ident, key string) (jobstore.Job, int, error) {
	entry, err := s.jobs.Find(ctx, ident)
	if err != nil && fault.CodeOf(err) != fault.NotFound {
		return jobstore.Job{}, 0, err
	}
	// For an unknown job, entry is zero and has no keys, so the loop finds nothing.
	for index, triggerKey := range entry.TriggerKeys {
		if subtle.ConstantTimeCompare([]byte(triggerKey), []byte(key)) == 1 {
			return entry.Job, index, nil
		}
	}
	return jobstore.Job{}, 0, fault.New(fault.NotFound, "there is no such trigger")
}
