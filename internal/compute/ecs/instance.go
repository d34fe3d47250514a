package ecs

import (
	"context"
	_ "embed"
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

//go:embed userdata.sh
var bootScript string

func (r *Runner) userData(task runner.Task, rec *record) string {
	device, fpgas := task.Terms.Device, 0
	if device.Type.Family() == document.GenericFPGA {
		fpgas = device.Count
	}
	interpreter, script, _ := strings.Cut(bootScript, "\n")
	return fmt.Sprintf("%s\nCLUSTER=%s\nDEADLINE=%d\nGPU=%t\nFPGAS=%d\nFPGA_IMAGE=%s\n%s",
		interpreter, shellquote.Join(r.Cluster), rec.Until.Unix(), fpgas == 0, fpgas, shellquote.Join(task.FPGAImage), script)
}

var errNoTemplate = errors.New("its pool is no longer deployed")

// runInstance tries one zone and one shape. The same token in another zone could launch
// a second instance, so it is the attempt that picks them: each zone in turn, then the next shape.
func (r *Runner) runInstance(ctx context.Context, task runner.Task, rec *record) (func(*record), error) {
	template, ok := r.Templates[task.Terms.Platform.Pool]
	if !ok {
		return nil, errNoTemplate
	}
	shapes, try := slices.Concat([]string{task.Terms.Platform.Shape}, task.Terms.Spares), task.Attempt-1
	tags := []ec2types.Tag{{Key: aws.String(StackTag), Value: &r.Stack}, {Key: aws.String(TaskTag), Value: aws.String(task.String())}}

	out, err := r.EC2.RunInstances(ctx, &ec2.RunInstancesInput{
		MinCount: aws.Int32(1), MaxCount: aws.Int32(1), ClientToken: aws.String(task.String()),
		LaunchTemplate: &ec2types.LaunchTemplateSpecification{LaunchTemplateId: &template.ID, Version: &template.Version},
		InstanceType:   ec2types.InstanceType(shapes[try/len(r.Subnets)%len(shapes)]),
		NetworkInterfaces: []ec2types.InstanceNetworkInterfaceSpecification{{
			DeviceIndex: aws.Int32(0), SubnetId: &r.Subnets[try%len(r.Subnets)], Groups: []string{r.SecurityGroup},
			AssociatePublicIpAddress: aws.Bool(true), DeleteOnTermination: aws.Bool(true),
		}},
		BlockDeviceMappings: rootVolume(task),
		UserData:            aws.String(base64.StdEncoding.EncodeToString([]byte(r.userData(task, rec)))),
		TagSpecifications: []ec2types.TagSpecification{
			{ResourceType: ec2types.ResourceTypeInstance, Tags: tags}, {ResourceType: ec2types.ResourceTypeVolume, Tags: tags},
		},
	}, func(o *ec2.Options) { o.RetryMaxAttempts = 1 }) // see withoutRetries
	if err != nil {
		return nil, err
	}
	if len(out.Instances) == 0 {
		return nil, errors.New("EC2 answered with no instance")
	}
	return func(rec *record) { rec.Instance = aws.ToString(out.Instances[0].InstanceId) }, nil
}

// isInstance is an expression of ECS's query language.
func isInstance(id string) string { return "ec2InstanceId == '" + id + "'" }

// inCluster returns what the cluster calls an instance, once that has joined it.
func (r *Runner) inCluster(ctx context.Context, instance string) ([]string, error) {
	listed, err := r.ECS.ListContainerInstances(ctx, &ecs.ListContainerInstancesInput{Cluster: &r.Cluster, Filter: aws.String(isInstance(instance))})
	if err != nil {
		return nil, err
	}
	return listed.ContainerInstanceArns, nil
}

// isReady reports whether an instance can take a task.
func (r *Runner) isReady(ctx context.Context, instance string) (bool, error) {
	arns, err := r.inCluster(ctx, instance)
	if len(arns) == 0 {
		return false, err
	}
	out, err := r.ECS.DescribeContainerInstances(ctx, &ecs.DescribeContainerInstancesInput{Cluster: &r.Cluster, ContainerInstances: arns})
	return err == nil && slices.ContainsFunc(out.ContainerInstances, func(c types.ContainerInstance) bool {
		return c.AgentConnected && aws.ToString(c.Status) == "ACTIVE"
	}), err
}

// deregister takes an instance out of the cluster. ECS does not if its agent was not
// connected at the end, and a cluster that has such an instance cannot be deleted.
func (r *Runner) deregister(ctx context.Context, instance string) error {
	arns, err := r.inCluster(ctx, instance)
	if len(arns) > 0 {
		_, err = r.ECS.DeregisterContainerInstance(ctx, &ecs.DeregisterContainerInstanceInput{Cluster: &r.Cluster, ContainerInstance: &arns[0], Force: aws.Bool(true)})
	}
	return err
}

func filter(name string, values ...string) ec2types.Filter {
	return ec2types.Filter{Name: &name, Values: values}
}

// instances returns those of the stack that pass a filter. Unlike a list of ids, a filter is no error for one that EC2 does not show yet.
func (r *Runner) instances(ctx context.Context, f ec2types.Filter) (all []ec2types.Instance, _ error) {
	in := &ec2.DescribeInstancesInput{Filters: []ec2types.Filter{filter("tag:"+StackTag, r.Stack), f}}
	for pages := ec2.NewDescribeInstancesPaginator(r.EC2, in); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
		}
		for _, reservation := range page.Reservations {
			all = append(all, reservation.Instances...)
		}
	}
	return all, nil
}

func taskOn(instance ec2types.Instance) (_ runner.ID, ok bool) {
	for _, tag := range instance.Tags {
		if aws.ToString(tag.Key) == TaskTag {
			return runner.ParseID(aws.ToString(tag.Value))
		}
	}
	return runner.ID{}, false
}

// TaskOn returns the task of an instance, if that is one of the stack's.
func (r *Runner) TaskOn(ctx context.Context, instance string) (_ runner.ID, ok bool, _ error) {
	found, err := r.instances(ctx, filter("instance-id", instance))
	if len(found) == 0 {
		return runner.ID{}, false, err
	}
	id, ok := taskOn(found[0])
	return id, ok, nil
}
