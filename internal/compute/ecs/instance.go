package ecs

import (
	"context"
	_ "embed" // for bootScript
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ec2"
	ec2types "github.com/aws/aws-sdk-go-v2/service/ec2/types"
	"github.com/aws/aws-sdk-go-v2/service/ecs"
	"github.com/aws/aws-sdk-go-v2/service/ecs/types"
	"github.com/kballard/go-shellquote"

	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
)

// bootScript prepares a new instance for its task. EC2 calls such a script the instance's user data.
//
//go:embed userdata.sh
var bootScript string

// runInstance asks EC2 for the task's instance.
func (r *Runner) runInstance(ctx context.Context, task runner.Task, rec *record) (created, error) {
	template, ok := r.Templates[task.Terms.Platform.Pool]
	if !ok {
		return created{}, errNoTemplate
	}

	subnet, instanceType := r.placement(task)
	tags := []ec2types.Tag{
		{Key: aws.String(StackTag), Value: &r.Stack},
		{Key: aws.String(TaskTag), Value: aws.String(task.String())},
	}
	input := &ec2.RunInstancesInput{
		MinCount:       aws.Int32(1),
		MaxCount:       aws.Int32(1),
		ClientToken:    aws.String(task.String()),
		LaunchTemplate: &ec2types.LaunchTemplateSpecification{LaunchTemplateId: &template.ID, Version: &template.Version},
		InstanceType:   ec2types.InstanceType(instanceType),
		NetworkInterfaces: []ec2types.InstanceNetworkInterfaceSpecification{{
			DeviceIndex:              aws.Int32(0),
			SubnetId:                 &subnet,
			Groups:                   []string{r.SecurityGroup},
			AssociatePublicIpAddress: aws.Bool(true),
			DeleteOnTermination:      aws.Bool(true),
		}},
		BlockDeviceMappings: rootVolume(task),
		UserData:            aws.String(base64.StdEncoding.EncodeToString([]byte(r.userData(task, rec)))),
		TagSpecifications: []ec2types.TagSpecification{
			{ResourceType: ec2types.ResourceTypeInstance, Tags: tags},
			{ResourceType: ec2types.ResourceTypeVolume, Tags: tags},
		},
	}

	// The SDK must not retry. A refusal proves that nothing was created only if there was no earlier try.
	output, err := r.EC2.RunInstances(ctx, input, func(options *ec2.Options) { options.RetryMaxAttempts = 1 })
	if err != nil {
		return created{}, err
	}
	if len(output.Instances) == 0 {
		return created{}, errors.New("EC2 answered with no instance")
	}
	return created{instanceID: aws.ToString(output.Instances[0].InstanceId)}, nil
}

// placement chooses the subnet and the instance type for a task. On EC2, the shapes in a task's terms are instance types.
// Each subnet is in a different availability zone.
// A job's attempts try each zone in turn, and then do the same with the next instance type.
// One attempt must never try two zones, because the same client token in another zone could launch a second instance.
func (r *Runner) placement(task runner.Task) (subnet, instanceType string) {
	instanceTypes := slices.Concat([]string{task.Terms.Platform.Shape}, task.Terms.SpareShapes)
	earlierAttempts := task.Attempt - 1
	finishedRounds := earlierAttempts / len(r.Subnets)
	return r.Subnets[earlierAttempts%len(r.Subnets)], instanceTypes[finishedRounds%len(instanceTypes)]
}

// userData returns the script that an instance runs when it boots.
// The script is bootScript, with the assignments of its variables inserted after the "#!" line.
func (r *Runner) userData(task runner.Task, rec *record) string {
	fpgaCount := 0
	if task.Terms.Device.Type.Family() == document.GenericFPGA {
		fpgaCount = task.Terms.Device.Count
	}

	interpreterLine, body, _ := strings.Cut(bootScript, "\n")
	lines := []string{
		interpreterLine,
		"CLUSTER=" + shellquote.Join(r.Cluster),
		fmt.Sprintf("DEADLINE=%d", rec.Until.Unix()),
		// A task gets an instance only for an accelerator, so an instance without FPGAs has GPUs.
		fmt.Sprintf("GPU=%t", fpgaCount == 0),
		fmt.Sprintf("FPGAS=%d", fpgaCount),
		"FPGA_IMAGE=" + shellquote.Join(task.FPGAImage),
		body,
	}
	return strings.Join(lines, "\n")
}

