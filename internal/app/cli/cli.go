// Package cli is the execplan command. It gathers the subcommands, runs one, and reports its error.
//
// The subcommands are in the packages whose names end in "cmd". They share these packages:
//
//   - command: arguments, kinds of flags, signals and exit codes
//   - connect: which planner to call, and with which credential
//   - copier: uploads and downloads
//   - jobrequest: the request that the flags of "execplan run" stand for
//   - localconfig: the flags that configure a planner on this machine
//   - output: tables, messages, and the wording of values
package cli

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/accountcmd"
	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/filecmd"
	"github.com/execplan/execplan/internal/app/cli/flowcmd"
	"github.com/execplan/execplan/internal/app/cli/jobcmd"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/app/cli/platformcmd"
	"github.com/execplan/execplan/internal/app/cli/servecmd"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/storage/web"
)

// version is set by the linker in a release build; see tools/dist.sh.
var version string

// Main runs a command line, and returns its exit code.
func Main(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	code, err := exitCodeAndCause(root.Execute())
	if err != nil {
		fmt.Fprintln(stderr, "execplan:", output.EscapeLines(describeError(err)))
	}
	return code
}

func newRootCommand() *cobra.Command {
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
	root.SetFlagErrorFunc(command.FlagError)

	root.AddCommand(jobcmd.Commands()...)
	root.AddCommand(filecmd.Commands()...)
	root.AddCommand(flowcmd.Commands()...)
	root.AddCommand(accountcmd.Commands()...)
	root.AddCommand(platformcmd.Commands()...)
	root.AddCommand(servecmd.Commands()...)
	return root
}

// exitCodeAndCause turns what a command returned into its exit code, and the error to print, if there is one.
func exitCodeAndCause(err error) (int, error) {
	if exit, ok := errors.AsType[*command.ExitError](err); ok {
		return exit.Code, exit.Cause
	}
	if err != nil {
		return command.ExitFailure, err
	}
	return 0, nil
}

// describeError returns the text of an error. For the errors that new users meet most, it adds a line of advice.
func describeError(err error) string {
	text := err.Error()
	if client.IsUnreachable(err) && errors.Is(err, syscall.ECONNREFUSED) {
		text += "\nStart one with \"execplan serve\", or name another with --planner"
	}
	if client.HasCode(err, fault.Unauthorized) || web.StatusOf(err) == http.StatusUnauthorized {
		text += "\nCredentials come from \"execplan login\", --user, --token or " + connect.TokenVariable
	}
	return text
}

func buildVersion() string {
	if version != "" {
		return version
	}
	// "go install" records the version of the module. Go writes "(devel)" if it knows no version.
	info, ok := debug.ReadBuildInfo()
	if ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "0.1.0-dev"
}
