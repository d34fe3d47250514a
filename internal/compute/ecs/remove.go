package ecs

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ec2"
	"github.com/aws/aws-sdk-go-v2/service/ecs"

	"github.com/execplan/execplan/internal/execution/runner"
)

// Remove implements runner.Runner.
func (r *Runner) Remove(ctx context.Context, id runner.ID) error {
	rec, err := r.load(ctx, id)
	if err != nil {
		return err
	}
	if !rec.Closed {
		if err := r.update(ctx, rec, (*record).closeForRemoval); err != nil {
			return err
		}
	}

	current, err := r.takeSnapshot(ctx, rec)
	if err != nil {
		return err
	}

	// The login is deleted even if the task could not be stopped.
	stopErr := r.stop(ctx, current)
	loginErr := r.deleteLogin(ctx, rec)
	return errors.Join(stopErr, loginErr)
}

// closeForRemoval makes sure that nothing more is created for a task.
func (rec *record) closeForRemoval() {
	rec.Closed = true
	if rec.isStored() {
		return
	}

	// Nothing is known about this task. Storing a closed record stops a first launch that may be under way.
	// The two flags make takeSnapshot search both EC2 and ECS for anything that has the task's ID.
	rec.Until = time.Now() // The record expires recordRetention after this time.
	rec.NeedsInstance = true
	rec.OutcomeUnknown = true
}

// stop ends the instance and the task that a snapshot shows.
func (r *Runner) stop(ctx context.Context, current snapshot) error {
	if current.instanceIsIn(workingStates...) || current.instanceIsIn(haltedStates...) {
		input := &ec2.TerminateInstancesInput{InstanceIds: []string{*current.instance.InstanceId}}
		if _, err := r.EC2.TerminateInstances(ctx, input); err != nil {
			return err
		}
	}

	// The desired status is STOPPED once ECS has begun to stop the task.
	if current.task != nil && aws.ToString(current.task.DesiredStatus) != statusStopped {
		input := &ecs.StopTaskInput{Cluster: &r.Cluster, Task: current.task.TaskArn, Reason: aws.String("the planner ended the task")}
		if _, err := r.ECS.StopTask(ctx, input); err != nil {
			return err
		}
	}

	if current.instance == nil {
		return nil
	}
	return r.deregisterInstance(ctx, *current.instance.InstanceId)
}

// List implements runner.Runner. Even when it fails, it returns the tasks that it has found so far.
func (r *Runner) List(ctx context.Context) ([]runner.ID, error) {
	ids, err := r.listTasksInCluster(ctx)
	if err != nil {
		return ids, err
	}

	instances, err := r.findInstances(ctx, ec2Filter("instance-state-name", "pending", "running", "stopping", "stopped"))
	if err != nil {
		return ids, err
	}
	for _, instance := range instances {
		id, isOurs := taskFromTags(instance)
		if isOurs && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids, nil
}

func (r *Runner) listTasksInCluster(ctx context.Context) ([]runner.ID, error) {
	pages := ecs.NewListTasksPaginator(r.ECS, &ecs.ListTasksInput{Cluster: &r.Cluster})

	var ids []runner.ID
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return ids, err
		}
		tasks, err := r.describeTasks(ctx, page.TaskArns)
		if err != nil {
			return ids, err
		}

		for _, task := range tasks {
			id, isOurs := runner.ParseID(aws.ToString(task.StartedBy))
			if isOurs && !slices.Contains(ids, id) {
				ids = append(ids, id)
			}
		}
	}
	return ids, nil
}
