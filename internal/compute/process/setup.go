package process

import (
	"bytes"
	"fmt"
	"os/exec"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/engine/docker"
	"github.com/execplan/execplan/internal/compute/engine/runc"
	"github.com/execplan/execplan/internal/compute/image"
)

// downloadStallTimeout is how long the download of an image's layer may make no progress.
const downloadStallTimeout = 30 * time.Second

// Setup says how an agent runs its container. Each task keeps its own copy of the Setup,
// so the task can be finished and cleaned up even after the configuration has changed.
type Setup struct {
	// Detect sets either Docker or Builtin.
	Docker  *docker.Engine `json:"docker,omitempty"`
	Builtin *runc.Engine   `json:"builtin,omitempty"`

	Options engine.Options `json:"options"`
	// ImageCacheDir is the folder of the image cache.
	ImageCacheDir string `json:"images"`
	// MaxImageBytes is the most that an image may take up when it is unpacked.
	MaxImageBytes int64 `json:"maximagebytes"`
	// Outbound says which addresses the agent may call for a user's images and storage.
	Outbound outbound.Policy `json:"outbound"`
}

func (s Setup) hasEngine() bool {
	return s.Docker != nil || s.Builtin != nil
}

// IsolationGaps lists the gaps in the isolation of jobs: the ways in which one job could reach or starve another,
// or reach this machine's services.
func (s Setup) IsolationGaps() []string {
	if !s.hasEngine() {
		return nil
	}

	var gaps []string
	if !s.Options.Offline {
		gaps = append(gaps, "over the network they could reach each other and this machine")
	}
	if s.Builtin != nil {
		return append(gaps, "the built-in runtime filters no system calls")
	}
	if missing := s.Docker.Controls.MissingLimits(); len(missing) > 0 {
		gaps = append(gaps, "the engine cannot limit "+strings.Join(missing, ", "))
	}
	return gaps
}

func (s Setup) imageCache() image.Cache {
	return image.Cache{
		Dir:          s.ImageCacheDir,
		Transport:    s.Outbound.GuardedTransport(),
		MaxBytes:     s.MaxImageBytes,
		StallTimeout: downloadStallTimeout,
	}
}

// startHelper starts a helper process, in the namespaces that the engine needs.
func (s Setup) startHelper(cmd *exec.Cmd) error {
	if s.Builtin != nil {
		return s.Builtin.Isolate(cmd)
	}
	return cmd.Start()
}

// runHelper runs a helper process to its end, and returns its standard output.
func (s Setup) runHelper(cmd *exec.Cmd) ([]byte, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr

	if err := s.startHelper(cmd); err != nil {
		return nil, err
	}
	if err := cmd.Wait(); err != nil {
		return nil, fmt.Errorf("%s (%w)", bytes.TrimSpace(stderr.Bytes()), err)
	}
	return stdout.Bytes(), nil
}
