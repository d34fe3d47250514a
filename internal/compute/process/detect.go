package process

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/engine/docker"
	"github.com/execplan/execplan/internal/compute/engine/runc"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// An operator can choose an engine by these names. AnyEngine leaves the choice to Detect. Any other name means Docker or Podman.
const (
	AnyEngine     = "auto"
	BuiltinEngine = "builtin"
)

// Machine describes where containers will run.
type Machine struct {
	// Engine names the engine in words, for messages.
	Engine string
	Size   catalogue.Size
	Arch   string
	// Warnings say what cannot be enforced, and how to fix that.
	Warnings []string
}

// Detect chooses the runner's engine, and stores it in r.Setup. It prefers Docker or Podman, and falls back on the
// built-in runtime. There is no such fallback if the operator has named an engine or a socket.
// If no engine works, the error says why, and what to do.
func (r *Runner) Detect(ctx context.Context, engineName, socket string) (Machine, error) {
	var problems []string

	if engineName != BuiltinEngine {
		found, err := docker.Find(ctx, socket)
		if err == nil {
			r.Setup.Docker = found
			return dockerMachine(found), nil
		}
		problems = append(problems, "Docker or Podman: "+err.Error())
	}

	mayFallBack := engineName == AnyEngine && socket == ""
	if engineName == BuiltinEngine || mayFallBack {
		found, err := r.findBuiltin(ctx)
		if err == nil {
			r.Setup.Builtin = found
			return builtinMachine(found), nil
		}
		problems = append(problems, "Built-in runtime: "+err.Error())
	}

	return Machine{}, fmt.Errorf("no container can run on this machine. %s", strings.Join(problems, ". "))
}

// findBuiltin returns the best form of the built-in runtime that works on this machine.
func (r *Runner) findBuiltin(ctx context.Context) (*runc.Engine, error) {
	candidates, err := runc.Candidates()
	if err != nil {
		return nil, err
	}

	var lastErr error
	for _, candidate := range candidates {
		found, err := r.probe(ctx, candidate)
		if err == nil {
			return found, nil
		}
		lastErr = err
	}
	return nil, fmt.Errorf("%w; run as root outside any sandbox, or allow user namespaces "+
		"(sysctl user.max_user_namespaces=15000 kernel.apparmor_restrict_unprivileged_userns=0)", lastErr)
}

// probe tries one form of the built-in runtime in a temporary task folder, and returns the candidate with its working features turned on.
func (r *Runner) probe(ctx context.Context, candidate runc.Engine) (*runc.Engine, error) {
	if err := os.MkdirAll(r.Dir, 0o700); err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(r.Dir, disk.TempPrefix)
	if err != nil {
		return nil, err
	}

	found, probeErr := r.runProbeHelper(ctx, dir, candidate)
	removeErr := disk.RemoveAll(dir)
	return found, errors.Join(probeErr, removeErr)
}

// runProbeHelper probes in a helper process, because the runtime works only in the namespaces that a helper gets.
func (r *Runner) runProbeHelper(ctx context.Context, dir string, candidate runc.Engine) (*runc.Engine, error) {
	setup := r.Setup
	setup.Builtin = &candidate
	if err := writeTask(dir, taskConfig{Setup: setup}); err != nil {
		return nil, err
	}

	output, err := setup.runHelper(r.newHelper(ctx, probeVerb, dir))
	if err != nil {
		return nil, err
	}
	var found runc.Engine
	if err := json.Unmarshal(output, &found); err != nil {
		return nil, fmt.Errorf("read the result of the probe: %w", err)
	}
	return &found, nil
}

// dockerMachine describes a Docker or Podman engine. In the advice, a controller is the part of the kernel's cgroups that limits
// one resource, and it is delegated to a user who may set its limits. A rootless engine is one that does not run as root.
func dockerMachine(found *docker.Engine) Machine {
	const advice = "a rootless engine needs cgroup v2 with those controllers delegated to its user"
	return Machine{
		Engine:   "the engine at " + found.Host,
		Size:     found.Size,
		Arch:     found.Arch,
		Warnings: limitWarnings(found.Controls, advice),
	}
}

func builtinMachine(found *runc.Engine) Machine {
	advice := "the kernel must have those cgroup controllers, and /sys/fs/cgroup must be writable"
	if found.Users != runc.AllUsers {
		advice = `on cgroup v2, start execplan with "systemd-run --user --scope -p Delegate=yes"; else run it as root, or use Docker`
	}

	warnings := limitWarnings(found.Controls, advice)
	if found.Users == runc.OneUser {
		warnings = append(warnings, "images that run as a user other than root will fail: "+runc.SubordinateUsersAdvice)
	}
	if !found.Overlay {
		warnings = append(warnings, "each job unpacks its image again, because an overlay cannot be mounted here: "+
			"put --data on a local disk, with Linux 5.11 or later")
	}

	return Machine{
		Engine:   "the built-in runtime",
		Size:     runc.MachineSize(),
		Arch:     runtime.GOARCH,
		Warnings: warnings,
	}
}

// limitWarnings returns one warning that names the limits which cannot be enforced, or nil if every limit can be enforced.
func limitWarnings(controls engine.Controls, advice string) []string {
	missing := controls.MissingLimits()
	if len(missing) == 0 {
		return nil
	}
	return []string{fmt.Sprintf("limits on %s cannot be enforced: %s", strings.Join(missing, ", "), advice)}
}
