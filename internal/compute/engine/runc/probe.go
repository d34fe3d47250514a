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

// Machine returns the size of this machine.
func Machine() catalogue.Size {
	var info syscall.Sysinfo_t
	_ = syscall.Sysinfo(&info) // it fails only for a bad pointer
	return catalogue.Size{Cores: float64(runtime.NumCPU()), Memory: float64(info.Totalram) * float64(info.Unit) / (1 << 30)}
}

// Probe fills in what works on this machine, by creating real containers in dir that it
// never starts. Reading kernel settings instead would miss what a sandbox or a security
// module forbids. It fails if not even a container without limits can be made.
func (e *Engine) Probe(ctx context.Context, dir string, options engine.Options) error {
	e.Overlay, e.Controls = true, engine.Controls{CPU: true, Memory: true, Swap: true, Processes: true}
	if e.try(ctx, dir, options) == nil {
		return nil
	}
	e.Overlay, e.Controls = false, engine.Controls{}
	if err := e.try(ctx, dir, options); err != nil {
		return err
	}
	for _, feature := range []*bool{&e.Overlay, &e.Controls.CPU, &e.Controls.Memory, &e.Controls.Swap, &e.Controls.Processes} {
		*feature = true
		*feature = e.try(ctx, dir, options) == nil
	}
	return nil
}

func (e *Engine) try(ctx context.Context, dir string, options engine.Options) error {
	c := &Container{engine: *e, name: "execplan-probe-" + rand.Text(), dir: filepath.Join(dir, "container"), options: options}
	c.process = image.Process{Args: []string{"/probe"}, Dir: "/"}
	if c.tree = c.root(); e.Overlay {
		c.tree = filepath.Join(c.dir, "image")
	}
	err := os.MkdirAll(c.tree, 0o755)
	if err == nil {
		err = os.WriteFile(filepath.Join(c.tree, "probe"), nil, 0o755)
	}
	if err == nil {
		err = c.Create(ctx, catalogue.Size{Cores: 1, Memory: 0.25}, nil, io.Discard)
	}
	return errors.Join(err, c.Remove(ctx))
}
