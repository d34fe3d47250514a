package process

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/engine/docker"
	"github.com/execplan/execplan/internal/compute/engine/runc"
	"github.com/execplan/execplan/internal/compute/image"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// Setup is how an agent runs its container. Each task keeps its own copy, so it
// can be finished and cleaned up after the configuration has changed.
type Setup struct {
	// One of Docker and Builtin is set.
	Docker  *docker.Engine `json:"docker,omitempty"`
	Builtin *runc.Engine   `json:"builtin,omitempty"`

	Options       engine.Options  `json:"options"`
	Images        string          `json:"images"`
	MaxImageBytes int64           `json:"maximagebytes"`
	Outbound      outbound.Policy `json:"outbound"`
}

// Gaps says how one job could reach or starve another, or reach this machine's services.
func (s Setup) Gaps() (gaps []string) {
	if !s.Options.Offline && (s.Docker != nil || s.Builtin != nil) {
		gaps = append(gaps, "over the network they could reach each other and this machine")
	}
	if s.Builtin != nil {
		gaps = append(gaps, "the built-in runtime filters no system calls")
	} else if s.Docker != nil && len(s.Docker.Controls.Missing()) > 0 {
		gaps = append(gaps, "the engine cannot limit "+strings.Join(s.Docker.Controls.Missing(), ", "))
	}
	return gaps
}

func (s Setup) cache() image.Cache {
	return image.Cache{Dir: s.Images, Via: s.Outbound.Transport(), MaxBytes: s.MaxImageBytes, Stall: 30 * time.Second}
}

func (s Setup) container(name, dir string) (engine.Container, error) {
	if s.Docker != nil {
		return s.Docker.Container(name, s.cache(), s.Options)
	}
	return s.Builtin.Container(name, dir, s.cache(), s.Options)
}

// start starts a helper where the engine needs it to be.
func (s Setup) start(cmd *exec.Cmd) error {
	if s.Builtin != nil {
		return s.Builtin.Isolate(cmd)
	}
	return cmd.Start()
}

// run runs a helper to its end, and returns its output.
func (s Setup) run(cmd *exec.Cmd) ([]byte, error) {
	var out, complaint bytes.Buffer
	cmd.Stdout, cmd.Stderr = &out, &complaint
	if err := s.start(cmd); err != nil {
		return nil, err
	}
	if err := cmd.Wait(); err != nil {
		return nil, fmt.Errorf("%s (%w)", bytes.TrimSpace(complaint.Bytes()), err)
	}
	return out.Bytes(), nil
}

// An operator can ask for these engines. Any other name asks for Docker or Podman.
const (
	AnyEngine     = "auto"
	BuiltinEngine = "builtin"
)

// Machine is where containers will run.
type Machine struct {
	Engine string
	Size   catalogue.Size
	Arch   string
	// Warnings say what cannot be enforced, and how to fix that.
	Warnings []string
}

// Detect chooses the runner's engine: the one at a socket that answers, or else the
// built-in runtime. Its error says why none works, and what to do.
func (r *Runner) Detect(ctx context.Context, engine, socket string) (Machine, error) {
	var problems []string
	if engine != BuiltinEngine {
		found, err := docker.Find(ctx, socket)
		if err == nil {
			r.Setup.Docker = found
			return Machine{"the engine at " + found.Host, found.Size, found.Arch, unenforced(found.Controls,
				"a rootless engine needs cgroup v2 with those controllers delegated to its user")}, nil
		}
		problems = append(problems, "Docker or Podman: "+err.Error())
	}
	if engine == BuiltinEngine || engine == AnyEngine && socket == "" {
		found, err := r.probeBuiltin(ctx)
		if err == nil {
			r.Setup.Builtin = found
			return Machine{"the built-in runtime", runc.Machine(), runtime.GOARCH, builtinWarnings(found)}, nil
		}
		problems = append(problems, "Built-in runtime: "+err.Error())
	}
	return Machine{}, fmt.Errorf("no container can run on this machine. %s", strings.Join(problems, ". "))
}

func (r *Runner) probeBuiltin(ctx context.Context) (*runc.Engine, error) {
	candidates, err := runc.Candidates()
	for _, candidate := range candidates {
		if err = r.probe(ctx, &candidate); err == nil {
			return &candidate, nil
		}
		err = fmt.Errorf("%w; run as root outside any sandbox, or allow user namespaces "+
			"(sysctl user.max_user_namespaces=15000 kernel.apparmor_restrict_unprivileged_userns=0)", err)
	}
	return nil, err
}

func (r *Runner) probe(ctx context.Context, engine *runc.Engine) error {
	if err := os.MkdirAll(r.Dir, 0o700); err != nil {
		return err
	}
	dir, err := os.MkdirTemp(r.Dir, disk.TempPrefix)
	if err != nil {
		return err
	}
	setup := r.Setup
	setup.Builtin = engine
	var found []byte
	if err = writeTask(dir, task{Setup: setup}); err == nil {
		found, err = setup.run(r.helper(ctx, probeVerb, dir))
	}
	if err == nil {
		err = json.Unmarshal(found, engine)
	}
	return errors.Join(err, disk.RemoveAll(dir))
}

func builtinWarnings(engine *runc.Engine) []string {
	fix := "the kernel must have those cgroup controllers, and /sys/fs/cgroup must be writable"
	if engine.Users != runc.AllUsers {
		fix = `on cgroup v2, start execplan with "systemd-run --user --scope -p Delegate=yes"; else run it as root, or use Docker`
	}
	warnings := unenforced(engine.Controls, fix)
	if engine.Users == runc.OneUser {
		warnings = append(warnings, "images that run as a user other than root will fail: "+runc.UsersFix)
	}
	if !engine.Overlay {
		warnings = append(warnings, "each job unpacks its image again, because an overlay cannot be mounted here: put --data on a local disk, with Linux 5.11 or later")
	}
	return warnings
}

func unenforced(controls engine.Controls, fix string) []string {
	if missing := controls.Missing(); len(missing) > 0 {
		return []string{fmt.Sprintf("limits on %s cannot be enforced: %s", strings.Join(missing, ", "), fix)}
	}
	return nil
}
