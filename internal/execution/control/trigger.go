package control

import (
	"context"
	"crypto/subtle"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// Trigger handles a call to one of a job's triggers. The trigger's key is all the proof that the caller needs.
//
// The call is judged and recorded in one write, under the job's version. So when it races with a cancel, or with the end
// of the start range, one of the two conflicts and is judged again after the other.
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
			s.jobs.Audit(ctx, reply.Action, "trigger "+next.Request.Triggers[index].Name, &next)
		}
		return nil
	})
	return reply, err
}

// findTrigger returns a job, and the index of its trigger that has a key.
// An unknown job and a wrong key get the same refusal, so that a caller without the key learns nothing.
func (s *Service) findTrigger(ctx context.Context, ident, key string) (jobstore.Job, int, error) {
	entry, err := s.jobs.Find(ctx, ident)
	if err != nil && fault.CodeOf(err) != fault.NotFound {
		return jobstore.Job{}, 0, err
	}
	for index, triggerKey := range entry.TriggerKeys {
		if subtle.ConstantTimeCompare([]byte(triggerKey), []byte(key)) == 1 {
			return entry.Job, index, nil
		}
	}
	return jobstore.Job{}, 0, fault.New(fault.NotFound, "there is no such trigger")
}
