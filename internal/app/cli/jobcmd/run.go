package jobcmd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/copier"
	"github.com/execplan/execplan/internal/app/cli/jobrequest"
	"github.com/execplan/execplan/internal/app/cli/localconfig"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/app/local"
	"github.com/execplan/execplan/internal/client"
)

// "execplan run" uses these exit codes when it has no exit code of the container to pass on. timeout(1) and shells use the same codes.
const (
	exitTimeLimit = 124
	// exitNotRun is for a job that did not run to its end, and for any failure of the command itself, such as a failed download.
	exitNotRun     = 125
	exitBrokenPipe = 128 + int(syscall.SIGPIPE)
)

// runCommand is one use of "execplan run". Its steps are spread over the files whose names start with "run".
type runCommand struct {
	cmd          *cobra.Command
	connection   *connect.Flags
	printer      *output.Printer
	configFlags  *localconfig.Flags
	requestFlags *jobrequest.Flags
	quiet        bool

	// The fields below are set while the command runs.

	request jobrequest.Request
	// progress is silent with --quiet. alerts is for what the user must see even then.
	progress output.Messages
	alerts   output.Messages
	// embedded is the planner that the command has started for itself. It is nil if the user named a planner.
	embedded *local.Embedded
	// jobMayBeRunning is set if the command loses contact with its job. The job may then still need its inputs.
	jobMayBeRunning bool
}

func newRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run (FILE | NOTEBOOK.ipynb | IMAGE [-- COMMAND...])",
		Short: "Plan, accept the first offer, and follow the job",
		Long: `Plan, accept the first offer, and follow the job. With no planner named, it runs on this machine and needs no server.

The exit code is the container's. Otherwise it is 124 for the time limit, 125 if the
job did not run to its end, and 130 after Ctrl-C, which cancels the job.`,
		Example: `  execplan run busybox -- echo hello
  execplan run --cores 2 --memory 4 --duration 30m ghcr.io/team/stack:1.10 -- stack --all
  execplan run --input plates:/data --output-dir /results:out ghcr.io/team/stack:1.10
  execplan run analysis.ipynb -p band=r --requirements requirements.txt
  execplan run --planner http://127.0.0.1:8080 request.yaml`,
		Args: cobra.ArbitraryArgs,
	}
	r := &runCommand{
		cmd:          cmd,
		connection:   connect.AddFlags(cmd),
		printer:      output.AddFlag(cmd),
		configFlags:  localconfig.AddFlags(cmd),
		requestFlags: jobrequest.AddFlags(cmd),
	}
	cmd.Flags().BoolVarP(&r.quiet, "quiet", "q", false, "print no progress")

	// No error of "execplan run" gives the usual exit code 1, because that would look like the container's own exit code.
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return &command.ExitError{Code: exitNotRun, Cause: command.FlagError(cmd, err)}
	})
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		exitCode, err := r.run(args)
		if err != nil && exitCode == 0 {
			exitCode = exitNotRun
		}
		return &command.ExitError{Code: exitCode, Cause: err} // With code 0 and no cause, this is a success.
	}
	return cmd
}

// run makes the request, finds or starts a planner, and runs the job there.
func (r *runCommand) run(args []string) (exitCode int, err error) {
	r.progress = output.Progress(r.cmd, r.quiet)
	r.alerts = output.Stderr(r.cmd)
	r.request, err = r.requestFlags.Build(args)
	if err != nil {
		return exitNotRun, err
	}

	// A write to a closed pipe must return an error and not end the program, so that the job is cancelled and not abandoned.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := command.WithInterrupt(r.cmd.Context())
	defer stop()

	if len(r.connection.Addresses()) > 0 {
		planners, err := r.connectToNamedPlanners()
		if err != nil {
			return exitNotRun, err
		}
		return r.runJob(ctx, planners)
	}

	planner, err := r.startEmbeddedPlanner(ctx)
	if err != nil {
		return exitNotRun, err
	}
	exitCode, err = r.runJob(ctx, []*client.Client{planner})
	return exitCode, errors.Join(err, r.embedded.Stop())
}

// runJob uploads the inputs, books the job, and follows it to its end. ctx ends when the user interrupts.
func (r *runCommand) runJob(ctx context.Context, planners []*client.Client) (exitCode int, err error) {
	// If the request has inputs, there is only one planner: connectToNamedPlanners refuses several.
	defer r.deleteInputs(planners[0])
	err = r.uploadInputs(ctx, copier.New(planners[0], r.cmd, r.quiet))
	if err != nil {
		return exitBeforeJob(ctx, err)
	}

	planner, offer, err := r.book(ctx, planners)
	// book returns an offer with its error if the planner stopped answering. The planner may have accepted the offer before that.
	if err != nil && offer.Job != "" {
		r.jobMayBeRunning = true
		return exitNotRun, fmt.Errorf("%w\nThe offer may have been accepted. If so, the job is %s", err, offer.Job)
	}
	if err != nil {
		return exitBeforeJob(ctx, err)
	}

	r.reportBooking(offer)
	return r.follow(ctx, planner, offer)
}

// exitBeforeJob ends the command after an error that came before there was a job. An interruption needs no message.
func exitBeforeJob(ctx context.Context, cause error) (exitCode int, err error) {
	if ctx.Err() != nil {
		return command.ExitInterrupted, nil
	}
	return exitNotRun, cause
}

func (r *runCommand) connectToNamedPlanners() ([]*client.Client, error) {
	addresses := r.connection.Addresses()
	for _, flag := range localconfig.FlagNames {
		if r.cmd.Flags().Changed(flag) {
			return nil, fmt.Errorf("--%s is for a run on this machine, and the planner %s is named", flag, addresses[0])
		}
	}
	if len(addresses) > 1 && len(r.request.Inputs) > 0 {
		return nil, errors.New("files from this machine are uploaded to one planner; name that one, or give the data by its URL")
	}

	if len(addresses) > 1 {
		return r.connection.Clients()
	}
	planner, err := r.connection.ClientOf(addresses[0])
	if err != nil {
		return nil, err
	}
	return []*client.Client{planner}, nil
}

// startEmbeddedPlanner starts a planner in this process, sets r.embedded, and returns a client of that planner.
// The caller must stop r.embedded.
func (r *runCommand) startEmbeddedPlanner(ctx context.Context) (*client.Client, error) {
	if r.connection.HasCredential() {
		return nil, errors.New("--token and --user are for a planner; name it with --planner")
	}
	settings, err := r.configFlags.Load()
	if err != nil {
		return nil, err
	}

	log := slog.New(slog.NewTextHandler(r.cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	embedded, err := local.Embed(ctx, settings, log)
	if err != nil {
		return nil, err
	}
	// A machine that cannot run containers is of use only if it can pass the job on to another planner.
	if embedded.Pools.Problem != "" && !settings.Federation.HasUpstreams() {
		return nil, errors.Join(errors.New(embedded.Pools.Problem), embedded.Stop())
	}
	planner, err := client.New(embedded.URL)
	if err != nil {
		return nil, errors.Join(err, embedded.Stop())
	}

	for _, warning := range embedded.Pools.Warnings {
		fmt.Fprintln(r.cmd.ErrOrStderr(), "warning:", warning)
	}
	r.embedded = embedded
	return planner, nil
}
