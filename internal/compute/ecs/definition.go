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

// The names of a task's containers.
const (
	// installContainer copies the gate into sharedVolume, and exits. The gate is our program that runs the user's command.
	installContainer = "install"
	agentContainer   = "agent"
	userContainer    = "job"
)

const (
	// sharedVolume is mounted at entrypoint.Dir in all three containers.
	sharedVolume = "execplan"
	fpgaVolume   = "fpgas"
	// fpgaFolder is the folder on an instance in which userdata.sh mounts the sysfs folder of each FPGA.
	fpgaFolder = "/run/execplan/pci"

	// agentMiB is the memory that is kept for the agent. On Fargate, the user's container gets that much less than the task.
	// So if memory runs out, the user's container is killed, and not the agent. On an instance, each container reserves this amount.
	agentMiB = 64
	// cpuUnitsPerCore is the number of ECS's CPU units in one vCPU.
	// A vCPU is AWS's name for what the planner calls a core.
	cpuUnitsPerCore = 1024
	// notebookPort is the port on which an instance's agent takes the calls to an interactive notebook.
	// The number can be constant, because an instance has only one task.
	notebookPort = 8888
)

var architectures = map[string]types.CPUArchitecture{
	"amd64": types.CPUArchitectureX8664,
	"arm64": types.CPUArchitectureArm64,
}

// FamilyPrefix returns the start of the names of a stack's task definitions.
// No stack's name has an underscore, so the prefix matches the definitions of no other stack.
func FamilyPrefix(stack string) string {
	return stack + "_"
}

// ensureDefinition returns the ARN of the task's definition, and registers the definition if it is new.
//
// ECS registers only one definition a second. So each definition is named by a hash of its content, and serves every job of the same
// image and size. A task with a registry login has a definition of its own, because the definition names the login's secret.
func (r *Runner) ensureDefinition(ctx context.Context, task runner.Task, rec *record) (string, error) {
	input := r.buildDefinition(task, rec)
	hash := sha256.Sum256([]byte(asJSON(input)))
	// A family is ECS's word for the name of a task definition.
	input.Family = aws.String(fmt.Sprintf("%s%x", FamilyPrefix(r.Stack), hash))

	existing, err := r.ECS.DescribeTaskDefinition(ctx, &ecs.DescribeTaskDefinitionInput{TaskDefinition: input.Family})
	if err == nil {
		return aws.ToString(existing.TaskDefinition.TaskDefinitionArn), nil
	}
	// ECS reports a definition that does not exist as a ClientException.
	if _, isMissing := errors.AsType[*types.ClientException](err); !isMissing {
		return "", err
	}

	registered, err := r.ECS.RegisterTaskDefinition(ctx, input)
	if err != nil {
		return "", err
	}
	return aws.ToString(registered.TaskDefinition.TaskDefinitionArn), nil
}

// definition is a task definition that is being built. Its containers are kept apart from input until they are complete.
type definition struct {
	input   *ecs.RegisterTaskDefinitionInput
	install types.ContainerDefinition
	agent   types.ContainerDefinition
	user    types.ContainerDefinition
}

// buildDefinition returns a task's definition, without its name.
// The definition has no task role, which is the IAM role that the code in a task acts as.
// Every container would share that role, even the user's.
func (r *Runner) buildDefinition(task runner.Task, rec *record) *ecs.RegisterTaskDefinitionInput {
	d := definition{
		input: &ecs.RegisterTaskDefinitionInput{
			ExecutionRoleArn: &r.ExecutionRole,
			Volumes:          []types.Volume{{Name: aws.String(sharedVolume)}},
		},
		install: r.newInstallContainer(),
		agent:   r.newAgentContainer(rec),
		user:    r.newUserContainer(task, rec),
	}

	d.addStorage(task)
	if rec.NeedsInstance {
		d.runOnInstance(task)
	} else {
		d.runOnFargate(task)
	}

	d.input.ContainerDefinitions = []types.ContainerDefinition{d.install, d.agent, d.user}
	return d.input
}

func (r *Runner) newInstallContainer() types.ContainerDefinition {
	container := r.newContainer(installContainer, r.AgentImage)
	// "install" is a subcommand of cmd/agent, which is the program in the agent's image.
	container.Command = []string{"install"}
	return container
}

// newAgentContainer returns the only essential container. ECS stops a task as soon as an essential container exits.
// So the task outlives the user's command, and ends when the agent does.
func (r *Runner) newAgentContainer(rec *record) types.ContainerDefinition {
	container := r.newContainer(agentContainer, r.AgentImage)
	container.Essential = aws.Bool(true)
	container.DependsOn = afterInstall()
	container.Environment = []types.KeyValuePair{
		variable(entrypoint.PlannerVariable, r.PlannerURL),
		variable(entrypoint.ImageVariable, asJSON(rec.Image.Image)),
		variable(entrypoint.OutboundPolicyVariable, asJSON(r.OutboundPolicy)),
	}
	return container
}

