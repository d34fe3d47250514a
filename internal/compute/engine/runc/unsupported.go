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

func unsupported() error {
	if runtime.GOOS != "linux" {
		return errors.New("it needs Linux")
	}
	return errors.New("this binary was built without it; install a C compiler and build with CGO_ENABLED=1")
}

// Init does nothing in a build without the runtime.
func Init() {}

// Candidates says why this build has no runtime.
func Candidates() ([]Engine, error) { return nil, unsupported() }

// Machine is of no use in a build without the runtime.
func Machine() catalogue.Size { return catalogue.Size{} }

// Isolate says why this build has no runtime.
func (*Engine) Isolate(*exec.Cmd) error { return unsupported() }

// Probe says why this build has no runtime.
func (*Engine) Probe(context.Context, string, engine.Options) error { return unsupported() }

// Container says why this build has no runtime.
func (*Engine) Container(_, _ string, _ image.Cache, _ engine.Options) (engine.Container, error) {
	return nil, unsupported()
}
