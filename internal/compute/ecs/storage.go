package ecs

import (
	"fmt"
	"math"

	"github.com/aws/aws-sdk-go-v2/aws"
	ec2types "github.com/aws/aws-sdk-go-v2/service/ec2/types"
	"github.com/aws/aws-sdk-go-v2/service/ecs"
	"github.com/aws/aws-sdk-go-v2/service/ecs/types"

	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/entrypoint"
	"github.com/execplan/execplan/internal/execution/runner"
)

// The GiB that a machine has for its system and the job's image, before any storage.
const (
	fargateGiB  = 20
	InstanceGiB = 200
)

// RootDevice is that of the machine images for ECS.
const RootDevice = "/dev/xvda"

func volumeName(index int) *string { return aws.String(fmt.Sprint("storage-", index)) }

// attachStorage gives each storage resource a volume of the task's own. The agent may write to all of them.
func attachStorage(in *ecs.RegisterTaskDefinitionInput, install, sidecar, user *types.ContainerDefinition, task runner.Task) {
	volumes := map[string]*string{}
	for i, m := range task.Mounts {
		if len(m.Volumes) == 0 {
			continue
		}
		volume, folder := types.Volume{Name: volumeName(i)}, engine.StorageFolder(entrypoint.StorageDir, i)
		if task.Terms.Storage[i].Attached {
			volume.ConfiguredAtLaunch = aws.Bool(true)
		}
		in.Volumes, volumes[folder] = append(in.Volumes, volume), volume.Name
		sidecar.MountPoints = append(sidecar.MountPoints, types.MountPoint{SourceVolume: volume.Name, ContainerPath: &folder})
	}
	binds := engine.Binds(entrypoint.StorageDir, task.Mounts)
	if folders := engine.MountPoints(binds); len(folders) > 0 { // the user's container is made before the agent has staged anything
		install.MountPoints, install.Command = sidecar.MountPoints, append(install.Command, folders...)
	}
	for _, b := range binds {
		user.MountPoints = append(user.MountPoints, types.MountPoint{SourceVolume: volumes[b.Source], ContainerPath: &b.Target, ReadOnly: &b.ReadOnly})
	}
}

// formatted returns the size of a volume that still holds so many GiB once it has a file system.
func formatted(gib float64) *int32 { return aws.Int32(int32(math.Ceil(gib*1.03)) + 2) }

// sizeFargate sets the sizes at launch, so that they make no new task definition. ECS deletes an EBS volume with its task.
func (r *Runner) sizeFargate(in *ecs.RunTaskInput, task runner.Task) {
	shared := 0.0
	for i, s := range task.Terms.Storage {
		switch {
		case len(task.Mounts[i].Volumes) == 0:
		case !s.Attached:
			shared += s.Disk()
		default:
			in.VolumeConfigurations = []types.TaskVolumeConfiguration{{Name: volumeName(i), ManagedEBSVolume: &types.TaskManagedEBSVolumeConfiguration{
				RoleArn: &r.VolumeRole, SizeInGiB: formatted(s.Disk()), VolumeType: aws.String("gp3"), Encrypted: aws.Bool(true),
				TerminationPolicy: &types.TaskManagedEBSVolumeTerminationPolicy{DeleteOnTermination: aws.Bool(true)},
			}}}
		}
	}
	if shared > 0 {
		in.Overrides.EphemeralStorage = &types.EphemeralStorage{SizeInGiB: fargateGiB + int32(math.Ceil(shared))}
	}
}

// rootVolume enlarges an instance's disk by the job's storage. It repeats the launch template's settings, which it replaces.
func rootVolume(task runner.Task) []ec2types.BlockDeviceMapping {
	if task.Terms.Disk() == 0 {
		return nil
	}
	return []ec2types.BlockDeviceMapping{{DeviceName: aws.String(RootDevice), Ebs: &ec2types.EbsBlockDevice{
		VolumeSize: aws.Int32(InstanceGiB + *formatted(task.Terms.Disk())), VolumeType: ec2types.VolumeTypeGp3, Encrypted: aws.Bool(true), DeleteOnTermination: aws.Bool(true),
	}}}
}