// newUserContainer returns the container of the user's image.
// The container starts with our program, the gate, which holds the user's command back until the agent says that it may run.
func (r *Runner) newUserContainer(task runner.Task, rec *record) types.ContainerDefinition {
	container := r.newContainer(userContainer, rec.Image.Reference)
	container.DependsOn = afterInstall()
	container.MountPoints[0].ReadOnly = aws.Bool(true) // This is the mount of sharedVolume.
	container.EntryPoint = []string{entrypoint.Dir + "/" + entrypoint.GateFile}
	container.Command = []string{"gate"} // The gate is a copy of cmd/agent, and this subcommand makes it act as the gate.
	container.LogConfiguration = nil     // The user's output goes through the agent, which applies the limit on a job's log.

	if rec.LoginARN != "" {
		container.RepositoryCredentials = &types.RepositoryCredentials{CredentialsParameter: &rec.LoginARN}
	}
	if task.Container.Workdir != "" {
		container.WorkingDirectory = &task.Container.Workdir
	}
	return container
}

// afterInstall makes a container start as soon as installContainer has finished. The user's container cannot depend
// on the agent instead, because ECS stops a task that waits too long for a dependency.
func afterInstall() []types.ContainerDependency {
	return []types.ContainerDependency{{ContainerName: aws.String(installContainer), Condition: types.ContainerConditionSuccess}}
}

// newContainer returns what the three containers have in common.
func (r *Runner) newContainer(name, image string) types.ContainerDefinition {
	return types.ContainerDefinition{
		Name:            &name,
		Image:           &image,
		Essential:       aws.Bool(false),
		MountPoints:     []types.MountPoint{{SourceVolume: aws.String(sharedVolume), ContainerPath: aws.String(entrypoint.Dir)}},
		LinuxParameters: &types.LinuxParameters{Capabilities: &types.KernelCapabilities{Drop: engine.DroppedCapabilities}},
		LogConfiguration: &types.LogConfiguration{
			LogDriver: types.LogDriverAwslogs,
			Options: map[string]string{
				"awslogs-group":         r.LogGroup,
				"awslogs-region":        r.ECS.Options().Region,
				"awslogs-stream-prefix": "task",
			},
		},
	}
}

func (d *definition) runOnFargate(task runner.Task) {
	const millicoresPerCore = 1000
	size := task.Terms.Max.Load()
	d.input.RequiresCompatibilities = []types.Compatibility{types.CompatibilityFargate}
	d.input.NetworkMode = types.NetworkModeAwsvpc
	d.input.Cpu = aws.String(fmt.Sprint(size.Millicores * cpuUnitsPerCore / millicoresPerCore))
	d.input.Memory = aws.String(fmt.Sprint(size.MiB))
	d.input.RuntimePlatform = &types.RuntimePlatform{
		OperatingSystemFamily: types.OSFamilyLinux,
		CpuArchitecture:       architectures[task.Terms.Arch],
	}
	d.user.Memory = aws.Int32(int32(size.MiB - agentMiB))
}

func (d *definition) runOnInstance(task runner.Task) {
	d.input.RequiresCompatibilities = []types.Compatibility{types.CompatibilityEc2}
	// In bridge mode, the containers reach the internet through the instance's own address.
	// In awsvpc mode, the task would have its own network interface. On an instance that interface gets no public address,
	// and the stack has no NAT gateway through which a private address could reach the internet.
	d.input.NetworkMode = types.NetworkModeBridge

	size := task.Terms.Max.Load()
	d.user.Memory = aws.Int32(int32(size.MiB))
	// Docker's default of 64 MiB of shared memory breaks most GPU frameworks.
	d.user.LinuxParameters.SharedMemorySize = aws.Int32(int32(size.MiB / 2))

	// ECS uses the memory reservations to decide whether a task fits on an instance.
	// The reservations can be small, because the instance has no other task.
	d.install.MemoryReservation = aws.Int32(agentMiB)
	d.agent.MemoryReservation = aws.Int32(agentMiB)
	d.user.MemoryReservation = aws.Int32(agentMiB)

	if task.Serves {
		d.agent.PortMappings = []types.PortMapping{{ContainerPort: aws.Int32(notebookPort), HostPort: aws.Int32(notebookPort)}}
	}
	d.addDevices(task.Terms.Device)
}

// addDevices gives the instance's accelerators to the user's container.
func (d *definition) addDevices(device catalogue.Device) {
	if device.Type.Family() == document.GenericGPU {
		d.user.ResourceRequirements = []types.ResourceRequirement{{
			Type:  types.ResourceTypeGpu,
			Value: aws.String(strconv.Itoa(device.Count)),
		}}
		return
	}

	// ECS knows nothing of FPGAs. A program drives an FPGA through the device's folder in sysfs.
	// So the container may write to the folders of the FPGAs, and to those of no other device.
	d.input.Volumes = append(d.input.Volumes, types.Volume{
		Name: aws.String(fpgaVolume),
		Host: &types.HostVolumeProperties{SourcePath: aws.String(fpgaFolder)},
	})
	d.user.MountPoints = append(d.user.MountPoints, types.MountPoint{
		SourceVolume:  aws.String(fpgaVolume),
		ContainerPath: aws.String("/sys/bus/pci/devices"),
	})
}

// variable returns an environment variable in ECS's form.
func variable(name, value string) types.KeyValuePair {
	return types.KeyValuePair{Name: &name, Value: &value}
}
