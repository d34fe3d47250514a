//go:build linux && cgo

package runc

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/image"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// MachineSize returns the cores and the memory of this machine.
func MachineSize() catalogue.Size {
	const bytesPerGiB = 1 << 30
	var info syscall.Sysinfo_t
	_ = syscall.Sysinfo(&info) // It fails only for a bad pointer.

	memoryBytes := float64(info.Totalram) * float64(info.Unit)
	return catalogue.Size{Cores: float64(runtime.NumCPU()), Memory: memoryBytes / bytesPerGiB}
}

// Probe finds out which features work on this machine, and sets e.Overlay and e.Controls to match.
// It fails if a container cannot be created even with every feature turned off.
//
// It creates real containers in dir, but never starts them. Reading the kernel's settings instead would miss
// whatever a sandbox or a security module forbids.
func (e *Engine) Probe(ctx context.Context, dir string, options engine.Options) error {
	// On most machines everything works, and one container proves it.
	e.Overlay = true
	e.Controls = engine.Controls{
		CPU:       true,
		Memory:    true,
		Swap:      true,
		Processes: true,
	}
	if err := e.tryContainer(ctx, dir, options); err == nil {
		return nil
	}

	e.Overlay = false
	e.Controls = engine.Controls{}
	if err := e.tryContainer(ctx, dir, options); err != nil {
		return err
	}

	// Turn the features on one by one, and keep those that work.
	features := []*bool{&e.Overlay, &e.Controls.CPU, &e.Controls.Memory, &e.Controls.Swap, &e.Controls.Processes}
	for _, feature := range features {
		*feature = true
		if err := e.tryContainer(ctx, dir, options); err != nil {
			*feature = false
		}
	}
	return nil
}

// tryContainer creates a container with the features that e has now, and removes it again.
func (e *Engine) tryContainer(ctx context.Context, dir string, options engine.Options) error {
	container := &Container{
		engine:  *e,
		name:    "execplan-probe-" + rand.Text(),
		dir:     filepath.Join(dir, "container"),
		options: options,
	}
	createErr := container.createWithoutImage(ctx)
	removeErr := container.Remove(ctx)
	return errors.Join(createErr, removeErr)
}

// createWithoutImage takes the place of Pull and Create. The container's only file is an empty program.
func (c *Container) createWithoutImage(ctx context.Context) error {
	const program = "/probe"
	c.process = image.Process{Args: []string{program}, Dir: "/"}
	c.imageDir = c.rootDir()
	if c.engine.Overlay {
		c.imageDir = filepath.Join(c.dir, "image")
	}

	if err := os.MkdirAll(c.imageDir, 0o755); err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(c.imageDir, program), nil, 0o755); err != nil {
		return err
	}
	return c.Create(ctx, catalogue.Size{Cores: 1, Memory: 0.25}, nil, io.Discard)
}
