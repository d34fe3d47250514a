package containertest

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// Command is one run of execplan. It starts in an empty folder, which is also its home folder.
type Command struct {
	*exec.Cmd
	// Out and Err collect the command's standard output and standard error.
	Out, Err testkit.Buffer

	t      testing.TB
	exited chan struct{}
}

// Execplan prepares a command without starting it, and marks the test as slow.
func Execplan(t testing.TB, args ...string) *Command {
	testkit.Slow(t)
	c := &Command{
		Cmd:    exec.CommandContext(context.Background(), Binary(), args...),
		t:      t,
		exited: make(chan struct{}),
	}
	c.Dir = t.TempDir()
	c.Stdout = &c.Out
	c.Stderr = &c.Err
	c.Env = []string{
		"PATH=" + os.Getenv("PATH"),
		"HOME=" + c.Dir,
		"TZ=UTC",
		// This socket does not exist, so no test finds the machine's own container engine.
		"DOCKER_HOST=unix://" + c.Dir + "/none",
	}
	return c
}

// WithEnv adds variables, each as NAME=value, to the environment of a command that has not started.
func (c *Command) WithEnv(variables ...string) *Command {
	c.Env = append(c.Env, variables...)
	return c
}

// WithInput sets the standard input of a command that has not started.
func (c *Command) WithInput(text string) *Command {
	c.Stdin = strings.NewReader(text)
	return c
}

// Begin starts the command. If it still runs when the test ends, it is interrupted.
func (c *Command) Begin() *Command {
	c.t.Helper()
	testkit.Check(c.t, c.Start())
	go func() {
		_ = c.Wait() // ExitCode reports how the command ended.
		close(c.exited)
	}()
	c.t.Cleanup(func() {
		_ = c.Process.Signal(os.Interrupt) // This fails if it has exited already.
		c.ExitCode()
	})
	return c
}

// Printed returns the command's standard output so far, followed by its standard error.
func (c *Command) Printed() string {
	return c.Out.String() + c.Err.String()
}

// AwaitOutput waits until the command has printed text, on either stream.
func (c *Command) AwaitOutput(text string) {
	c.t.Helper()
	testkit.Eventually(c.t, "execplan prints "+text, func() bool {
		// The exit is checked first, because the output is complete only after the exit.
		exited := isClosed(c.exited)
		if strings.Contains(c.Printed(), text) {
			return true
		}
		if exited {
			c.t.Fatalf("%q exited without printing %q:\n%s", c.Args, text, c.Printed())
		}
		return false
	})
}

// ExitCode waits for the command to exit, and returns its exit code.
func (c *Command) ExitCode() int {
	c.t.Helper()
	defer func() {
		if !isClosed(c.exited) {
			c.t.Logf("%q still runs, and has printed:\n%s", c.Args, c.Printed())
		}
	}()
	testkit.Eventually(c.t, "execplan exits", func() bool { return isClosed(c.exited) })
	return c.ProcessState.ExitCode()
}

// Expect starts the command if it has not started, and waits for it to exit. It checks the exit code, and that
// each of the texts was printed on either stream. It returns the standard output.
func (c *Command) Expect(wantCode int, texts ...string) string {
	c.t.Helper()
	if c.Process == nil {
		c.Begin()
	}

	code := c.ExitCode()
	if code != wantCode || !containsAll(c.Printed(), texts) {
		c.t.Fatalf("%q: got exit code %d and:\n%s\nwant %d and %q", c.Args[1:], code, c.Printed(), wantCode, texts)
	}
	return c.Out.String()
}

func containsAll(whole string, parts []string) bool {
	for _, part := range parts {
		if !strings.Contains(whole, part) {
			return false
		}
	}
	return true
}

func isClosed(channel <-chan struct{}) bool {
	select {
	case <-channel:
		return true
	default:
		return false
	}
}
