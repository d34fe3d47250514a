//go:build linux && cgo

package runc

import (
	"path/filepath"

	"github.com/opencontainers/cgroups"
	"github.com/opencontainers/runtime-spec/specs-go"

	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// hostname is the host name inside every container.
const hostname = "execplan"

// spec describes the container in the terms of the OCI runtime specification, the standard form of a container's settings.
// etcFiles are the names that writeNetworkFiles returned.
func (c *Container) spec(size catalogue.Size, etcFiles []string, binds []engine.Bind) *specs.Spec {
	linux := &specs.Linux{
		Resources:     resources(c.engine.Controls.LimitsFor(size)),
		Namespaces:    c.namespaces(),
		MaskedPaths:   c.maskedPaths(),
		ReadonlyPaths: []string{"/proc/bus", "/proc/fs", "/proc/irq", "/proc/sys", "/proc/sysrq-trigger"},
	}
	if c.engine.Users == AllUsers {
		// The path is relative, so the limits on the planner's own cgroup hold for the container too. A user other than
		// root must give no path, or libcontainer would fail on each controller that is not delegated to that user.
		// A controller is the part of cgroups that limits one resource. It is delegated to a user who may set its limits.
		linux.CgroupsPath = c.name
	}

	return &specs.Spec{
		Version:  specs.Version,
		Root:     &specs.Root{Path: c.rootDir()},
		Hostname: hostname,
		Process: &specs.Process{
			NoNewPrivileges: true,
			Capabilities: &specs.LinuxCapabilities{
				Bounding:  engine.Capabilities,
				Permitted: engine.Capabilities,
				Effective: engine.Capabilities,
			},
		},
		Mounts: c.mounts(etcFiles, binds),
		Linux:  linux,
	}
}

// namespaces lists the namespaces that the container does not share with the agent.
func (c *Container) namespaces() []specs.LinuxNamespace {
	namespaces := []specs.LinuxNamespace{
		{Type: specs.MountNamespace},
		{Type: specs.PIDNamespace},
		{Type: specs.IPCNamespace},
		{Type: specs.UTSNamespace}, // This one holds the host name.
	}
	if cgroups.IsCgroup2UnifiedMode() {
		namespaces = append(namespaces, specs.LinuxNamespace{Type: specs.CgroupNamespace})
	}
	if c.options.Offline {
		namespaces = append(namespaces, specs.LinuxNamespace{Type: specs.NetworkNamespace})
	}
	return namespaces
}

// maskedPaths lists the kernel's files that are hidden from the container.
func (c *Container) maskedPaths() []string {
	paths := []string{
		"/proc/acpi", "/proc/asound", "/proc/interrupts", "/proc/kcore", "/proc/keys", "/proc/latency_stats",
		"/proc/sched_debug", "/proc/scsi", "/proc/timer_list", "/sys/devices/virtual/powercap", "/sys/firmware",
	}
	if c.engine.Users != AllUsers {
		// A container in a user namespace gets this machine's /sys.
		// The mounts under /sys stay writable, and a job could use them to remove its own limits.
		paths = append(paths, "/sys/fs", "/sys/kernel/debug", "/sys/kernel/tracing")
	}
	return paths
}

// mounts lists the kernel's file systems, then the files in /etc, and then the job's volumes.
func (c *Container) mounts(etcFiles []string, binds []engine.Bind) []specs.Mount {
	mounts := []specs.Mount{
		kernelMount("proc", "/proc", "nodev", "noexec"),
		kernelMount("tmpfs", "/dev", "mode=755", "size=64m"),
		kernelMount("devpts", "/dev/pts", "noexec", "newinstance", "ptmxmode=0666", "mode=0620"),
		// /dev/shm needs no size, because what it holds counts as the container's memory.
		kernelMount("tmpfs", "/dev/shm", "nodev", "noexec", "mode=1777"),
		kernelMount("mqueue", "/dev/mqueue", "nodev", "noexec"),
	}
	if c.engine.Users == AllUsers {
		mounts = append(mounts,
			kernelMount("sysfs", "/sys", "nodev", "noexec", "ro"),
			kernelMount("cgroup", "/sys/fs/cgroup", "nodev", "noexec", "ro"),
		)
	} else {
		// A user namespace may not mount sysfs, so the container gets this machine's /sys.
		mounts = append(mounts, bindMount("/sys", "/sys", "nodev", "noexec", "ro"))
	}

	for _, name := range etcFiles {
		mounts = append(mounts, bindMount(filepath.Join(c.dir, name), "/etc/"+name))
	}
	for _, bind := range binds {
		mode := "rw"
		if bind.ReadOnly {
			mode = "ro"
		}
		mounts = append(mounts, bindMount(bind.Source, bind.Target, mode, "nodev", "nosuid"))
	}
	return mounts
}

func kernelMount(fileSystem, target string, options ...string) specs.Mount {
	return specs.Mount{
		Type:        fileSystem,
		Source:      fileSystem,
		Destination: target,
		Options:     append(options, "nosuid"),
	}
}

func bindMount(source, target string, options ...string) specs.Mount {
	return specs.Mount{
		Type:        "bind",
		Source:      source,
		Destination: target,
		Options:     append(options, "rbind"), // "rbind" includes whatever is mounted below the source.
	}
}

func resources(limits engine.Limits) *specs.LinuxResources {
	result := &specs.LinuxResources{
		// This rule denies all devices: "rwm" is to read, to write and to make a device file.
		// libcontainer then allows the harmless ones, such as /dev/null.
		Devices: []specs.LinuxDeviceCgroup{{Allow: false, Access: "rwm"}},
		Memory:  &specs.LinuxMemory{Limit: limits.Memory, Swap: limits.MemoryAndSwap},
	}
	if limits.CPUQuota != nil {
		result.CPU = &specs.LinuxCPU{Quota: limits.CPUQuota, Period: new(uint64(engine.CPUPeriod))}
	}
	if limits.Processes != nil {
		result.Pids = &specs.LinuxPids{Limit: limits.Processes}
	}
	return result
}
