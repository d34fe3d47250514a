package ecs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/service/ecs"
	"github.com/aws/aws-sdk-go-v2/service/ecs/types"
	"github.com/aws/smithy-go"

	"github.com/execplan/execplan/internal/compute/entrypoint"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// askPatience bounds a call that creates something. lease is safely longer.
	askPatience = 20 * time.Second
	lease       = 30 * time.Second
	// registryPatience bounds the lookup of an image, so that a user's slow registry holds nobody else up for long.
	registryPatience = 15 * time.Second
)

// Launch implements runner.Runner.
func (r *Runner) Launch(ctx context.Context, task runner.Task) error {
	rec, err := r.load(ctx, task.ID)
	if err != nil || rec.Over || rec.Task != "" || time.Now().Before(rec.Lease) {
		return err
	}
	if rec.version == 0 {
		rec.Until, rec.Size, rec.OnInstance, rec.FPGAImage = task.Until, task.Terms.Max, task.Terms.Device.Count > 0, task.FPGAImage
		if rec.Image, err = r.resolve(ctx, task.Container); err != nil {
			return r.refuseImage(ctx, rec, task.Container, err)
		}
	}

	switch {
	case rec.OnInstance && rec.Instance == "":
		return r.ask(ctx, rec, func(ctx context.Context) (func(*record), error) { return r.runInstance(ctx, task, rec) })
	case rec.OnInstance:
		if ready, err := r.isReady(ctx, rec.Instance); !ready {
			return err // it is still booting
		}
	}
	var address string
	if rec.OnInstance && task.Serves {
		found, err := r.instances(ctx, filter("instance-id", rec.Instance))
		if len(found) == 0 {
			return err
		}
		address = fmt.Sprintf("%s:%d", aws.ToString(found[0].PrivateIpAddress), notebookPort)
	}
	var definition string
	var undefined error
	if task.Container.Login != nil && rec.Login == "" {
		undefined = r.depositLogin(ctx, rec, task.Container.Login)
		if rec.Over || rec.Task != "" || time.Now().Before(rec.Lease) {
			return undefined // someone else has got further with it
		}
	}
	if undefined == nil {
		definition, undefined = r.define(ctx, task, rec)
	}
	if undefined != nil && !isRefusal(undefined) {
		return undefined
	}
	return r.ask(ctx, rec, func(ctx context.Context) (func(*record), error) {
		if undefined != nil {
			return nil, undefined
		}
		return r.runTask(ctx, task, definition, rec.Instance, address)
	})
}

func asJSON(v any) string {
	text, _ := json.Marshal(v) // of plain structs
	return string(text)
}

// ask makes a call that creates something, and records what came of it.
//
// The lease keeps two callers from asking at once. Otherwise one could be refused and
// move on to the next attempt, in another zone, while the other got an instance.
func (r *Runner) ask(ctx context.Context, rec *record, call func(context.Context) (note func(*record), _ error)) error {
	wasUnsure := rec.Unsure
	rec.Asked, rec.Lease, rec.Unsure = time.Now(), time.Now().Add(lease), true
	if err := r.save(ctx, rec); errors.Is(err, store.ErrConflict) {
		return nil // someone else is asking
	} else if err != nil {
		return err
	}

	asking, cancel := context.WithTimeout(ctx, askPatience)
	note, failure := call(asking)
	cancel()
	// A refusal says nothing of an earlier call whose answer was lost. It ends the task all the
	// same, but then the task is not Gone until whatever that call made has had time to show.
	refused := isRefusal(failure)
	madeNothing := refused || isThrottle(failure)
	err := r.amend(ctx, rec, func(rec *record) {
		rec.Lease, rec.Unsure = time.Time{}, failure != nil && (wasUnsure || !madeNothing)
		if failure == nil {
			note(rec)
		} else if refused {
			rec.Over, rec.Trouble = true, plainly(failure)
		}
	})
	switch {
	case err != nil, !refused:
		return errors.Join(failure, err)
	case rec.Instance != "", rec.Unsure, rec.Private:
		return nil // something may still be up, so Observe must tell when it is Gone
	}
	return &runner.RefusedError{Cause: errors.New(rec.Trouble)}
}

