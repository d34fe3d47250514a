package ecs

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	ec2types "github.com/aws/aws-sdk-go-v2/service/ec2/types"
	"github.com/aws/aws-sdk-go-v2/service/ecs"
	"github.com/aws/aws-sdk-go-v2/service/ecs/types"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
)

// lagOfAWS is how long something new may be missing from AWS's own descriptions. After that, missing is gone.
const lagOfAWS = 5 * time.Minute

// sighting is what AWS shows of a task now.
type sighting struct {
	task     *types.Task
	instance *ec2types.Instance
	// These say that a task or an instance may exist, and not show yet.
	hiddenTask, hiddenInstance bool
}

func (r *Runner) sight(ctx context.Context, rec *record) (s sighting, _ error) {
	recent := time.Since(rec.Asked) < cmp.Or(r.Lag, lagOfAWS)
	if rec.OnInstance {
		found, err := r.instances(ctx, filter("tag:"+TaskTag, rec.id.String()))
		if err != nil {
			return s, err
		}
		if len(found) > 0 {
			s.instance = &found[0]
		}
		s.hiddenInstance = s.instance == nil && recent && (rec.Instance != "" || rec.Unsure)
	}

	arns := []string{rec.Task}
	if rec.Task == "" {
		if !rec.Unsure {
			return s, nil
		}
		listed, err := r.ECS.ListTasks(ctx, &ecs.ListTasksInput{Cluster: &r.Cluster, StartedBy: aws.String(rec.id.String())})
		if err != nil {
			return s, err
		}
		arns = listed.TaskArns
	}
	tasks, err := r.describe(ctx, arns)
	if len(tasks) > 0 {
		s.task = &tasks[0]
	}
	s.hiddenTask = s.task == nil && recent
	return s, err
}

// describe leaves out a task that ECS lists among its failures as missing.
func (r *Runner) describe(ctx context.Context, arns []string) ([]types.Task, error) {
	if len(arns) == 0 {
		return nil, nil
	}
	out, err := r.ECS.DescribeTasks(ctx, &ecs.DescribeTasksInput{Cluster: &r.Cluster, Tasks: arns})
	if err != nil {
		return nil, err
	}
	return out.Tasks, nil
}

func (s sighting) taskIsUp() bool {
	return s.hiddenTask || s.task != nil && !slices.Contains([]string{"STOPPED", "DELETED"}, aws.ToString(s.task.LastStatus))
}

// neverCameUp reports whether the user's container has stopped without running, so that the agent waits in vain.
func (s sighting) neverCameUp() bool {
	return s.task != nil && slices.ContainsFunc(s.task.Containers, func(c types.Container) bool {
		return aws.ToString(c.Name) == userContainer && aws.ToString(c.LastStatus) == "STOPPED" && strings.HasPrefix(aws.ToString(c.Reason), "Cannot")
	})
}

func (s sighting) instanceIs(states ...ec2types.InstanceStateName) bool {
	return s.instance != nil && slices.Contains(states, s.instance.State.Name)
}

// The states of an instance that can run a task, and of one that cannot but would stay for ever.
var (
	working = []ec2types.InstanceStateName{ec2types.InstanceStateNamePending, ec2types.InstanceStateNameRunning}
	halted  = []ec2types.InstanceStateName{ec2types.InstanceStateNameStopping, ec2types.InstanceStateNameStopped}
)

// Observe implements runner.Runner.
func (r *Runner) Observe(ctx context.Context, id runner.ID) (job.Observation, error) {
	rec, err := r.load(ctx, id)
	if err != nil || rec.version == 0 {
		return job.Observation{State: job.Absent}, err
	}
	s, err := r.sight(ctx, rec)
	if err != nil {
		return job.Observation{}, err
	}

	if rec.Task == "" && s.task != nil {
		// The answer to RunTask was lost. Once the task has stopped, it can no longer be found by its name.
		if err := r.amend(ctx, rec, func(rec *record) { rec.Task, rec.Unsure = aws.ToString(s.task.TaskArn), false }); err != nil {
			return job.Observation{}, err
		}
	}

	if s.pulled() {
		_ = r.withdrawLogin(ctx, rec) // the next look tries again, and so does Remove
	}

	seen := job.Observation{Detail: rec.Trouble, Failure: rec.Final}
	if s.task != nil {
		seen = verdict(*s.task, rec)
	}
	machineWorks := !rec.OnInstance || s.hiddenInstance || s.instanceIs(working...) || rec.Instance == "" && s.instance == nil
	if !machineWorks {
		seen.Detail = cmp.Or(rec.Trouble, "its instance ended"+stateReason(s.instance))
		if rec.FPGAImage != "" && rec.Task == "" && strings.Contains(seen.Detail, "InstanceInitiatedShutdown") {
			seen.Failure = document.StartFailed.Because("the instance gave up while it was loading the FPGA image %s; check that it exists, is for this chip, and is shared with this account", rec.FPGAImage)
		}
	} else if rec.Instance != "" && rec.Task == "" && !rec.Over && time.Since(rec.Asked) > r.JoinPatience {
		machineWorks, seen.Detail = false, "its instance did not join the cluster"
	}
	switch holds := s.hiddenInstance || s.instance != nil && !s.instanceIs(ec2types.InstanceStateNameTerminated) || !rec.OnInstance && s.taskIsUp(); {
	case machineWorks && !rec.Over && rec.Task == "":
		seen.State = job.Preparing
	case machineWorks && !rec.Over && s.taskIsUp() && !s.neverCameUp():
		seen.State = job.Busy
	case holds, rec.Private:
		seen.State = job.Spent
	default:
		seen.State = job.Gone
	}
	return seen, nil
}

func stateReason(instance *ec2types.Instance) string {
	if instance == nil || instance.StateReason == nil {
		return ""
	}
	return ": " + aws.ToString(instance.StateReason.Message)
}

// verdict reads the result from the user's container, found by its name. Its exit code counts
// only if it ended by itself: when ECS or we stop a task, that is the cause, not the code.
func verdict(task types.Task, rec *record) job.Observation {
	seen := job.Observation{Detail: cmp.Or(rec.Trouble, aws.ToString(task.StoppedReason))}
	for _, c := range task.Containers {
		switch reason := aws.ToString(c.Reason); {
		case aws.ToString(c.Name) != userContainer:
		case strings.Contains(reason, "OutOfMemory"):
			seen.Failure, seen.ExitCode = agentmsg.OutOfMemory(rec.Size), exitCode(c)
		case strings.Contains(reason, "CannotPullContainer") && blamesImage(reason):
			seen.Failure = document.BadImage.Because("image %s: %s", rec.Image.Reference, reason)
		case strings.Contains(reason, "CannotStartContainer"), strings.Contains(reason, "CannotCreateContainer"):
			seen.Failure = document.StartFailed.Because("the container could not be started: %s", reason)
		case reason != "":
			seen.Detail = reason
		case task.StopCode == "", task.StopCode == types.TaskStopCodeEssentialContainerExited:
			seen.ExitCode = exitCode(c)
		}
	}
	return seen
}

// blamesImage reports whether a pull failed for the image itself. Any other failure may pass, since the image was there at launch.
func blamesImage(reason string) bool {
	return slices.ContainsFunc([]string{"not found", "denied", "no space left", "extract layer", "register layer"}, func(sign string) bool {
		return strings.Contains(strings.ToLower(reason), sign)
	})
}

func exitCode(c types.Container) *int {
	if c.ExitCode == nil {
		return nil
	}
	return new(int(*c.ExitCode))
}
