// Command demo shows execplan at work with nothing else installed. It builds the example
// image, starts a registry and a planner, and types the commands that a user would.
//
// Run it from the top of the checkout, with the path of an execplan binary and any flags for "serve".
package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http/httptest"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/compute/image/goimage"
)

func main() {
	if err := demo(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func demo(args []string) (err error) {
	if len(args) == 0 {
		return errors.New("usage: demo EXECPLAN [SERVE FLAGS]")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	binary, err := filepath.Abs(args[0])
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "execplan-demo")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, disk.RemoveAll(dir)) }()

	registry := httptest.NewServer(goimage.Registry())
	defer registry.Close()
	if err := publish(ctx, registry.Listener.Addr().String(), dir); err != nil {
		return err
	}

	user := terminal{ctx: ctx, binary: binary, dir: dir}
	stopServer, err := user.serve(args[1:])
	if err != nil {
		return err
	}
	defer stopServer()
	return user.runJob()
}

// publish builds the image, and writes a request for it into dir.
func publish(ctx context.Context, registry, dir string) error {
	reference := registry + "/examples/newton:1.0"
	fmt.Println("Building examples/newton into the image", reference)
	program, err := goimage.Compile(ctx, "./examples/newton", runtime.GOARCH)
	if err != nil {
		return err
	}
	layer, err := goimage.Layer(goimage.File("newton", program))
	if err != nil {
		return err
	}
	image, err := goimage.Image(v1.Config{Entrypoint: []string{"/newton"}}, layer)
	if err != nil {
		return err
	}
	if err := goimage.Push(ctx, reference, image); err != nil {
		return err
	}
	request, err := os.ReadFile("examples/newton.yaml")
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "newton.yaml"), bytes.ReplaceAll(request, []byte("127.0.0.1:5000"), []byte(registry)), 0o600)
}

// terminal shows commands, and runs them.
type terminal struct {
	ctx                  context.Context
	binary, dir, planner string
}

func (t *terminal) command(args ...string) *exec.Cmd {
	fmt.Println("\n$ execplan", strings.Join(args, " "))
	cmd := exec.CommandContext(t.ctx, t.binary, args...)
	cmd.Dir, cmd.Stderr, cmd.Env = t.dir, os.Stderr, append(os.Environ(), "EXECPLAN_PLANNER="+t.planner)
	return cmd
}

func (t *terminal) run(args ...string) (string, error) {
	var out strings.Builder
	cmd := t.command(args...)
	cmd.Stdout = io.MultiWriter(os.Stdout, &out)
	err := cmd.Run()
	return out.String(), err
}

func (t *terminal) serve(flags []string) (stop func(), _ error) {
	server := t.command(append([]string{"serve", "--listen", "127.0.0.1:0", "--data", "data"}, flags...)...)
	out, err := server.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := server.Start(); err != nil {
		return nil, err
	}
	stop = func() { _, _ = server.Process.Signal(os.Interrupt), server.Wait() }
	greeting, _ := bufio.NewReader(out).ReadString('\n')
	fmt.Print(greeting)
	if t.planner = regexp.MustCompile(`http://\S+`).FindString(greeting); t.planner == "" {
		stop()
		return nil, errors.New("the planner did not start")
	}
	return stop, nil
}

func (t *terminal) runJob() error {
	offers, err := t.run("plan", "newton.yaml")
	if err != nil {
		return fmt.Errorf("no offer was made: %w", err)
	}
	ident := regexp.MustCompile(`(?m)^[a-z0-9]{26}`).FindString(offers)
	var said string
	for _, command := range [][]string{{"accept", ident}, {"logs", "-f", ident}, {"status", ident}} {
		if said, err = t.run(command...); err != nil {
			return err
		}
	}
	if !strings.Contains(said, "COMPLETED") {
		return errors.New("the job did not complete")
	}
	return nil
}
