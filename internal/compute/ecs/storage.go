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

// These are the GiB of disk for the system and the job's image, on Fargate and on an EC2 instance. The job's storage is added to them.
const (
	fargateGiB  = 20
	InstanceGiB = 200
)

// RootDevice is the name of the root disk in AWS's machine images for ECS.
const RootDevice = "/dev/xvda"

// A volume is made 3% and 2 GiB larger than the space that the job needs, because its file system uses some space itself.
const (
	fileSystemFactor = 1.03
	fileSystemGiB    = 2
)

// volumeGiB returns the size of a volume that still has room for usableGiB once the volume has a file system.
func volumeGiB(usableGiB float64) int32 {
	return int32(math.Ceil(usableGiB*fileSystemFactor)) + fileSystemGiB
}

// volumeName returns the name of the task's volume for the storage resource with this index.
func volumeName(index int) *string {
	return aws.String(fmt.Sprint("storage-", index))
}

// addStorage gives the task one volume for each storage resource that the job mounts. The agent may write to all of these volumes.
func (d *definition) addStorage(task runner.Task) {
	volumeByFolder := map[string]*string{}
	for i, mount := range task.Mounts {
		if len(mount.Volumes) == 0 {
			continue
		}

		volume := types.Volume{Name: volumeName(i)}
		if task.Terms.Storage[i].Attached {
			// This resource gets an EBS volume of its own. ConfiguredAtLaunch leaves its size to the call that runs the task.
			volume.ConfiguredAtLaunch = aws.Bool(true)
		}
		d.input.Volumes = append(d.input.Volumes, volume)

		folder := engine.StorageFolder(entrypoint.StorageDir, i)
		volumeByFolder[folder] = volume.Name
		d.agent.MountPoints = append(d.agent.MountPoints, types.MountPoint{SourceVolume: volume.Name, ContainerPath: &folder})
	}

	binds := engine.Binds(entrypoint.StorageDir, task.Mounts)
	for _, bind := range binds {
		d.user.MountPoints = append(d.user.MountPoints, types.MountPoint{
			SourceVolume:  volumeByFolder[bind.Source],
			ContainerPath: &bind.Target,
			ReadOnly:      &bind.ReadOnly,
		})
	}

	// A volume that is mounted inside another volume needs a folder in the outer volume. The user's container is created before the agent
	// has staged anything, so the install container makes those folders.
	if folders := engine.MountPoints(binds); len(folders) > 0 {
		d.install.MountPoints = d.agent.MountPoints
		d.install.Command = append(d.install.Command, folders...)
	}
}

// setFargateDisks sets the sizes of a Fargate task's disks.
// The sizes are given when the task is run, and not in its definition, so that each new size does not need a new definition.
func (r *Runner) setFargateDisks(input *ecs.RunTaskInput, task runner.Task) {
	ephemeralGiB := 0.0 // Ephemeral storage is ECS's name for the task's own disk, which holds each resource without an EBS volume.
	for i, storage := range task.Terms.Storage {
		if len(task.Mounts[i].Volumes) == 0 {
			continue
		}
		if !storage.Attached {
			ephemeralGiB += storage.DiskGiB()
			continue
		}

		// A task has at most one EBS volume. ECS deletes the volume together with the task.
		input.VolumeConfigurations = []types.TaskVolumeConfiguration{{
			Name: volumeName(i),
			ManagedEBSVolume: &types.TaskManagedEBSVolumeConfiguration{
				RoleArn:           &r.VolumeRole,
				SizeInGiB:         aws.Int32(volumeGiB(storage.DiskGiB())),
				VolumeType:        aws.String("gp3"), // This is EBS's general-purpose SSD.
				Encrypted:         aws.Bool(true),
				TerminationPolicy: &types.TaskManagedEBSVolumeTerminationPolicy{DeleteOnTermination: aws.Bool(true)},
			},
		}}
	}

	if ephemeralGiB > 0 {
		input.Overrides.EphemeralStorage = &types.EphemeralStorage{SizeInGiB: fargateGiB + int32(math.Ceil(ephemeralGiB))}
	}
}

// rootVolume enlarges an instance's disk by the size of the job's storage. It returns nil for a job without storage.
// The result replaces the launch template's settings for that disk, so the result has to repeat those settings.
func rootVolume(task runner.Task) []ec2types.BlockDeviceMapping {
	if task.Terms.DiskGiB() == 0 {
		return nil
	}
	return []ec2types.BlockDeviceMapping{{
		DeviceName: aws.String(RootDevice),
		Ebs: &ec2types.EbsBlockDevice{
			VolumeSize:          aws.Int32(InstanceGiB + volumeGiB(task.Terms.DiskGiB())),
			VolumeType:          ec2types.VolumeTypeGp3,
			Encrypted:           aws.Bool(true),
			DeleteOnTermination: aws.Bool(true),
		},
	}}
}
