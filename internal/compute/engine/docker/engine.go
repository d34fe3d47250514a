// Package docker runs containers on Docker or Podman, through the Engine API.
package docker

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/moby/moby/client"

	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// infoTimeout is how long an engine may take to describe itself.
	infoTimeout = 10 * time.Second
	bytesPerGiB = 1 << 30
)

// Engine describes a Docker or Podman service that has answered.
type Engine struct {
	// Host is the engine's address, in the form that DOCKER_HOST takes.
	Host     string          `json:"host"`
	Controls engine.Controls `json:"controls"`

	// Size and Arch describe the machine on which the engine's containers run. That machine can be a virtual machine.
	Size catalogue.Size `json:"-"`
	Arch string         `json:"-"`
}

// Find returns the engine at host, which is a URL or the path of a socket.
// If host is empty, Find uses DOCKER_HOST. If that is empty too, it tries the usual sockets.
func Find(ctx context.Context, host string) (*Engine, error) {
	if host == "" {
		host = os.Getenv(client.EnvOverrideHost)
	}
	if host == "" {
		return findAtUsualSockets(ctx)
	}
	if filepath.IsAbs(host) {
		host = "unix://" + host
	}
	return describeEngine(ctx, host)
}

// findAtUsualSockets returns the first engine that answers.
func findAtUsualSockets(ctx context.Context) (*Engine, error) {
	var errs []error
	for _, socket := range usualSockets() {
		if _, err := os.Stat(socket); err != nil {
			continue
		}
		found, err := describeEngine(ctx, "unix://"+socket)
		if err == nil {
			return found, nil
		}
		errs = append(errs, err)
	}

	if len(errs) == 0 {
		return nil, errors.New(`no Docker or Podman socket was found; start Docker, or run "podman system service", or set DOCKER_HOST`)
	}
	return nil, errors.Join(errs...)
}

// userSockets are the sockets of rootless engines and desktop products.
// Each path is relative to the folder that an environment variable names.
var userSockets = []struct{ variable, path string }{
	{variable: "XDG_RUNTIME_DIR", path: "docker.sock"},
	{variable: "XDG_RUNTIME_DIR", path: "podman/podman.sock"},
	{variable: "HOME", path: ".docker/run/docker.sock"},
	{variable: "HOME", path: ".docker/desktop/docker.sock"},
	{variable: "HOME", path: ".colima/default/docker.sock"},
	{variable: "HOME", path: ".orbstack/run/docker.sock"},
	{variable: "HOME", path: ".rd/docker.sock"}, // Rancher Desktop
	{variable: "TMPDIR", path: "podman/podman-machine-default-api.sock"},
}

func usualSockets() []string {
	sockets := []string{"/var/run/docker.sock", "/run/podman/podman.sock"}
	for _, socket := range userSockets {
		if dir := os.Getenv(socket.variable); dir != "" {
			sockets = append(sockets, filepath.Join(dir, socket.path))
		}
	}
	return sockets
}

func newClient(host string) (*client.Client, error) {
	return client.New(client.WithTLSClientConfigFromEnv(), client.WithHost(host))
}

// describeEngine asks the engine at host what it can do. Its error tells the operator how to fix the problem.
func describeEngine(ctx context.Context, host string) (*Engine, error) {
	ctx, cancel := context.WithTimeout(ctx, infoTimeout)
	defer cancel()
	api, err := newClient(host)
	if err != nil {
		return nil, fmt.Errorf("engine at %s: %w", host, err)
	}
	defer api.Close()

	result, err := api.Info(ctx, client.InfoOptions{})
	if err != nil && strings.Contains(err.Error(), "permission denied") {
		return nil, fmt.Errorf("this user may not use the engine at %s; join the group that owns the socket", host)
	}
	if err != nil {
		return nil, fmt.Errorf("the engine at %s does not answer; start it (%w)", host, err)
	}
	info := result.Info
	if info.OSType != "linux" {
		return nil, fmt.Errorf("the engine at %s runs %s containers; switch it to Linux containers", host, info.OSType)
	}

	return &Engine{
		Host: host,
		Controls: engine.Controls{
			CPU:       info.CPUCfsQuota,
			Memory:    info.MemoryLimit,
			Swap:      info.SwapLimit,
			Processes: info.PidsLimit,
		},
		Size: catalogue.Size{Cores: float64(info.NCPU), Memory: float64(info.MemTotal) / bytesPerGiB},
		Arch: document.CanonicalArch(info.Architecture),
	}, nil
}
