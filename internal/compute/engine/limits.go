package engine

import "github.com/execplan/execplan/internal/execution/catalogue"

// CPUPeriod is the period, in microseconds, in which a container gets its CPU quota.
const CPUPeriod = 100_000

// MaxProcesses is the most processes and threads in one container.
const MaxProcesses = 8192

// Controls are the limits that a kernel lets an engine set.
type Controls struct {
	CPU       bool `json:"cpu"`
	Memory    bool `json:"memory"`
	Swap      bool `json:"swap"`
	Processes bool `json:"processes"`
}

// Limits are the values of those controls. Nil is no limit.
type Limits struct {
	CPUQuota, Memory, MemoryAndSwap, Processes *int64
}

// For returns the limits that hold a container to size, as far as the controls can.
func (c Controls) For(size catalogue.Size) Limits {
	where := func(possible bool, value int64) *int64 {
		if possible {
			return &value
		}
		return nil
	}
	load := size.Load()
	return Limits{
		CPUQuota:      where(c.CPU, load.Millicores*CPUPeriod/1000),
		Memory:        where(c.Memory, load.MiB<<20),
		MemoryAndSwap: where(c.Memory && c.Swap, load.MiB<<20),
		Processes:     where(c.Processes, MaxProcesses),
	}
}

// Missing names the limits that cannot be enforced.
func (c Controls) Missing() []string {
	var missing []string
	for _, control := range []struct {
		name     string
		enforced bool
	}{{"cores", c.CPU}, {"memory", c.Memory}, {"swap", c.Swap || !c.Memory}, {"processes", c.Processes}} {
		if !control.enforced {
			missing = append(missing, control.name)
		}
	}
	return missing
}

// Capabilities are what root may do inside a container: manage its own files and
// users, as package managers and entrypoint scripts expect, and nothing on the network.
var Capabilities = []string{
	"CAP_CHOWN", "CAP_DAC_OVERRIDE", "CAP_FOWNER", "CAP_FSETID", "CAP_KILL",
	"CAP_SETFCAP", "CAP_SETGID", "CAP_SETPCAP", "CAP_SETUID", "CAP_SYS_CHROOT",
}

// Options are the operator's choices for every container.
type Options struct {
	// Offline gives a container no network but its own loopback.
	Offline bool `json:"offline"`
}

// Dropped are those of Docker's usual capabilities that are not among them.
var Dropped = []string{"AUDIT_WRITE", "MKNOD", "NET_BIND_SERVICE", "NET_RAW"}
