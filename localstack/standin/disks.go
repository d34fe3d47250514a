package standin

// These are ECS's documented limits on the sizes of disks.
const (
	minEphemeralGiB = 21
	maxEphemeralGiB = 200
	maxEBSGiB       = 16384
)

// Disks has the sizes in GiB that a task was launched with, or zero for a disk that it did not ask for.
// The sizes are only recorded: every volume is really a folder, of no fixed size.
type Disks struct {
	// Ephemeral is a Fargate task's own disk, and EBS is a separate volume that is attached to the task.
	Ephemeral int32
	EBS       int32
}

func (t *task) disks() Disks {
	disks := Disks{Ephemeral: t.input.Overrides.EphemeralStorage.SizeInGiB}
	for _, configuration := range t.input.VolumeConfigurations {
		disks.EBS = configuration.ManagedEBSVolume.SizeInGiB
	}
	return disks
}

// ephemeralStorageProblem returns the message with which ECS would refuse the size of the task's own disk, if any.
func (t *task) ephemeralStorageProblem() string {
	size := t.disks().Ephemeral
	if size == 0 {
		return ""
	}
	if size < minEphemeralGiB || size > maxEphemeralGiB || !t.definition.onFargate() {
		return "EphemeralStorage is for Fargate, and must be between 21 and 200 GiB."
	}
	return ""
}

// ebsProblem returns the message with which ECS would refuse the task's EBS volume, if any.
func (t *task) ebsProblem() string {
	var declared []string
	for _, candidate := range t.definition.Volumes {
		if candidate.ConfiguredAtLaunch {
			declared = append(declared, candidate.Name)
		}
	}
	configurations := t.input.VolumeConfigurations
	if len(declared) > 1 || len(declared) != len(configurations) {
		return "A task has at most one volume that is configured at launch, and that one needs a volume configuration."
	}
	if len(configurations) == 0 {
		return ""
	}

	if configurations[0].Name != declared[0] {
		return "The volume configuration names no volume of the task definition."
	}
	ebs := configurations[0].ManagedEBSVolume
	if ebs.RoleArn == "" || ebs.SizeInGiB < 1 || ebs.SizeInGiB > maxEBSGiB {
		return "An EBS volume needs an infrastructure role, and a size of 1 to 16384 GiB."
	}
	return ""
}
