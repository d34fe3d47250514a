//go:build linux && cgo

package runc

import (
	"path/filepath"

	"github.com/opencontainers/cgroups"
	"github.com/opencontainers/runtime-spec/specs-go"

	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

const hostname = "execplan"

// spec describes the container in the terms of the OCI runtime specification.
func (c *Container) spec(size catalogue.Size, etcFiles []string, binds []engine.Bind) *specs.Spec {
	spec := &specs.Spec{
		Version:  specs.Version,
		Root:     &specs.Root{Path: c.root()},
		Hostname: hostname,
		Process: &specs.Process{
			NoNewPrivileges: true,
			Capabilities:    &specs.LinuxCapabilities{Bounding: engine.Capabilities, Permitted: engine.Capabilities, Effective: engine.Capabilities},
		},
		Mounts: []specs.Mount{
			mount("proc", "/proc", "nodev", "noexec"),
			mount("tmpfs", "/dev", "mode=755", "size=64m"),
			mount("devpts", "/dev/pts", "noexec", "newinstance", "ptmxmode=0666", "mode=0620"),
			mount("tmpfs", "/dev/shm", "nodev", "noexec", "mode=1777"), // what it holds counts as the container's memory
			mount("mqueue", "/dev/mqueue", "nodev", "noexec"),
		},
		Linux: &specs.Linux{
			Resources: resources(c.engine.Controls.For(size)),
			Namespaces: []specs.LinuxNamespace{
				{Type: specs.MountNamespace}, {Type: specs.PIDNamespace}, {Type: specs.IPCNamespace}, {Type: specs.UTSNamespace},
			},
			MaskedPaths: []string{
				"/proc/acpi", "/proc/asound", "/proc/interrupts", "/proc/kcore", "/proc/keys", "/proc/latency_stats",
				"/proc/sched_debug", "/proc/scsi", "/proc/timer_list", "/sys/devices/virtual/powercap", "/sys/firmware",
			},
			ReadonlyPaths: []string{"/proc/bus", "/proc/fs", "/proc/irq", "/proc/sys", "/proc/sysrq-trigger"},
		},
	}
	if cgroups.IsCgroup2UnifiedMode() {
		spec.Linux.Namespaces = append(spec.Linux.Namespaces, specs.LinuxNamespace{Type: specs.CgroupNamespace})
	}
	if c.options.Offline {
		spec.Linux.Namespaces = append(spec.Linux.Namespaces, specs.LinuxNamespace{Type: specs.NetworkNamespace})
	}

	if c.engine.Users == AllUsers {
		// It is relative, so that limits on the planner's own group still hold. Any other user
		// must name none, or libcontainer would fail on each controller that is not delegated.
		spec.Linux.CgroupsPath = c.name
		spec.Mounts = append(spec.Mounts, mount("sysfs", "/sys", "nodev", "noexec", "ro"), mount("cgroup", "/sys/fs/cgroup", "nodev", "noexec", "ro"))
	} else {
		// A user namespace may not mount sysfs, so it borrows ours. The mounts under
		// that stay writable, and through them a job could lift its own limits.
		spec.Mounts = append(spec.Mounts, bind("/sys", "/sys", "nodev", "noexec", "ro"))
		spec.Linux.MaskedPaths = append(spec.Linux.MaskedPaths, "/sys/fs", "/sys/kernel/debug", "/sys/kernel/tracing")
	}
	for _, name := range etcFiles {
		spec.Mounts = append(spec.Mounts, bind(filepath.Join(c.dir, name), "/etc/"+name))
	}
	for _, b := range binds {
		mode := "rw"
		if b.ReadOnly {
			mode = "ro"
		}
		spec.Mounts = append(spec.Mounts, bind(b.Source, b.Target, mode, "nodev", "nosuid"))
	}
	return spec
}

func mount(kind, at string, options ...string) specs.Mount {
	return specs.Mount{Type: kind, Source: kind, Destination: at, Options: append(options, "nosuid")}
}

func bind(source, at string, options ...string) specs.Mount {
	return specs.Mount{Type: "bind", Source: source, Destination: at, Options: append(options, "rbind")}
}

func resources(limits engine.Limits) *specs.LinuxResources {
	r := &specs.LinuxResources{
		// libcontainer adds the harmless devices, such as /dev/null, after this rule.
		Devices: []specs.LinuxDeviceCgroup{{Allow: false, Access: "rwm"}},
		Memory:  &specs.LinuxMemory{Limit: limits.Memory, Swap: limits.MemoryAndSwap},
	}
	if limits.CPUQuota != nil {
		r.CPU = &specs.LinuxCPU{Quota: limits.CPUQuota, Period: new(uint64(engine.CPUPeriod))}
	}
	if limits.Processes != nil {
		r.Pids = &specs.LinuxPids{Limit: limits.Processes}
	}
	return r
}
