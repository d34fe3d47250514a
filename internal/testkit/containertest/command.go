package containertest

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// Command is a run of execplan, in an empty folder and with a home of its own.
type Command struct {
	*exec.Cmd
	Out, Err testkit.Buffer

	t      testing.TB
	exited chan struct{}
}

// Execplan prepares a command.
func Execplan(t testing.TB, args ...string) *Command {
	testkit.Slow(t)
	c := &Command{Cmd: exec.CommandContext(context.Background(), Binary(), args...), t: t, exited: make(chan struct{})}
	c.Dir, c.Stdout, c.Stderr = t.TempDir(), &c.Out, &c.Err
	// DOCKER_HOST names a socket that is not there, so that no test finds this machine's own engine.
	c.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + c.Dir, "TZ=UTC", "DOCKER_HOST=unix://" + c.Dir + "/none"}
	return c
}

// Begin starts the command. It is interrupted, if it still runs, when the test ends.
func (c *Command) Begin() *Command {
	c.t.Helper()
	testkit.Check(c.t, c.Start())
	go func() { _ = c.Wait(); close(c.exited) }()
	c.t.Cleanup(func() {
		_ = c.Process.Signal(os.Interrupt)
		c.Code()
	})
	return c
}

func (c *Command) hasExited() bool {
	select {
	case <-c.exited:
		return true
	default:
		return false
	}
}

// AwaitOutput waits until the command has printed text, on either stream.
func (c *Command) AwaitOutput(text string) {
	c.t.Helper()
	testkit.Eventually(c.t, "execplan prints "+text, func() bool {
		exited, printed := c.hasExited(), strings.Contains(c.Out.String()+c.Err.String(), text)
		if exited && !printed {
			c.t.Fatalf("%q exited without printing %q:\n%s%s", c.Args, text, &c.Out, &c.Err)
		}
		return printed
	})
}

// Code waits for the command to exit, and returns its exit code.
func (c *Command) Code() int {
	c.t.Helper()
	testkit.Eventually(c.t, "execplan exits", c.hasExited)
	return c.ProcessState.ExitCode()
}

// Expect runs the command if it has not begun, checks its exit code and that it printed each
// of texts on either stream, and returns its standard output.
func (c *Command) Expect(code int, texts ...string) string {
	c.t.Helper()
	if c.Process == nil {
		c.Begin()
	}
	ok := c.Code() == code
	for _, text := range texts {
		ok = ok && strings.Contains(c.Out.String()+c.Err.String(), text)
	}
	if !ok {
		c.t.Fatalf("%q: got exit code %d and:\n%s%s\nwant %d and %q", c.Args[1:], c.Code(), &c.Out, &c.Err, code, texts)
	}
	return c.Out.String()
}
