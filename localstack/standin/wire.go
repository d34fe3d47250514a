package standin

import "encoding/json"

// This file has the parts of ECS's requests that the stand-in reads. The fields have the names that the API gives them,
// apart from their case, which encoding/json ignores.

// Definition is a task definition. A pointer is nil if the request left that field out.
type Definition struct {
	Family string
	// CPU is in units of 1/1024 of a vCPU.
	CPU *string
	// Memory is in MiB.
	Memory                  *string
	TaskRoleArn             *string
	ExecutionRoleArn        string
	NetworkMode             string
	RequiresCompatibilities []string
	RuntimePlatform         *Platform
	ContainerDefinitions    []containerDefinition
	Volumes                 []volume

	arn string
	// request is the whole body of the call that registered the definition.
	request string
}

// Platform is the kind of machine that a task definition asks for.
type Platform struct {
	CPUArchitecture Architecture
}

// Architecture is "X86_64" or "ARM64".
type Architecture string

type containerDefinition struct {
	Name             string
	Image            string
	EntryPoint       []string
	Command          []string
	WorkingDirectory string
	Environment      []variable
	Essential        *bool // A container is essential unless this says otherwise.
	Privileged       bool

	// Memory is the hard limit and MemoryReservation the soft limit, in MiB. Zero means that there is none.
	Memory            int
	MemoryReservation int

	ResourceRequirements  []struct{ Value string }
	MountPoints           []mountPoint
	DependsOn             []struct{ ContainerName, Condition string }
	LogConfiguration      *struct{ Options map[string]string }
	RepositoryCredentials *struct{ CredentialsParameter string }
}

type variable struct {
	Name  string
	Value string
}

type mountPoint struct {
	SourceVolume  string
	ContainerPath string
	ReadOnly      bool
}

type volume struct {
	Name               string
	ConfiguredAtLaunch bool
	Host               struct{ SourcePath string }
}

type runTaskInput struct {
	Cluster              string
	TaskDefinition       string
	ClientToken          string
	StartedBy            string
	LaunchType           string
	NetworkConfiguration *struct{ AwsvpcConfiguration vpcConfiguration }
	PlacementConstraints []struct{ Expression string }
	VolumeConfigurations []volumeConfiguration
	Overrides            taskOverrides
}

type vpcConfiguration struct {
	Subnets        []string
	SecurityGroups []string
	AssignPublicIP string
}

type volumeConfiguration struct {
	Name             string
	ManagedEBSVolume struct {
		RoleArn   string
		SizeInGiB int32
	}
}

type taskOverrides struct {
	EphemeralStorage   struct{ SizeInGiB int32 }
	ContainerOverrides []struct {
		Name        string
		Environment []variable
	}
}

// overridesLength returns the length of the overrides in the body of a RunTask call, which must be valid JSON.
func overridesLength(body []byte) int {
	var raw struct{ Overrides json.RawMessage }
	_ = json.Unmarshal(body, &raw)
	return len(raw.Overrides)
}

type describeTaskDefinitionInput struct {
	TaskDefinition string
}

type listTasksInput struct {
	Cluster       string
	StartedBy     *string
	DesiredStatus string
	Family        string
	LaunchType    string
	NextToken     string
}

type describeTasksInput struct {
	Cluster string
	Tasks   []string
}

type stopTaskInput struct {
	Cluster string
	Task    string
	Reason  string
}

type listContainerInstancesInput struct {
	Cluster string
	Filter  string
}

type deregisterContainerInstanceInput struct {
	ContainerInstance string
}

type describeContainerInstancesInput struct {
	Cluster            string
	ContainerInstances []string
}
