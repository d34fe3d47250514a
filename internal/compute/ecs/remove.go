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
	if err == nil && !rec.Over {
		err = r.amend(ctx, rec, func(rec *record) {
			if rec.Over = true; rec.version == 0 {
				// This stops a first launch that is under way, and has anything of that name looked for.
				rec.Until, rec.OnInstance, rec.Unsure = time.Now(), true, true
			}
		})
	}
	if err != nil {
		return err
	}
	s, err := r.sight(ctx, rec)
	if err != nil {
		return err
	}
	if s.instanceIs(slices.Concat(working, halted)...) {
		_, err = r.EC2.TerminateInstances(ctx, &ec2.TerminateInstancesInput{InstanceIds: []string{*s.instance.InstanceId}})
	}
	if err == nil && s.task != nil && aws.ToString(s.task.DesiredStatus) != "STOPPED" {
		_, err = r.ECS.StopTask(ctx, &ecs.StopTaskInput{Cluster: &r.Cluster, Task: s.task.TaskArn, Reason: aws.String("the planner ended the task")})
	}
	if err == nil && s.instance != nil {
		err = r.deregister(ctx, *s.instance.InstanceId)
	}
	return errors.Join(err, r.withdrawLogin(ctx, rec))
}

// List implements runner.Runner.
func (r *Runner) List(ctx context.Context) ([]runner.ID, error) {
	var ids []runner.ID
	add := func(id runner.ID, ours bool) {
		if ours && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	for pages := ecs.NewListTasksPaginator(r.ECS, &ecs.ListTasksInput{Cluster: &r.Cluster}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return ids, err
		}
		tasks, err := r.describe(ctx, page.TaskArns)
		if err != nil {
			return ids, err
		}
		for _, task := range tasks {
			add(runner.ParseID(aws.ToString(task.StartedBy)))
		}
	}
	instances, err := r.instances(ctx, filter("instance-state-name", "pending", "running", "stopping", "stopped"))
	for _, instance := range instances {
		add(taskOn(instance))
	}
	return ids, err
}
