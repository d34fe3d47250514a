package ecs

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	ec2types "github.com/aws/aws-sdk-go-v2/service/ec2/types"
	"github.com/aws/aws-sdk-go-v2/service/ecs/types"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
)

// Observe implements runner.Runner.
func (r *Runner) Observe(ctx context.Context, id runner.ID) (job.Observation, error) {
	rec, err := r.load(ctx, id)
	if err != nil {
		return job.Observation{}, err
	}
	if !rec.isStored() {
		return job.Observation{State: job.Absent}, nil
	}

	current, err := r.takeSnapshot(ctx, rec)
	if err != nil {
		return job.Observation{}, err
	}

	if rec.TaskARN == "" && current.task != nil {
		// The answer to RunTask was lost. The ARN must be saved now, because ECS cannot find a stopped task by its runner.ID.
		err := r.update(ctx, rec, func(rec *record) {
			rec.TaskARN = aws.ToString(current.task.TaskArn)
			rec.OutcomeUnknown = false
		})
		if err != nil {
			return job.Observation{}, err
		}
	}

	if current.userContainerIsRunning() {
		// The image has been pulled, so its login is no longer needed. After an error, the next Observe or Remove tries again.
		_ = r.deleteLogin(ctx, rec)
	}
	return r.interpret(rec, current), nil
}

// interpret combines a task's record with what AWS shows of the task.
func (r *Runner) interpret(rec *record, current snapshot) job.Observation {
	observation := job.Observation{Detail: rec.Refusal, Failure: rec.JobFailure}
	if current.task != nil {
		observation = taskResult(rec, current)
	}

	canContinue := !rec.Closed
	switch {
	case instanceHasEnded(rec, current):
		canContinue = false
		observation.Detail = cmp.Or(rec.Refusal, instanceEndDetail(current.instance))
		// userdata.sh powers the instance off if it cannot load the FPGA image.
		wasLoadingFPGA := rec.FPGAImage != "" && rec.TaskARN == ""
		poweredItselfOff := strings.Contains(observation.Detail, "InstanceInitiatedShutdown")
		if wasLoadingFPGA && poweredItselfOff {
			observation.Failure = document.StartFailed.Reasonf("the instance gave up while it was loading the FPGA image %s; "+
				"check that it exists, is for this chip, and is shared with this account", rec.FPGAImage)
		}
	case r.instanceIsOverdue(rec):
		canContinue = false
		observation.Detail = "its instance did not join the cluster"
	}

	observation.State = taskState(rec, current, canContinue)
	return observation
}

// taskState returns the state of a task. canContinue is false if the task is closed, or if its instance has ended or is overdue.
// A task that cannot go on is Spent while its Fargate task, its instance or its login's secret may still exist, and Gone after that.
func taskState(rec *record, current snapshot, canContinue bool) job.TaskState {
	if canContinue && rec.TaskARN == "" {
		return job.Preparing
	}
	if canContinue && current.taskIsActive() && !current.userContainerNeverStarted() {
		return job.Busy
	}

	usesFargate := !rec.NeedsInstance && current.taskIsActive()
	if usesFargate || current.instanceMayExist() || rec.MayHaveLogin {
		return job.Spent
	}
	return job.Gone
}

// instanceHasEnded reports whether the task has had an instance, and that instance can no longer run the task.
func instanceHasEnded(rec *record, current snapshot) bool {
	if !rec.NeedsInstance {
		return false
	}
	if current.instance == nil {
		return rec.InstanceID != "" && !current.instanceMayBeHidden
	}
	return !current.instanceIsIn(workingStates...)
}

// instanceIsOverdue reports whether the task has waited too long for its instance to join the cluster.
func (r *Runner) instanceIsOverdue(rec *record) bool {
	isWaiting := rec.InstanceID != "" && rec.TaskARN == "" && !rec.Closed
	return isWaiting && time.Since(rec.RequestedAt) > r.JoinTimeout
}

// instanceEndDetail tells the user that an instance has ended, with EC2's reason if there is one. The instance may be nil.
func instanceEndDetail(instance *ec2types.Instance) string {
	const detail = "its instance ended"
	if instance == nil || instance.StateReason == nil {
		return detail
	}
	return detail + ": " + aws.ToString(instance.StateReason.Message)
}

// taskResult returns what ECS says about the end of the user's container, which may not have ended yet. The snapshot must have a task.
func taskResult(rec *record, current snapshot) job.Observation {
	task := current.task
	container := current.userContainer()
	reason := aws.ToString(container.Reason)

	result := job.Observation{Detail: cmp.Or(rec.Refusal, aws.ToString(task.StoppedReason))}
	switch {
	case strings.Contains(reason, "OutOfMemory"):
		result.Failure = agentmsg.OutOfMemoryReason(rec.Size)
		result.ExitCode = exitCode(container)
	case strings.Contains(reason, "CannotPullContainer") && isImageAtFault(reason):
		result.Failure = document.BadImage.Reasonf("image %s: %s", rec.Image.Reference, reason)
	case strings.Contains(reason, "CannotStartContainer"), strings.Contains(reason, "CannotCreateContainer"):
		result.Failure = document.StartFailed.Reasonf("the container could not be started: %s", reason)
	case reason != "":
		result.Detail = reason
	// The stop code says why ECS stopped the task, and is empty until then. The essential container is the agent's.
	case task.StopCode == "", task.StopCode == types.TaskStopCodeEssentialContainerExited:
		// The exit code counts only if the container ended by itself. If ECS or the planner stopped the task, the code means nothing.
		result.ExitCode = exitCode(container)
	}
	return result
}

// isImageAtFault reports whether a pull failed because of the image itself.
// Any other failure may be temporary, since the image was in its registry when the task was launched.
func isImageAtFault(reason string) bool {
	reason = strings.ToLower(reason)
	for _, phrase := range []string{"not found", "denied", "no space left", "extract layer", "register layer"} {
		if strings.Contains(reason, phrase) {
			return true
		}
	}
	return false
}

func exitCode(container types.Container) *int {
	if container.ExitCode == nil {
		return nil
	}
	return new(int(*container.ExitCode))
}