// instanceQuery returns the expression that selects one instance, in ECS's cluster query language.
func instanceQuery(instanceID string) string {
	return "ec2InstanceId == '" + instanceID + "'"
}

// containerInstanceARNs returns the ARNs by which the cluster knows an instance. The list is empty until the instance has joined.
func (r *Runner) containerInstanceARNs(ctx context.Context, instanceID string) ([]string, error) {
	output, err := r.ECS.ListContainerInstances(ctx, &ecs.ListContainerInstancesInput{
		Cluster: &r.Cluster,
		Filter:  aws.String(instanceQuery(instanceID)),
	})
	if err != nil {
		return nil, err
	}
	return output.ContainerInstanceArns, nil
}

// isInstanceReady reports whether an instance has joined the cluster, and can take a task.
func (r *Runner) isInstanceReady(ctx context.Context, instanceID string) (bool, error) {
	arns, err := r.containerInstanceARNs(ctx, instanceID)
	if err != nil {
		return false, err
	}
	if len(arns) == 0 {
		return false, nil
	}

	input := &ecs.DescribeContainerInstancesInput{Cluster: &r.Cluster, ContainerInstances: arns}
	output, err := r.ECS.DescribeContainerInstances(ctx, input)
	if err != nil {
		return false, err
	}
	isReady := slices.ContainsFunc(output.ContainerInstances, func(instance types.ContainerInstance) bool {
		// This agent is AWS's own ECS agent on the instance, and not the job's agent.
		return instance.AgentConnected && aws.ToString(instance.Status) == "ACTIVE"
	})
	return isReady, nil
}

// deregisterInstance takes an instance out of the cluster.
// ECS does not do so itself if AWS's own agent on the instance was disconnected when the instance ended.
// A cluster that still has such an instance cannot be deleted.
func (r *Runner) deregisterInstance(ctx context.Context, instanceID string) error {
	arns, err := r.containerInstanceARNs(ctx, instanceID)
	if err != nil {
		return err
	}
	if len(arns) == 0 {
		return nil
	}

	_, err = r.ECS.DeregisterContainerInstance(ctx, &ecs.DeregisterContainerInstanceInput{
		Cluster:           &r.Cluster,
		ContainerInstance: &arns[0],
		Force:             aws.Bool(true),
	})
	return err
}

func ec2Filter(name string, values ...string) ec2types.Filter {
	return ec2types.Filter{Name: &name, Values: values}
}

// findInstances returns the stack's instances that match a filter.
// It takes no list of IDs, because EC2 would answer with an error if it did not show one of those instances yet.
func (r *Runner) findInstances(ctx context.Context, filter ec2types.Filter) ([]ec2types.Instance, error) {
	input := &ec2.DescribeInstancesInput{Filters: []ec2types.Filter{ec2Filter("tag:"+StackTag, r.Stack), filter}}
	pages := ec2.NewDescribeInstancesPaginator(r.EC2, input)

	var instances []ec2types.Instance
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
		}
		// A reservation is EC2's word for the instances that one call of RunInstances launched.
		for _, reservation := range page.Reservations {
			instances = append(instances, reservation.Instances...)
		}
	}
	return instances, nil
}

// taskFromTags returns the task for which an instance was launched. It returns false if the instance has no valid TaskTag.
func taskFromTags(instance ec2types.Instance) (runner.ID, bool) {
	for _, tag := range instance.Tags {
		if aws.ToString(tag.Key) == TaskTag {
			return runner.ParseID(aws.ToString(tag.Value))
		}
	}
	return runner.ID{}, false
}

// TaskOnInstance returns the task for which an instance was launched. It returns false if the instance is not one of this stack's.
func (r *Runner) TaskOnInstance(ctx context.Context, instanceID string) (runner.ID, bool, error) {
	instances, err := r.findInstances(ctx, ec2Filter("instance-id", instanceID))
	if err != nil {
		return runner.ID{}, false, err
	}
	if len(instances) == 0 {
		return runner.ID{}, false, nil
	}

	id, ok := taskFromTags(instances[0])
	return id, ok, nil
}