// errNoTask is a RunTask that was answered with 200 and a list of failures.
var errNoTask = errors.New("ECS did not start the task")

// isRefusal reports whether AWS has said no. Throttling and its own faults may pass, and are tried again with the same token.
func isRefusal(err error) bool {
	said, ok := errors.AsType[smithy.APIError](err)
	switch {
	case errors.Is(err, errNoTask), errors.Is(err, errNoTemplate):
		return true
	case !ok, isThrottle(err), strings.Contains(said.ErrorMessage(), "Too many concurrent attempts"): // to register one definition
		return false
	}
	return lacksCapacity(said) || !retry.IsErrorRetryables(retry.DefaultRetryables).IsErrorRetryable(err).Bool()
}

func isThrottle(err error) bool {
	return err != nil && retry.IsErrorThrottles(retry.DefaultThrottles).IsErrorThrottle(err).Bool()
}

func lacksCapacity(said smithy.APIError) bool {
	return strings.HasPrefix(said.ErrorCode(), "Insufficient")
}

func plainly(err error) string {
	if said, ok := errors.AsType[smithy.APIError](err); ok {
		return said.ErrorCode() + ": " + said.ErrorMessage()
	}
	return err.Error()
}

// runTask runs the task on the instance or, with none, on Fargate. It passes only the agent's badge and address
// as overrides. The agent asks the planner for the command and the environment, which therefore never meet ECS's limit on overrides.
func (r *Runner) runTask(ctx context.Context, task runner.Task, definition, instance, address string) (func(*record), error) {
	badge := agentmsg.Credentials{Job: task.Job, Attempt: task.Attempt, Token: task.Token}
	in := &ecs.RunTaskInput{
		Cluster: &r.Cluster, TaskDefinition: &definition, ClientToken: aws.String(task.String()), StartedBy: aws.String(task.String()),
		Overrides: &types.TaskOverride{ContainerOverrides: []types.ContainerOverride{{
			Name: aws.String(agentContainer), Environment: variables(entrypoint.BadgeVariable, asJSON(badge)),
		}}},
	}
	if agent := &in.Overrides.ContainerOverrides[0]; address != "" {
		agent.Environment = append(agent.Environment, variables(entrypoint.AddressVariable, address)...)
	}
	if instance == "" {
		in.LaunchType = types.LaunchTypeFargate
		r.sizeFargate(in, task)
		in.NetworkConfiguration = &types.NetworkConfiguration{AwsvpcConfiguration: &types.AwsVpcConfiguration{
			Subnets: r.Subnets, SecurityGroups: []string{r.SecurityGroup},
			AssignPublicIp: types.AssignPublicIpEnabled, // there is no NAT gateway
		}}
	} else {
		in.LaunchType = types.LaunchTypeEc2
		in.PlacementConstraints = []types.PlacementConstraint{{Type: types.PlacementConstraintTypeMemberOf, Expression: aws.String(isInstance(instance))}}
	}

	out, err := r.ECS.RunTask(ctx, in, withoutRetries)
	var arn string
	switch conflict, repeated := errors.AsType[*types.ConflictException](err); {
	case repeated && len(conflict.ResourceIds) > 0:
		arn = conflict.ResourceIds[0] // the token made a task before, with parameters that a deployment has since changed
	case err != nil:
		return nil, err
	case len(out.Tasks) > 0:
		arn = aws.ToString(out.Tasks[0].TaskArn)
	case len(out.Failures) > 0:
		return nil, fmt.Errorf("%w: %s", errNoTask, strings.TrimSpace(aws.ToString(out.Failures[0].Reason)+" "+aws.ToString(out.Failures[0].Detail)))
	default:
		return nil, errNoTask
	}
	return func(rec *record) { rec.Task = arn }, nil
}

// withoutRetries makes a refusal the answer to the only call, so that it proves that nothing was made.
func withoutRetries(o *ecs.Options) { o.RetryMaxAttempts = 1 }
