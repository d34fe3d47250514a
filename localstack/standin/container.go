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
	"github.com/execplan/execplan/internal/compute/engine/runc"
	"github.com/execplan/execplan/internal/compute/image"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Each container has a helper process, because the built-in runtime needs namespaces of its own.
const (
	helperCommand = "stand-in-container"
	stopSignal    = syscall.SIGTERM
	killSignal    = syscall.SIGUSR1
)

type containerSpec struct {
	Engine      runc.Engine
	Dir, Images string
	Container   document.Container
	Login       *document.Login
	Size        catalogue.Size
	Binds       []engine.Bind
}

// ending is how a container ended, in the words of ECS.
type ending struct {
	Exit   *int
	Reason string
}

// supervise runs a helper to its end. It calls ready once the helper can take signals.
func (a *AWS) supervise(spec containerSpec, ready func(*os.Process)) (end ending) {
	err := disk.WriteJSON(filepath.Join(spec.Dir, "spec.json"), spec)
	log, logErr := os.Create(filepath.Join(spec.Dir, "log"))
	cmd := exec.Command(a.binary, helperCommand, spec.Dir)
	cmd.Stderr, cmd.SysProcAttr = log, &syscall.SysProcAttr{Setpgid: true}
	out, pipeErr := cmd.StdoutPipe()
	if err = errors.Join(err, logErr, pipeErr); err == nil {
		defer log.Close()
		err = spec.Engine.Isolate(cmd)
	}
	if err != nil {
		return ending{Reason: "CannotCreateContainerError: " + err.Error()}
	}

	lines := bufio.NewReader(out)
	_, _ = lines.ReadString('\n')
	ready(cmd.Process)
	defer context.AfterFunc(a.closing, func() { _ = cmd.Process.Signal(killSignal) })()
	if err := errors.Join(json.NewDecoder(lines).Decode(&end), cmd.Wait()); err != nil {
		return ending{Reason: "the stand-in's helper failed: " + err.Error()}
	}
	return end
}

func runContainerIfAsked() {
	if len(os.Args) != 3 || os.Args[1] != helperCommand {
		return
	}
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, stopSignal, killSignal)
	fmt.Println("ready")
	var spec containerSpec
	if disk.ReadJSON(filepath.Join(os.Args[2], "spec.json"), &spec) != nil || json.NewEncoder(os.Stdout).Encode(spec.run(signals)) != nil {
		os.Exit(1)
	}
	os.Exit(0)
}

func (s containerSpec) run(signals <-chan os.Signal) ending {
	ctx := context.Background()
	s.Container.Login = s.Login
	images := image.Cache{Dir: s.Images, Via: outbound.Policy{Loopback: true}.Transport(), MaxBytes: 20 << 30, Stall: time.Minute}
	c, err := s.Engine.Container("stand-in-"+randomHex(16), filepath.Join(s.Dir, "container"), images, engine.Options{})
	if err != nil {
		return ending{Reason: "CannotCreateContainerError: " + err.Error()}
	}
	defer func() { _ = c.Remove(ctx) }()
	if err := c.Pull(ctx, s.Container, time.Now()); err != nil {
		return ending{Reason: "CannotPullContainerError: " + strings.Replace(err.Error(), "layer ", "failed to extract layer ", 1)}
	}
	if err = c.Create(ctx, s.Size, s.Binds, os.Stderr); err == nil {
		err = c.Start(ctx)
	}
	if err != nil {
		return ending{Reason: "CannotStartContainerError: " + err.Error()}
	}

	// Forwarding must be over before the container is removed.
	running, exited := context.WithCancel(ctx)
	var forwarding sync.WaitGroup
	forwarding.Go(func() {
		for {
			select {
			case <-running.Done():
				return
			case received := <-signals:
				if received == killSignal {
					_ = c.Kill(ctx)
				} else {
					_ = c.Stop(ctx)
				}
			}
		}
	})
	exit, err := c.Wait(ctx)
	exited()
	forwarding.Wait()
	switch {
	case err != nil:
		return ending{Reason: err.Error()}
	case exit.OutOfMemory:
		return ending{&exit.Code, "OutOfMemoryError: Container killed due to memory usage"}
	}
	return ending{Exit: &exit.Code}
}
