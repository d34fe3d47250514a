// Package cli is the execplan command.
package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/storage/web"
)

// version is set by the linker in a release build.
var version string

// exitError ends the command with a code, after printing its cause if it has one.
type exitError struct {
	code  int
	cause error
}

func (e *exitError) Error() string { return fmt.Sprintf("exit code %d: %v", e.code, e.cause) }

// Main runs a command line, and returns its exit code.
func Main(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:   "execplan",
		Short: "Ask where and when a container can run, accept an offer, and follow the job",
		Example: `  execplan run busybox -- echo hello     # needs no server
  execplan serve                         # then, in another terminal:
  execplan plan request.yaml`,
		Version:       buildVersion(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.SetFlagErrorFunc(flagError)
	root.AddCommand(serveCommand(), planCommand(), acceptCommand(), runCommand(), jobsCommand(), statusCommand(), logsCommand(), cancelCommand(),
		getCommand(), lsCommand(), cpCommand(), rmCommand(), loginCommand(), logoutCommand(), quotaCommand(), platformsCommand(), registryCommand(),
		pipeCommand(), stageCommand(), workflowCommand(), backupCommand(), restoreCommand())

	err, code := root.Execute(), 0
	if exit, ok := errors.AsType[*exitError](err); ok {
		err, code = exit.cause, exit.code
	} else if err != nil {
		code = 1
	}
	if errors.Is(err, syscall.ECONNREFUSED) && errors.As(err, new(*client.UnreachableError)) {
		err = fmt.Errorf("%w\nStart one with \"execplan serve\", or name another with --planner", err)
	}
	if problem, ok := errors.AsType[*client.ProblemError](err); ok && problem.Code == fault.Unauthorized || web.Status(err) == http.StatusUnauthorized {
		err = fmt.Errorf("%w\nCredentials come from \"execplan login\", --user, --token or %s", err, tokenVariable)
	}
	if err != nil {
		fmt.Fprintln(stderr, "execplan:", printableLines(err.Error()))
	}
	return code
}

func flagError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w; see \"%s --help\"", err, cmd.CommandPath())
}

func buildVersion() string {
	var module string
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "(devel)" {
		module = info.Main.Version
	}
	return cmp.Or(version, module, "0.1.0-dev")
}

// takes checks that a command has between least and most arguments.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}
