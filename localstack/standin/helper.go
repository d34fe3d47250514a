package standin

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/image"
)

// Each container runs in a helper process, because the built-in runtime needs namespaces of its own.
// The helper is this program, started with helperCommand and a folder that holds specFile. It prints one line as soon as
// it can take signals, and a containerResult in JSON when the container has ended.
const (
	helperCommand = "stand-in-container"
	specFile      = "spec.json"
	logFile       = "log"

	// stopSignal makes a helper ask its container to stop, and killSignal makes it kill the container.
	stopSignal = syscall.SIGTERM
	killSignal = syscall.SIGUSR1
)

const maxImageCacheBytes = 20 << 30

// containerResult says how a container ended, in the words of ECS.
type containerResult struct {
	// ExitCode is nil if the container never ran.
	ExitCode *int
	Reason   string
}

func cannotCreate(err error) containerResult {
	return containerResult{Reason: "CannotCreateContainerError: " + err.Error()}
}

func cannotStart(err error) containerResult {
	return containerResult{Reason: "CannotStartContainerError: " + err.Error()}
}

// runHelper starts a helper, and waits for it to end. It calls started as soon as the helper can take signals.
func (a *AWS) runHelper(spec containerSpec, started func(*os.Process)) containerResult {
	if err := disk.WriteJSON(filepath.Join(spec.Dir, specFile), spec); err != nil {
		return cannotCreate(err)
	}
	log, err := os.Create(filepath.Join(spec.Dir, logFile))
	if err != nil {
		return cannotCreate(err)
	}
	defer log.Close()

	cmd := exec.Command(a.executable, helperCommand, spec.Dir)
	cmd.Stderr = log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return cannotCreate(err)
	}
	// Isolate starts the command, in namespaces of its own.
	if err := spec.Engine.Isolate(cmd); err != nil {
		return cannotCreate(err)
	}

	output := bufio.NewReader(stdout)
	_, _ = output.ReadString('\n') // If the helper has died, reading its result fails too.
	started(cmd.Process)
	cancelKill := context.AfterFunc(a.lifetime, func() { _ = cmd.Process.Signal(killSignal) })
	defer cancelKill()

	var result containerResult
	decodeErr := json.NewDecoder(output).Decode(&result)
	waitErr := cmd.Wait()
	if err := errors.Join(decodeErr, waitErr); err != nil {
		return containerResult{Reason: "the stand-in's helper failed: " + err.Error()}
	}
	return result
}

// helperMain is the main function of a helper process. It returns the exit status.
func helperMain(dir string) int {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, stopSignal, killSignal)
	fmt.Println("ready")

	var spec containerSpec
	if err := disk.ReadJSON(filepath.Join(dir, specFile), &spec); err != nil {
		fmt.Fprintln(os.Stderr, "read the container's spec:", err)
		return 1
	}
	result := spec.run(context.Background(), signals)
	if err := json.NewEncoder(os.Stdout).Encode(result); err != nil {
		return 1
	}
	return 0
}

// run pulls the image, and runs the container to its end.
func (s containerSpec) run(ctx context.Context, signals <-chan os.Signal) containerResult {
	s.Container.Login = s.Login
	images := image.Cache{
		Dir:          s.ImagesDir,
		Transport:    outbound.Policy{Loopback: true}.GuardedTransport(),
		MaxBytes:     maxImageCacheBytes,
		StallTimeout: time.Minute,
	}
	c, err := s.Engine.Container("stand-in-"+randomHex(16), filepath.Join(s.Dir, "container"), images, engine.Options{})
	if err != nil {
		return cannotCreate(err)
	}
	defer func() { _ = c.Remove(ctx) }()

	if err := c.Pull(ctx, s.Container, time.Now()); err != nil {
		// Package image says "layer N: ..." for a layer that it cannot unpack. ECS says "failed to extract layer",
		// and the runner looks for those words.
		reason := strings.Replace(err.Error(), "layer ", "failed to extract layer ", 1)
		return containerResult{Reason: "CannotPullContainerError: " + reason}
	}
	if err := c.Create(ctx, s.Size, s.Binds, os.Stderr); err != nil {
		return cannotStart(err)
	}
	if err := c.Start(ctx); err != nil {
		return cannotStart(err)
	}

	exited := make(chan struct{})
	var forwarding sync.WaitGroup
	forwarding.Go(func() { forwardSignals(ctx, c, signals, exited) })
	exit, err := c.Wait(ctx)
	close(exited)
	forwarding.Wait() // No signal may be on its way while the container is removed.
	if err != nil {
		return containerResult{Reason: err.Error()}
	}

	result := containerResult{ExitCode: &exit.Code}
	if exit.OutOfMemory {
		result.Reason = "OutOfMemoryError: Container killed due to memory usage"
	}
	return result
}

// forwardSignals stops or kills a container for each signal that the helper gets, until exited is closed.
func forwardSignals(ctx context.Context, c engine.Container, signals <-chan os.Signal, exited <-chan struct{}) {
	for {
		select {
		case <-exited:
			return
		case received := <-signals:
			if received == killSignal {
				_ = c.Kill(ctx)
			} else {
				_ = c.Stop(ctx)
			}
		}
	}
}
