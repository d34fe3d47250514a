package ecs

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ecs"
	"github.com/aws/aws-sdk-go-v2/service/ecs/types"

	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/entrypoint"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
)

// The containers of a task.
const (
	installContainer = "install"
	agentContainer   = "agent"
	userContainer    = "job"
)

const (
	sharedVolume = "execplan"
	// agentMiB is kept from the user's container on Fargate, so that it, and not the agent, is what runs out.
	agentMiB = 64
	// notebookPort leads from an instance, which has one task, to its agent.
	notebookPort = 8888
	// fpgaFolder is where userdata.sh gathers an instance's FPGAs.
	fpgaFolder = "/run/execplan/pci"
)

// FamilyPrefix starts the name of each of a stack's task definitions. No stack's name has an underscore.
func FamilyPrefix(stack string) string { return stack + "_" }

// define returns the task's definition. ECS registers only one a second, so
// each is named by its content, and serves every job of the same image and size.
// A task with a login has one of its own, since the definition names its secret.
func (r *Runner) define(ctx context.Context, task runner.Task, rec *record) (arn string, _ error) {
	in := r.definition(task, rec)
	in.Family = aws.String(fmt.Sprintf("%s%x", FamilyPrefix(r.Stack), sha256.Sum256([]byte(asJSON(in)))))
	found, err := r.ECS.DescribeTaskDefinition(ctx, &ecs.DescribeTaskDefinitionInput{TaskDefinition: in.Family})
	if err == nil {
		return aws.ToString(found.TaskDefinition.TaskDefinitionArn), nil
	} else if !errors.As(err, new(*types.ClientException)) { // which is how ECS says that there is none
		return "", err
	}
	made, err := r.ECS.RegisterTaskDefinition(ctx, in)
	if err != nil {
		return "", err
	}
	return aws.ToString(made.TaskDefinition.TaskDefinitionArn), nil
}

// definition has no task role: every container would share it, the user's too.
//
// The agent is the only essential container, so the task outlives the user's code and ends
// with the agent. Both start as soon as the gate is installed, since ECS stops a task that
// waits too long on a dependency.
func (r *Runner) definition(task runner.Task, rec *record) *ecs.RegisterTaskDefinitionInput {
	installed := []types.ContainerDependency{{ContainerName: aws.String(installContainer), Condition: types.ContainerConditionSuccess}}
	install, agent := r.container(installContainer, r.AgentImage), r.container(agentContainer, r.AgentImage)
	install.Command = []string{"install"}
	agent.Essential, agent.DependsOn = aws.Bool(true), installed
	agent.Environment = variables(entrypoint.PlannerVariable, r.PlannerURL, entrypoint.ImageVariable, asJSON(rec.Image.Image), entrypoint.ReachVariable, asJSON(r.Reach))

	user := r.container(userContainer, rec.Image.Reference)
	user.DependsOn, user.MountPoints[0].ReadOnly = installed, aws.Bool(true)
	user.EntryPoint, user.Command = []string{entrypoint.Dir + "/" + entrypoint.Program}, []string{"gate"}
	user.LogConfiguration = nil // its output goes through the agent, within the log's limit
	if rec.Login != "" {
		user.RepositoryCredentials = &types.RepositoryCredentials{CredentialsParameter: &rec.Login}
	}
	if task.Container.Workdir != "" {
		user.WorkingDirectory = &task.Container.Workdir
	}

	in := &ecs.RegisterTaskDefinitionInput{ExecutionRoleArn: &r.ExecutionRole, Volumes: []types.Volume{{Name: aws.String(sharedVolume)}}}
	attachStorage(in, &install, &agent, &user, task)
	load := task.Terms.Max.Load()
	if !rec.OnInstance {
		in.RequiresCompatibilities, in.NetworkMode = []types.Compatibility{types.CompatibilityFargate}, types.NetworkModeAwsvpc
		in.Cpu, in.Memory = aws.String(fmt.Sprint(load.Millicores*1024/1000)), aws.String(fmt.Sprint(load.MiB))
		in.RuntimePlatform = &types.RuntimePlatform{OperatingSystemFamily: types.OSFamilyLinux, CpuArchitecture: architectures[task.Terms.Arch]}
		user.Memory = aws.Int32(int32(load.MiB - agentMiB))
	} else {
		// With awsvpc a task on an instance gets no public address, and there is no NAT gateway.
		in.RequiresCompatibilities, in.NetworkMode = []types.Compatibility{types.CompatibilityEc2}, types.NetworkModeBridge
		user.Memory = aws.Int32(int32(load.MiB))
		user.LinuxParameters.SharedMemorySize = aws.Int32(int32(load.MiB / 2)) // Docker's 64 MiB breaks most GPU frameworks
		for _, c := range []*types.ContainerDefinition{&install, &agent, &user} {
			c.MemoryReservation = aws.Int32(agentMiB) // ECS places by this, and the instance has no other task
		}
		if task.Serves {
			agent.PortMappings = []types.PortMapping{{ContainerPort: aws.Int32(notebookPort), HostPort: aws.Int32(notebookPort)}}
		}
		attachDevices(in, &user, task.Terms.Device)
	}
	in.ContainerDefinitions = []types.ContainerDefinition{install, agent, user}
	return in
}

var architectures = map[string]types.CPUArchitecture{"amd64": types.CPUArchitectureX8664, "arm64": types.CPUArchitectureArm64}

func (r *Runner) container(name, image string) types.ContainerDefinition {
	return types.ContainerDefinition{
		Name: &name, Image: &image, Essential: aws.Bool(false),
		MountPoints:     []types.MountPoint{{SourceVolume: aws.String(sharedVolume), ContainerPath: aws.String(entrypoint.Dir)}},
		LinuxParameters: &types.LinuxParameters{Capabilities: &types.KernelCapabilities{Drop: engine.Dropped}},
		LogConfiguration: &types.LogConfiguration{LogDriver: types.LogDriverAwslogs, Options: map[string]string{
			"awslogs-group": r.LogGroup, "awslogs-region": r.ECS.Options().Region, "awslogs-stream-prefix": "task",
		}},
	}
}

// attachDevices gives the user's container the instance's accelerators. ECS knows of GPUs.
// An FPGA is driven through its folder in sysfs, so the container gets those, and no other device's, writable.
func attachDevices(in *ecs.RegisterTaskDefinitionInput, user *types.ContainerDefinition, device catalogue.Device) {
	if device.Type.Family() == document.GenericGPU {
		user.ResourceRequirements = []types.ResourceRequirement{{Type: types.ResourceTypeGpu, Value: aws.String(strconv.Itoa(device.Count))}}
		return
	}
	in.Volumes = append(in.Volumes, types.Volume{Name: aws.String("fpgas"), Host: &types.HostVolumeProperties{SourcePath: aws.String(fpgaFolder)}})
	user.MountPoints = append(user.MountPoints, types.MountPoint{SourceVolume: aws.String("fpgas"), ContainerPath: aws.String("/sys/bus/pci/devices")})
}

// variables takes names and values in turn.
func variables(pairs ...string) (all []types.KeyValuePair) {
	for i := 0; i < len(pairs); i += 2 {
		all = append(all, types.KeyValuePair{Name: &pairs[i], Value: &pairs[i+1]})
	}
	return all
}
