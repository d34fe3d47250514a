package standin

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/aws/aws-sdk-go-v2/aws"
)

const maxDefinitionBytes = 64 << 10

// validFamily matches a family, which is the name of a task definition. Each registration under that name adds a revision.
var validFamily = regexp.MustCompile(`^[\w-]{1,255}$`)

func (a *AWS) registerTaskDefinition(definition *Definition, body []byte) (object, *errorReply) {
	if !a.registrationLimiter.Allow() {
		return nil, badRequest("ThrottlingException", "Rate exceeded")
	}
	if len(body) > maxDefinitionBytes {
		return nil, badRequest("ClientException", "The task definition is larger than 64 KiB.")
	}
	if problem := definition.problem(); problem != "" {
		return nil, badRequest("ClientException", "%s", problem)
	}

	revisions := a.definitions[definition.Family]
	definition.arn = ARN("ecs", fmt.Sprintf("task-definition/%s:%d", definition.Family, len(revisions)+1))
	definition.request = string(body)
	a.definitions[definition.Family] = append(revisions, definition)
	return definition.describe(), nil
}

func (a *AWS) describeTaskDefinition(in *describeTaskDefinitionInput, _ []byte) (object, *errorReply) {
	definition := a.findDefinition(in.TaskDefinition)
	if definition == nil {
		return nil, badRequest("ClientException", "Unable to describe task definition.")
	}
	return definition.describe(), nil
}

// findDefinition returns the definition with an ARN, or the latest revision of a family. It returns nil if there is none.
func (a *AWS) findDefinition(familyOrARN string) *Definition {
	for family, revisions := range a.definitions {
		for _, definition := range slices.Backward(revisions) {
			if familyOrARN == family || familyOrARN == definition.arn {
				return definition
			}
		}
	}
	return nil
}

func (d *Definition) describe() object {
	return object{"taskDefinition": object{"taskDefinitionArn": d.arn, "family": d.Family, "status": "ACTIVE"}}
}

func (d *Definition) onFargate() bool {
	return slices.Contains(d.RequiresCompatibilities, "FARGATE")
}

// vCPUs returns zero if the definition does not say.
func (d *Definition) vCPUs() float64 {
	const unitsPerVCPU = 1024
	units, _ := strconv.Atoi(aws.ToString(d.CPU))
	return float64(units) / unitsPerVCPU
}

// memoryMiB returns zero if the definition does not say.
func (d *Definition) memoryMiB() int {
	mib, _ := strconv.Atoi(aws.ToString(d.Memory))
	return mib
}

func (d *Definition) findContainer(name string) (containerDefinition, bool) {
	for _, container := range d.ContainerDefinitions {
		if container.Name == name {
			return container, true
		}
	}
	return containerDefinition{}, false
}

func (d *Definition) findVolume(name string) (volume, bool) {
	for _, candidate := range d.Volumes {
		if candidate.Name == name {
			return candidate, true
		}
	}
	return volume{}, false
}

func (v volume) isOnHost() bool {
	return v.Host.SourcePath != ""
}

// isEssential reports whether ECS stops the whole task when this container exits.
func (c containerDefinition) isEssential() bool {
	return c.Essential == nil || *c.Essential
}

// gpus returns how many GPUs a container asks for. The stand-in knows no other kind of resource requirement.
func (c containerDefinition) gpus() int {
	if len(c.ResourceRequirements) == 0 {
		return 0
	}
	count, _ := strconv.Atoi(c.ResourceRequirements[0].Value)
	return count
}

// fargateMemoryGiB lists the sizes of memory that go with each number of vCPUs. It is written from AWS's documentation,
// and shares nothing with the planner's own table, so that it can show a mistake in that table.
var fargateMemoryGiB = map[float64][]float64{
	0.25: {0.5, 1, 2},
	0.5:  series(1, 4, 1),
	1:    series(2, 8, 1),
	2:    series(4, 16, 1),
	4:    series(8, 30, 1),
	8:    series(16, 60, 4),
	16:   series(32, 120, 8),
	32:   {60, 120, 244},
}

func series(first, last, step int) []float64 {
	var values []float64
	for value := first; value <= last; value += step {
		values = append(values, float64(value))
	}
	return values
}

const mibPerGiB = 1024

func (d *Definition) hasFargateSize() bool {
	return slices.Contains(fargateMemoryGiB[d.vCPUs()], float64(d.memoryMiB())/mibPerGiB)
}

// problem returns the message with which ECS would refuse the definition, or an empty string.
func (d *Definition) problem() string {
	switch {
	case !validFamily.MatchString(d.Family):
		return "Family contains invalid characters."
	case d.onFargate() && d.NetworkMode != "awsvpc":
		return "Fargate only supports network mode 'awsvpc'."
	case d.onFargate() && !d.hasFargateSize():
		return "No Fargate configuration exists for given values."
	case d.onFargate() && slices.ContainsFunc(d.Volumes, volume.isOnHost):
		return "host.sourcePath should not be set for volumes in Fargate."
	case !slices.ContainsFunc(d.ContainerDefinitions, containerDefinition.isEssential):
		return "A task must have an essential container."
	}
	for _, container := range d.ContainerDefinitions {
		problem := cmp.Or(d.fargateProblem(container), d.memoryProblem(container), d.referenceProblem(container))
		if problem != "" {
			return fmt.Sprintf("Container %s: %s", container.Name, problem)
		}
	}
	return ""
}

func (d *Definition) fargateProblem(container containerDefinition) string {
	if !d.onFargate() {
		return ""
	}
	if container.Privileged || len(container.ResourceRequirements) > 0 {
		return "Fargate has no privileged containers and no GPUs."
	}
	logs := container.LogConfiguration
	if logs != nil && (d.ExecutionRoleArn == "" || logs.Options["awslogs-stream-prefix"] == "") {
		return "awslogs on Fargate needs an execution role and a stream prefix."
	}
	return ""
}

func (d *Definition) memoryProblem(container containerDefinition) string {
	taskMiB := d.memoryMiB()
	switch {
	case taskMiB == 0 && container.Memory == 0 && container.MemoryReservation == 0:
		return "either the task or the container must say how much memory it has."
	case taskMiB > 0 && container.Memory > taskMiB:
		return "it has more memory than its task."
	case container.Memory > 0 && container.MemoryReservation >= container.Memory:
		return "its memory reservation must be less than its memory limit."
	}
	return ""
}

// referenceProblem checks the volumes and the other containers that a container names.
func (d *Definition) referenceProblem(container containerDefinition) string {
	for _, mount := range container.MountPoints {
		if _, found := d.findVolume(mount.SourceVolume); !found {
			return "it mounts an unknown volume."
		}
	}
	for _, dependency := range container.DependsOn {
		target, found := d.findContainer(dependency.ContainerName)
		if !found || target.isEssential() || dependency.Condition != "SUCCESS" {
			return "it can wait only for the success of a container that is not essential."
		}
	}
	return ""
}
