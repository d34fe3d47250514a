package engine

import "github.com/execplan/execplan/internal/execution/catalogue"

const (
	// CPUPeriod is the period, in microseconds, in which a container gets its CPU quota.
	CPUPeriod = 100_000
	// MaxProcesses is the most processes and threads that one container may have.
	MaxProcesses = 8192

	millicoresPerCore = 1000
	bytesPerMiB       = 1 << 20
)

// Controls says which limits the kernel lets an engine set. The kernel enforces them through cgroups, its groups of processes.
type Controls struct {
	CPU       bool `json:"cpu"`
	Memory    bool `json:"memory"`
	Swap      bool `json:"swap"`
	Processes bool `json:"processes"`
}

// Limits are the limits of one container. A nil field means no limit.
type Limits struct {
	// CPUQuota is the processor time in each CPUPeriod, in microseconds.
	CPUQuota *int64
	// Memory and MemoryAndSwap are in bytes.
	Memory        *int64
	MemoryAndSwap *int64
	Processes     *int64
}

// LimitsFor returns the limits that keep a container within a size. It leaves out the limits that cannot be enforced.
func (c Controls) LimitsFor(size catalogue.Size) Limits {
	var limits Limits
	if c.CPU {
		limits.CPUQuota = new(size.Load().Millicores * CPUPeriod / millicoresPerCore)
	}
	if c.Memory {
		limits.Memory = new(MemoryBytes(size))
	}
	if c.Memory && c.Swap {
		limits.MemoryAndSwap = new(MemoryBytes(size)) // The same value as for memory leaves no swap.
	}
	if c.Processes {
		limits.Processes = new(int64(MaxProcesses))
	}
	return limits
}

// MemoryBytes returns the memory of a size, in bytes.
func MemoryBytes(size catalogue.Size) int64 {
	return size.Load().MiB * bytesPerMiB
}

// MissingLimits names the limits that cannot be enforced.
func (c Controls) MissingLimits() []string {
	var missing []string
	if !c.CPU {
		missing = append(missing, "cores")
	}
	if !c.Memory {
		missing = append(missing, "memory")
	}
	// A limit on swap needs a limit on memory. So if "memory" is in the list, adding "swap" would say nothing new.
	if c.Memory && !c.Swap {
		missing = append(missing, "swap")
	}
	if !c.Processes {
		missing = append(missing, "processes")
	}
	return missing
}

// Capabilities are what root may do inside a container. Root may manage the container's own files and users,
// as package managers and entrypoint scripts expect. Root has no special rights on the network.
// Each name is a Linux capability: one of the separate rights into which the kernel divides root's power.
var Capabilities = []string{
	"CAP_CHOWN", "CAP_DAC_OVERRIDE", "CAP_FOWNER", "CAP_FSETID", "CAP_KILL",
	"CAP_SETFCAP", "CAP_SETGID", "CAP_SETPCAP", "CAP_SETUID", "CAP_SYS_CHROOT",
}

// DroppedCapabilities lists the capabilities that Docker grants by default, and that are not in Capabilities.
var DroppedCapabilities = []string{"AUDIT_WRITE", "MKNOD", "NET_BIND_SERVICE", "NET_RAW"}

// Options are the operator's choices for every container.
type Options struct {
	// Offline gives a container no network except its own loopback.
	Offline bool `json:"offline"`
}
