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

// Engine is an engine that has answered, and what it can enforce.
type Engine struct {
	Host     string          `json:"host"`
	Controls engine.Controls `json:"controls"`

	// Size and Arch are those of the machine on which its containers run.
	Size catalogue.Size `json:"-"`
	Arch string         `json:"-"`
}

// Find returns the engine at host. With no host it tries DOCKER_HOST, or else the usual sockets.
func Find(ctx context.Context, host string) (*Engine, error) {
	if host == "" {
		host = os.Getenv(client.EnvOverrideHost)
	}
	if filepath.IsAbs(host) {
		host = "unix://" + host
	}
	if host != "" {
		return ask(ctx, host)
	}
	var errs []error
	for _, socket := range usualSockets() {
		if _, err := os.Stat(socket); err != nil {
			continue
		}
		engine, err := ask(ctx, "unix://"+socket)
		if err == nil {
			return engine, nil
		}
		errs = append(errs, err)
	}
	if len(errs) == 0 {
		return nil, errors.New("no Docker or Podman socket was found; start Docker, or run \"podman system service\", or set DOCKER_HOST")
	}
	return nil, errors.Join(errs...)
}

func usualSockets() []string {
	sockets := []string{"/var/run/docker.sock", "/run/podman/podman.sock"}
	under := func(variable string, paths ...string) {
		for _, path := range paths {
			if dir := os.Getenv(variable); dir != "" {
				sockets = append(sockets, filepath.Join(dir, path))
			}
		}
	}
	under("XDG_RUNTIME_DIR", "docker.sock", "podman/podman.sock")
	under("HOME", ".docker/run/docker.sock", ".docker/desktop/docker.sock", ".colima/default/docker.sock", ".orbstack/run/docker.sock", ".rd/docker.sock")
	under("TMPDIR", "podman/podman-machine-default-api.sock")
	return sockets
}

func connect(host string) (*client.Client, error) {
	return client.New(client.WithTLSClientConfigFromEnv(), client.WithHost(host))
}

func ask(ctx context.Context, host string) (*Engine, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	api, err := connect(host)
	if err != nil {
		return nil, fmt.Errorf("engine at %s: %w", host, err)
	}
	defer api.Close()

	result, err := api.Info(ctx, client.InfoOptions{})
	switch {
	case err != nil && strings.Contains(err.Error(), "permission denied"):
		return nil, fmt.Errorf("this user may not use the engine at %s; join the group that owns the socket", host)
	case err != nil:
		return nil, fmt.Errorf("the engine at %s does not answer; start it (%w)", host, err)
	case result.Info.OSType != "linux":
		return nil, fmt.Errorf("the engine at %s runs %s containers; switch it to Linux containers", host, result.Info.OSType)
	}
	info := result.Info
	return &Engine{
		Host:     host,
		Controls: engine.Controls{CPU: info.CPUCfsQuota, Memory: info.MemoryLimit, Swap: info.SwapLimit, Processes: info.PidsLimit},
		Size:     catalogue.Size{Cores: float64(info.NCPU), Memory: float64(info.MemTotal) / (1 << 30)},
		Arch:     document.CanonicalArch(info.Architecture),
	}, nil
}
