package ecs

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ecs"
	"github.com/aws/aws-sdk-go-v2/service/ecs/types"

	"github.com/execplan/execplan/internal/compute/entrypoint"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/runner"
)

// runTask asks ECS to run the task on an instance or, if instanceID is empty, on Fargate.
func (r *Runner) runTask(ctx context.Context, task runner.Task, definitionARN, instanceID, agentAddress string) (created, error) {
	input := &ecs.RunTaskInput{
		Cluster:        &r.Cluster,
		TaskDefinition: &definitionARN,
		ClientToken:    aws.String(task.String()),
		// StartedBy is a free label by which ECS can list tasks. It holds the task's runner.ID, as the client token does.
		StartedBy: aws.String(task.String()),
		Overrides: agentOverrides(task, agentAddress),
	}

	if instanceID == "" {
		input.LaunchType = types.LaunchTypeFargate
		input.NetworkConfiguration = &types.NetworkConfiguration{AwsvpcConfiguration: &types.AwsVpcConfiguration{
			Subnets:        r.Subnets,
			SecurityGroups: []string{r.SecurityGroup},
			AssignPublicIp: types.AssignPublicIpEnabled, // The stack has no NAT gateway, so only a public address reaches the internet.
		}}
		r.setFargateDisks(input, task)
	} else {
		input.LaunchType = types.LaunchTypeEc2
		input.PlacementConstraints = []types.PlacementConstraint{{
			Type:       types.PlacementConstraintTypeMemberOf,
			Expression: aws.String(instanceQuery(instanceID)),
		}}
	}

	// The SDK must not retry. A refusal proves that nothing was created only if there was no earlier try.
	output, err := r.ECS.RunTask(ctx, input, func(options *ecs.Options) { options.RetryMaxAttempts = 1 })

	// A conflict means that this client token has made a task before, with parameters that a deployment has since changed.
	conflict, isConflict := errors.AsType[*types.ConflictException](err)
	if isConflict && len(conflict.ResourceIds) > 0 {
		return created{taskARN: conflict.ResourceIds[0]}, nil
	}
	if err != nil {
		return created{}, err
	}
	if len(output.Tasks) == 0 {
		return created{}, noTaskError(output.Failures)
	}
	return created{taskARN: aws.ToString(output.Tasks[0].TaskArn)}, nil
}

// agentOverrides give the agent its credentials, and also agentAddress unless that is empty.
// Overrides are ECS's settings for one run of a task, on top of the task's definition.
// The user's command and environment are not in the overrides, whose size ECS limits. The agent gets both from the planner instead.
func agentOverrides(task runner.Task, agentAddress string) *types.TaskOverride {
	credentials := agentmsg.Credentials{Job: task.Job, Attempt: task.Attempt, Token: task.Token}
	environment := []types.KeyValuePair{variable(entrypoint.CredentialsVariable, asJSON(credentials))}
	if agentAddress != "" {
		environment = append(environment, variable(entrypoint.AddressVariable, agentAddress))
	}

	return &types.TaskOverride{
		ContainerOverrides: []types.ContainerOverride{{Name: aws.String(agentContainer), Environment: environment}},
	}
}

// noTaskError returns errNoTask, with the reason that ECS gave, if it gave one.
func noTaskError(failures []types.Failure) error {
	if len(failures) == 0 {
		return errNoTask
	}
	reason := aws.ToString(failures[0].Reason) + " " + aws.ToString(failures[0].Detail)
	return fmt.Errorf("%w: %s", errNoTask, strings.TrimSpace(reason))
}

// describeTasks returns the tasks with these ARNs. It leaves out any that ECS reports as missing.
func (r *Runner) describeTasks(ctx context.Context, arns []string) ([]types.Task, error) {
	if len(arns) == 0 {
		return nil, nil
	}
	output, err := r.ECS.DescribeTasks(ctx, &ecs.DescribeTasksInput{Cluster: &r.Cluster, Tasks: arns})
	if err != nil {
		return nil, err
	}
	return output.Tasks, nil
}
