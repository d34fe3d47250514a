//go:build !linux || !cgo

package runc

import (
	"context"
	"errors"
	"os/exec"
	"runtime"

	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/image"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// unsupported returns the reason why this build has no built-in runtime.
func unsupported() error {
	if runtime.GOOS != "linux" {
		return errors.New("it needs Linux")
	}
	return errors.New("this binary was built without it; install a C compiler and build with CGO_ENABLED=1")
}

// Init does nothing in a build without the runtime.
func Init() {}

// Candidates always fails in a build without the runtime.
func Candidates() ([]Engine, error) {
	return nil, unsupported()
}

// MachineSize returns the zero size in a build without the runtime.
func MachineSize() catalogue.Size {
	return catalogue.Size{}
}

// Isolate always fails in a build without the runtime.
func (*Engine) Isolate(*exec.Cmd) error {
	return unsupported()
}

// Probe always fails in a build without the runtime.
func (*Engine) Probe(context.Context, string, engine.Options) error {
	return unsupported()
}

// Container always fails in a build without the runtime.
func (*Engine) Container(_, _ string, _ image.Cache, _ engine.Options) (engine.Container, error) {
	return nil, unsupported()
}
