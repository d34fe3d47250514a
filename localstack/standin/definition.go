package standin

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ecs"
	"github.com/aws/aws-sdk-go-v2/service/ecs/types"
)

type definition struct {
	*ecs.RegisterTaskDefinitionInput
	arn string
}

func (d *definition) describe() object {
	return object{"taskDefinition": object{"taskDefinitionArn": d.arn, "family": d.Family, "status": "ACTIVE"}}
}

func (d *definition) onFargate() bool {
	return slices.Contains(d.RequiresCompatibilities, types.CompatibilityFargate)
}

func (d *definition) size() (units, mib int) {
	units, _ = strconv.Atoi(aws.ToString(d.Cpu))
	mib, _ = strconv.Atoi(aws.ToString(d.Memory))
	return units, mib
}

func (a *AWS) findDefinition(name string) *definition {
	for family, revisions := range a.definitions {
		for _, d := range slices.Backward(revisions) {
			if name == family || name == d.arn {
				return d
			}
		}
	}
	return nil
}

func (a *AWS) describeTaskDefinition(in *ecs.DescribeTaskDefinitionInput, _ []byte) (object, *refusal) {
	if d := a.findDefinition(aws.ToString(in.TaskDefinition)); d != nil {
		return d.describe(), nil
	}
	return nil, refuse("ClientException", "Unable to describe task definition.")
}

var familyName = regexp.MustCompile(`^[\w-]{1,255}$`)

func (a *AWS) registerTaskDefinition(in *ecs.RegisterTaskDefinitionInput, body []byte) (object, *refusal) {
	family := aws.ToString(in.Family)
	d := &definition{in, ARN("ecs", fmt.Sprintf("task-definition/%s:%d", family, len(a.definitions[family])+1))}
	switch problem := d.problem(); {
	case !a.registering.Allow():
		return nil, refuse("ThrottlingException", "Rate exceeded")
	case len(body) > 64<<10:
		return nil, refuse("ClientException", "The task definition is larger than 64 KiB.")
	case !familyName.MatchString(family):
		return nil, refuse("ClientException", "Family contains invalid characters.")
	case problem != "":
		return nil, refuse("ClientException", "%s", problem)
	}
	a.definitions[family] = append(a.definitions[family], d)
	return d.describe(), nil
}

// isFargateSize is written from AWS's table, and shares nothing with the planner's own.
func isFargateSize(units, mib int) bool {
	between := func(least, most, step int) bool { return mib >= least<<10 && mib <= most<<10 && mib%(step<<10) == 0 }
	return map[int]bool{
		256: mib == 512 || between(1, 2, 1), 512: between(1, 4, 1), 1024: between(2, 8, 1), 2048: between(4, 16, 1), 4096: between(8, 30, 1),
		8192: between(16, 60, 4), 16384: between(32, 120, 8), 32768: mib == 60<<10 || mib == 120<<10 || mib == 244<<10,
	}[units]
}

func (d *definition) container(name *string) *types.ContainerDefinition {
	for i := range d.ContainerDefinitions {
		if c := &d.ContainerDefinitions[i]; *c.Name == aws.ToString(name) {
			return c
		}
	}
	return nil
}

func isEssential(c *types.ContainerDefinition) bool { return c.Essential == nil || *c.Essential }

func (d *definition) problem() string {
	units, mib := d.size()
	switch {
	case d.onFargate() && d.NetworkMode != types.NetworkModeAwsvpc:
		return "Fargate only supports network mode 'awsvpc'."
	case d.onFargate() && !isFargateSize(units, mib):
		return "No Fargate configuration exists for given values."
	case d.onFargate() && slices.ContainsFunc(d.Volumes, func(v types.Volume) bool { return v.Host != nil && v.Host.SourcePath != nil }):
		return "host.sourcePath should not be set for volumes in Fargate."
	case !slices.ContainsFunc(d.ContainerDefinitions, func(c types.ContainerDefinition) bool { return isEssential(&c) }):
		return "A task must have an essential container."
	}
	for _, c := range d.ContainerDefinitions {
		if problem := d.problemOf(c); problem != "" {
			return fmt.Sprintf("Container %s: %s", *c.Name, problem)
		}
	}
	return ""
}

func (d *definition) problemOf(c types.ContainerDefinition) string {
	_, mib := d.size()
	switch {
	case d.onFargate() && (aws.ToBool(c.Privileged) || len(c.ResourceRequirements) > 0):
		return "Fargate has no privileged containers and no GPUs."
	case mib == 0 && c.Memory == nil && c.MemoryReservation == nil:
		return "either the task or the container must say how much memory it has."
	case mib > 0 && int(aws.ToInt32(c.Memory)) > mib, c.Memory != nil && aws.ToInt32(c.MemoryReservation) >= *c.Memory:
		return "its memory does not fit."
	case c.LogConfiguration != nil && d.onFargate() && (d.ExecutionRoleArn == nil || c.LogConfiguration.Options["awslogs-stream-prefix"] == ""):
		return "awslogs on Fargate needs an execution role and a stream prefix."
	}
	for _, mount := range c.MountPoints {
		if !slices.ContainsFunc(d.Volumes, func(v types.Volume) bool { return *v.Name == aws.ToString(mount.SourceVolume) }) {
			return "it mounts an unknown volume."
		}
	}
	for _, dependency := range c.DependsOn {
		if target := d.container(dependency.ContainerName); target == nil || isEssential(target) || dependency.Condition != types.ContainerConditionSuccess {
			return "it can wait only for the success of a container that is not essential."
		}
	}
	return ""
}
