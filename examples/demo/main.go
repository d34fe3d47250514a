// Command demo shows execplan at work with nothing else installed. It builds the example
// image, starts a registry of container images and a planner, and types the commands that a user would.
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

// placeholderRegistry is the registry that examples/newton.yaml names. The demo puts its own registry in that place.
const placeholderRegistry = "127.0.0.1:5000"

var (
	urlPattern = regexp.MustCompile(`http://\S+`)
	// offerPattern finds the ident at the start of a row in the table of offers. An ident has 26 letters and digits.
	offerPattern = regexp.MustCompile(`(?m)^[a-z0-9]{26}`)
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
		return fmt.Errorf("find %s: %w", args[0], err)
	}
	dir, err := os.MkdirTemp("", "execplan-demo")
	if err != nil {
		return fmt.Errorf("create a temporary folder: %w", err)
	}
	defer func() { err = errors.Join(err, disk.RemoveAll(dir)) }()

	registry := httptest.NewServer(goimage.Registry())
	defer registry.Close()
	registryAddress := registry.Listener.Addr().String()
	if err := publishImage(ctx, registryAddress); err != nil {
		return err
	}
	if err := writeRequest(dir, registryAddress); err != nil {
		return err
	}

	shell := terminal{binary: binary, dir: dir}
	stopPlanner, err := shell.startPlanner(ctx, args[1:])
	if err != nil {
		return err
	}
	defer stopPlanner()
	return shell.runJob(ctx)
}

// publishImage builds examples/newton into an image, and pushes that to a registry.
func publishImage(ctx context.Context, registry string) error {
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
	return goimage.Push(ctx, reference, image)
}

// writeRequest copies the example request into dir. In the copy, the address registry replaces placeholderRegistry.
func writeRequest(dir, registry string) error {
	request, err := os.ReadFile("examples/newton.yaml")
	if err != nil {
		return fmt.Errorf("read the example request: %w", err)
	}
	request = bytes.ReplaceAll(request, []byte(placeholderRegistry), []byte(registry))
	return os.WriteFile(filepath.Join(dir, "newton.yaml"), request, 0o600)
}

// terminal prints each execplan command as a user would type it, and then runs it.
type terminal struct {
	binary     string
	dir        string
	plannerURL string
}

func (t *terminal) command(ctx context.Context, args ...string) *exec.Cmd {
	fmt.Println("\n$ execplan", strings.Join(args, " "))
	cmd := exec.CommandContext(ctx, t.binary, args...)
	cmd.Dir = t.dir
	cmd.Stderr = os.Stderr
	cmd.Env = append(os.Environ(), "EXECPLAN_PLANNER="+t.plannerURL)
	return cmd
}

// run runs a command. It shows the command's output, and returns it too.
func (t *terminal) run(ctx context.Context, args ...string) (string, error) {
	var output strings.Builder
	cmd := t.command(ctx, args...)
	cmd.Stdout = io.MultiWriter(os.Stdout, &output)
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("execplan %s: %w", args[0], err)
	}
	return output.String(), nil
}

// startPlanner runs "execplan serve" in the background, and points the later commands at it.
func (t *terminal) startPlanner(ctx context.Context, flags []string) (stop func(), err error) {
	args := append([]string{"serve", "--listen", "127.0.0.1:0", "--data", "data"}, flags...)
	server := t.command(ctx, args...)
	stdout, err := server.StdoutPipe()
	if err != nil {
		return nil, fmt.Errorf("connect to the planner's output: %w", err)
	}
	if err := server.Start(); err != nil {
		return nil, fmt.Errorf("start the planner: %w", err)
	}
	stop = func() {
		_ = server.Process.Signal(os.Interrupt)
		_ = server.Wait()
	}

	// The planner's first line has its URL. If the planner fails to start, there is no such line.
	firstLine, _ := bufio.NewReader(stdout).ReadString('\n')
	fmt.Print(firstLine)
	t.plannerURL = urlPattern.FindString(firstLine)
	if t.plannerURL == "" {
		stop()
		return nil, errors.New("the planner did not start")
	}
	return stop, nil
}

// runJob asks for offers, accepts the first, and follows the job to its end.
func (t *terminal) runJob(ctx context.Context) error {
	offers, err := t.run(ctx, "plan", "newton.yaml")
	if err != nil {
		return fmt.Errorf("no offer was made: %w", err)
	}
	ident := offerPattern.FindString(offers)
	if _, err := t.run(ctx, "accept", ident); err != nil {
		return err
	}
	if _, err := t.run(ctx, "logs", "-f", ident); err != nil {
		return err
	}

	status, err := t.run(ctx, "status", ident)
	if err != nil {
		return err
	}
	if !strings.Contains(status, "COMPLETED") {
		return errors.New("the job did not complete")
	}
	return nil
}
