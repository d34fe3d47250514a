package ecs

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// createTimeout limits a call to AWS that creates something.
	createTimeout = 20 * time.Second
	// leaseDuration is how long a caller has the sole right to make such a call. It must be safely longer than createTimeout.
	leaseDuration = 30 * time.Second
)

// Launch implements runner.Runner. A task on Fargate needs one call of Launch. A task on EC2 needs several calls: the first
// launches the instance, and a later call runs the task, once the instance has joined the cluster.
func (r *Runner) Launch(ctx context.Context, task runner.Task) error {
	rec, err := r.load(ctx, task.ID)
	if err != nil {
		return err
	}
	if !rec.mayCreate() {
		return nil
	}

	if !rec.isStored() {
		rec.Until = task.Until
		rec.Size = task.Terms.Max
		rec.NeedsInstance = task.Terms.Device.Count > 0
		rec.FPGAImage = task.FPGAImage
		rec.Image, err = r.pinImage(ctx, task.Container)
		if err != nil {
			return r.refuseImage(ctx, rec, task.Container, err)
		}
	}

	if !rec.NeedsInstance {
		return r.launchTask(ctx, task, rec, "")
	}
	if rec.InstanceID == "" {
		return r.create(ctx, rec, func(ctx context.Context) (created, error) {
			return r.runInstance(ctx, task, rec)
		})
	}
	return r.launchTaskOnInstance(ctx, task, rec)
}

// launchTaskOnInstance runs the task on its instance. It does nothing if the instance is still booting.
func (r *Runner) launchTaskOnInstance(ctx context.Context, task runner.Task, rec *record) error {
	isReady, err := r.isInstanceReady(ctx, rec.InstanceID)
	if err != nil {
		return err
	}
	if !isReady {
		return nil
	}
	if !task.Serves {
		return r.launchTask(ctx, task, rec, "")
	}

	// The agent is on Docker's bridge network, and cannot see the instance's address.
	// So we tell the agent the address at which notebookproxy.Proxy can reach it.
	instances, err := r.findInstances(ctx, ec2Filter("instance-id", rec.InstanceID))
	if err != nil {
		return err
	}
	if len(instances) == 0 {
		return nil // EC2 does not show the instance yet.
	}
	agentAddress := fmt.Sprintf("%s:%d", aws.ToString(instances[0].PrivateIpAddress), notebookPort)
	return r.launchTask(ctx, task, rec, agentAddress)
}

// launchTask makes the task's login secret and its definition, and runs the task. agentAddress is empty, except for an interactive
// notebook on an instance.
func (r *Runner) launchTask(ctx context.Context, task runner.Task, rec *record, agentAddress string) error {
	if task.Container.Login != nil && rec.LoginARN == "" {
		err := r.storeLogin(ctx, rec, task.Container.Login)
		// storeLogin may have loaded a newer record, which shows that another caller has launched or closed the task, or holds the lease.
		if !rec.mayCreate() {
			return err
		}
		if err != nil {
			return r.closeIfRefused(ctx, rec, err)
		}
	}

	definitionARN, err := r.ensureDefinition(ctx, task, rec)
	if err != nil {
		return r.closeIfRefused(ctx, rec, err)
	}

	return r.create(ctx, rec, func(ctx context.Context) (created, error) {
		return r.runTask(ctx, task, definitionARN, rec.InstanceID, agentAddress)
	})
}

// closeIfRefused handles an error from a step before RunTask. It records a refusal as if RunTask itself had been refused.
func (r *Runner) closeIfRefused(ctx context.Context, rec *record, err error) error {
	if !isRefusal(err) {
		return err
	}
	// The function that create gets here makes no call to AWS. It only returns err, so that create records the refusal.
	return r.create(ctx, rec, func(context.Context) (created, error) {
		return created{}, err
	})
}

// created is what one call to AWS has created: either an instance or a task.
type created struct {
	instanceID string
	taskARN    string
}

// create makes a call to AWS that creates something, and records the outcome.
//
// It first takes a lease, so that two callers cannot make the call at once. Otherwise one of them could be refused and
// move on to the next attempt, in another zone, while the other got an instance.
func (r *Runner) create(ctx context.Context, rec *record, call func(context.Context) (created, error)) error {
	earlierOutcomeUnknown := rec.OutcomeUnknown
	rec.RequestedAt = time.Now()
	rec.LeasedUntil = rec.RequestedAt.Add(leaseDuration)
	rec.OutcomeUnknown = true
	err := r.save(ctx, rec)
	if errors.Is(err, store.ErrConflict) {
		return nil // Another caller has changed the record first, to take the lease or to close the task.
	}
	if err != nil {
		return err
	}

	callCtx, cancel := context.WithTimeout(ctx, createTimeout)
	result, callErr := call(callCtx)
	cancel()

	err = r.update(ctx, rec, func(rec *record) {
		rec.LeasedUntil = time.Time{}
		if callErr != nil {
			rec.noteFailure(callErr, earlierOutcomeUnknown)
		} else {
			rec.noteSuccess(result)
		}
	})
	if err != nil {
		return errors.Join(callErr, err)
	}
	if !isRefusal(callErr) {
		return callErr
	}

	if rec.InstanceID != "" || rec.OutcomeUnknown || rec.MayHaveLogin {
		// Some part of the task may still exist, so it is too early for another attempt. Observe will tell when the task is Gone.
		return nil
	}
	return &runner.RefusedError{Cause: errors.New(rec.Refusal)}
}

func (rec *record) noteSuccess(result created) {
	rec.OutcomeUnknown = false
	if result.instanceID != "" {
		rec.InstanceID = result.instanceID
	} else {
		rec.TaskARN = result.taskARN
	}
}

// noteFailure records a call that has failed.
//
// A refusal proves that this call created nothing, but it proves nothing about an earlier call whose answer was lost.
// A refusal always closes the task.
// But after a lost answer, the task is not Gone until AWS has had time to show whatever the earlier call created.
func (rec *record) noteFailure(err error, earlierOutcomeUnknown bool) {
	refused := isRefusal(err)
	createdNothing := refused || isThrottling(err)
	rec.OutcomeUnknown = earlierOutcomeUnknown || !createdNothing

	if refused {
		rec.Closed = true
		rec.Refusal = refusalText(err)
	}
}
