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
)

// defaultLag is how long a new task or instance may be missing from AWS's answers. If it is missing for longer, it counts as gone.
const defaultLag = 5 * time.Minute

// The statuses of ECS's tasks and containers.
const (
	statusRunning = "RUNNING"
	statusStopped = "STOPPED"
	statusDeleted = "DELETED"
)

var (
	// workingStates are the states of an instance that can run a task, now or soon.
	workingStates = []ec2types.InstanceStateName{ec2types.InstanceStateNamePending, ec2types.InstanceStateNameRunning}
	// haltedStates are the states of an instance that cannot run a task, but that stays until it is terminated.
	haltedStates = []ec2types.InstanceStateName{ec2types.InstanceStateNameStopping, ec2types.InstanceStateNameStopped}
)

// snapshot is what AWS shows of one task at one moment.
type snapshot struct {
	// task and instance are nil if AWS does not show them.
	task     *types.Task
	instance *ec2types.Instance
	// These are set if AWS does not show the task or the instance, but the request to create it is so recent that it may exist anyway.
	taskMayBeHidden     bool
	instanceMayBeHidden bool
}

func (r *Runner) takeSnapshot(ctx context.Context, rec *record) (snapshot, error) {
	var current snapshot
	isWithinLag := time.Since(rec.RequestedAt) < cmp.Or(r.Lag, defaultLag)

	if rec.NeedsInstance {
		instances, err := r.findInstances(ctx, ec2Filter("tag:"+TaskTag, rec.id.String()))
		if err != nil {
			return snapshot{}, err
		}
		if len(instances) > 0 {
			current.instance = &instances[0]
		}
		mayHaveInstance := rec.InstanceID != "" || rec.OutcomeUnknown
		current.instanceMayBeHidden = current.instance == nil && mayHaveInstance && isWithinLag
	}

	mayHaveTask := rec.TaskARN != "" || rec.OutcomeUnknown
	if mayHaveTask {
		tasks, err := r.findTasks(ctx, rec)
		if err != nil {
			return snapshot{}, err
		}
		if len(tasks) > 0 {
			current.task = &tasks[0]
		}
		current.taskMayBeHidden = current.task == nil && isWithinLag
	}
	return current, nil
}

// findTasks looks a record's task up by its ARN or, if the ARN is not known, by its runner.ID.
func (r *Runner) findTasks(ctx context.Context, rec *record) ([]types.Task, error) {
	if rec.TaskARN != "" {
		return r.describeTasks(ctx, []string{rec.TaskARN})
	}

	output, err := r.ECS.ListTasks(ctx, &ecs.ListTasksInput{Cluster: &r.Cluster, StartedBy: aws.String(rec.id.String())})
	if err != nil {
		return nil, err
	}
	return r.describeTasks(ctx, output.TaskArns)
}

// taskIsActive reports whether the task may be starting, running or stopping.
func (s snapshot) taskIsActive() bool {
	if s.task == nil {
		return s.taskMayBeHidden
	}
	status := aws.ToString(s.task.LastStatus)
	return status != statusStopped && status != statusDeleted
}

// instanceIsIn reports whether AWS shows the instance, and shows it in one of these states.
func (s snapshot) instanceIsIn(states ...ec2types.InstanceStateName) bool {
	return s.instance != nil && slices.Contains(states, s.instance.State.Name)
}

// instanceMayExist reports whether there may be an instance that is not yet terminated.
func (s snapshot) instanceMayExist() bool {
	if s.instance == nil {
		return s.instanceMayBeHidden
	}
	return !s.instanceIsIn(ec2types.InstanceStateNameTerminated)
}

// userContainer returns the user's container. If AWS does not show that container, the result has no status and no reason.
func (s snapshot) userContainer() types.Container {
	if s.task == nil {
		return types.Container{}
	}
	for _, container := range s.task.Containers {
		if aws.ToString(container.Name) == userContainer {
			return container
		}
	}
	return types.Container{}
}

func (s snapshot) userContainerIsRunning() bool {
	return aws.ToString(s.userContainer().LastStatus) == statusRunning
}

// userContainerNeverStarted reports whether the user's container has stopped without having run. The agent then waits in vain.
func (s snapshot) userContainerNeverStarted() bool {
	container := s.userContainer()
	// ECS's reasons for this are CannotPullContainerError, CannotStartContainerError and the like.
	return aws.ToString(container.LastStatus) == statusStopped && strings.HasPrefix(aws.ToString(container.Reason), "Cannot")
}
