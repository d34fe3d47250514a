package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/local"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

// The exit codes of run, where the container gives none. They are those of timeout(1) and shells.
const (
	exitTimeLimit   = 124
	exitNotRun      = 125
	exitInterrupted = 130
)

// maxPlans bounds how often run asks again because another job took its slot.
const maxPlans = 5

type run struct {
	remote
	machine
	wish
	quiet bool
	// embedded is the planner that the command has started, if it has.
	embedded *local.Embedded
}

func runCommand() *cobra.Command {
	var r run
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
		RunE: func(cmd *cobra.Command, args []string) error {
			code, err := r.run(cmd, args)
			if err != nil && code == 0 {
				code = exitNotRun
			}
			return &exitError{code, err}
		},
	}
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error { return &exitError{exitNotRun, flagError(cmd, err)} })
	r.remote.addFlags(cmd)
	r.machine.addFlags(cmd)
	r.wish.addFlags(cmd)
	cmd.Flags().BoolVarP(&r.quiet, "quiet", "q", false, "print no progress")
	return cmd
}

func (r *run) run(cmd *cobra.Command, args []string) (code int, err error) {
	request, err := r.request(cmd, args)
	if err != nil {
		return 0, err
	}
	// A closed pipe must come back as an error, so that the job is cancelled and not abandoned.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(cmd.Context(), interrupts...)
	defer stop()
	say := progress{cmd.ErrOrStderr()}
	if r.quiet {
		say = progress{io.Discard}
	}

	planners, err := r.connect(ctx, cmd)
	if err != nil {
		return 0, err
	}
	if r.embedded != nil {
		defer func() { err = errors.Join(err, r.embedded.Stop()) }()
	}
	c := planners[0]
	copier, abandoned := newCopier(c, cmd, r.quiet), false
	defer func() {
		if !abandoned { // or else the job may still want them
			r.withdraw(cmd.Context(), copier)
		}
	}()

	var offer document.Offer
	if err = r.send(ctx, copier); err == nil {
		c, offer, err = r.book(ctx, planners, request, cmd.ErrOrStderr(), say)
	}
	switch {
	case err != nil && offer.Job != "":
		abandoned = true
		return 0, fmt.Errorf("%w\nThe offer may have been accepted. If so, the job is %s", err, offer.Job)
	case err != nil && ctx.Err() != nil:
		return exitInterrupted, nil
	case err != nil:
		return 0, err
	}
	say.booked(offer)
	downloader := newCopier(c, cmd, r.quiet)

	follower := &client.Follower{Client: c, Ident: offer.Ident, Output: cmd.OutOrStdout(), OnOutage: say.outage}
	tell := say.teller()
	follower.OnStep = func(j document.Job) {
		if tell(j); j.Notebook().Endpoint != "" { // which even a quiet run must print
			progress{cmd.ErrOrStderr()}.line("Open %s and end with Ctrl-C, or File > Shut Down", j.Notebook().Endpoint)
		}
	}
	if r.output.value != "table" {
		follower.Output = cmd.ErrOrStderr() // standard output is for the job's document
	}
	j, err := follower.Follow(ctx)
	code = exitCodeOf(j)
	switch {
	case ctx.Err() != nil:
		say.line("Cancelling; interrupt again to stop waiting")
		code = exitInterrupted
		if j, err = cancelAndFollow(cmd.Context(), follower); err != nil {
			return code, err
		}
	case errors.Is(err, syscall.EPIPE):
		follower.Output = io.Discard
		code = 128 + int(syscall.SIGPIPE)
		if j, err = cancelAndFollow(cmd.Context(), follower); err != nil {
			return code, err
		} else if err := r.collect(cmd.Context(), downloader, j, r.embedded != nil); err != nil {
			return code, r.keepResults(j, err)
		} else if r.embedded != nil {
			awaitCallouts(cmd.Context(), c, j, progress{cmd.ErrOrStderr()})
		}
		return code, nil
	case err != nil:
		abandoned = true
		return 0, fmt.Errorf("%w\nThe job is %s", err, offer.Job)
	}

	if j.Status == document.Completed {
		say.ended(j)
	} else {
		progress{cmd.ErrOrStderr()}.ended(j)
	}
	for _, warning := range j.Warnings {
		progress{cmd.ErrOrStderr()}.line("warning: %s", warning)
	}
	if err := r.collect(cmd.Context(), downloader, j, r.embedded != nil); err != nil {
		return exitNotRun, r.keepResults(j, err)
	}
	if r.embedded != nil {
		j = awaitCallouts(cmd.Context(), c, j, progress{cmd.ErrOrStderr()})
	}
	return code, r.print(cmd, j, func(io.Writer) {})
}

// keepResults says where the results of a failed download still are.
func (r *run) keepResults(j document.Job, cause error) error {
	if r.embedded == nil {
		return fmt.Errorf("%w\nTry again with: execplan get %s", cause, j.Href)
	}
	return fmt.Errorf("%w\nThe results are kept. To reach them, run \"execplan serve --data %s\", and then \"execplan get %s\"", cause, r.embedded.Keep(), j.Ident)
}

// calloutPatience is how long a planner that ends with the command stays to send its job's callouts.
const calloutPatience = time.Minute

func awaitCallouts(ctx context.Context, c *client.Client, j document.Job, say progress) document.Job {
	ctx, stop := signal.NotifyContext(ctx, interrupts...)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, calloutPatience)
	defer cancel()
	for told := false; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		i := slices.IndexFunc(j.Deliveries, func(d document.Delivery) bool { return d.State == document.DeliveryPending })
		if i < 0 {
			break
		}
		if !told && j.Deliveries[i].Error != "" {
			say.line("Waiting up to %s for the callout %s", length(calloutPatience), deliveryText(j.Deliveries[i]))
			told = true
		}
		if latest, err := c.Job(ctx, j.Ident); err == nil {
			j = latest
		}
	}
	for _, d := range j.Deliveries {
		if d.State != document.DeliveryDone {
			say.line("Not delivered: the callout %s", deliveryText(d))
		}
	}
	return j
}

var interrupts = []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP}

// connect returns a client of each named planner, or of one that it starts.
func (r *run) connect(ctx context.Context, cmd *cobra.Command) ([]*client.Client, error) {
	if addresses := r.addresses(); len(addresses) > 0 {
		for _, flag := range []string{"config", "data", "allow-net", "runner"} {
			if cmd.Flags().Changed(flag) {
				return nil, fmt.Errorf("--%s is for a run on this machine, and the planner %s is named", flag, addresses[0])
			}
		}
		if len(addresses) == 1 {
			c, err := r.clientOf(addresses[0])
			return []*client.Client{c}, err
		} else if len(r.inputs) > 0 {
			return nil, errors.New("files from this machine are uploaded to one planner; name that one, or give the data by its URL")
		}
		return r.several()
	}
	if r.token+r.user != "" {
		return nil, errors.New("--token and --user are for a planner; name it with --planner")
	}
	config, err := r.config()
	if err != nil {
		return nil, err
	}
	planner, err := local.Embed(ctx, config, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn})))
	if err != nil {
		return nil, err
	}
	c, err := client.New(planner.URL)
	if planner.Pools.Trouble != "" && !config.Federation.Any() {
		err = errors.New(planner.Pools.Trouble)
	}
	if err != nil {
		return nil, errors.Join(err, planner.Stop())
	}
	for _, warning := range planner.Pools.Warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
	}
	r.embedded = planner
	return []*client.Client{c}, nil
}

// book plans, and accepts the first offer. It returns the planner that has the job, and the offer too if an error leaves that in doubt.
func (r *run) book(ctx context.Context, planners []*client.Client, request []byte, messages io.Writer, say progress) (*client.Client, document.Offer, error) {
	for plans := 1; ; plans++ {
		response, err := planAmong(ctx, planners, request)
		if r.used {
			err = inFlags(&response, err)
		}
		if err != nil {
			return nil, document.Offer{}, err
		}
		if plans == 1 {
			printWarnings(messages, response.Warnings)
		}
		if len(response.Offers) == 0 {
			printResponse(messages, response)
			return nil, document.Offer{}, errors.New("there is no offer to accept")
		}
		c, err := holderOf(response.Offers[0], planners)
		if err != nil {
			return nil, document.Offer{}, err
		} else if c == planners[0] {
			continueAs(c, request, response.Offers[0].Authentication)
		}
		offer, err := c.AcceptSurely(ctx, response.Offers[0].Ident, say.outage)
		if errors.As(err, new(*client.UnreachableError)) {
			return c, response.Offers[0], err
		}
		refused, ok := errors.AsType[*client.ProblemError](err)
		if !ok || refused.Code != fault.SlotGone && refused.Code != fault.Expired || plans == maxPlans {
			return c, offer, err
		}
	}
}

func cancelAndFollow(ctx context.Context, follower *client.Follower) (document.Job, error) {
	ctx, stop := signal.NotifyContext(ctx, interrupts...)
	defer stop()
	_, err := follower.Client.Cancel(ctx, follower.Ident)
	if refused, ok := errors.AsType[*client.ProblemError](err); err == nil || ok && refused.Code == fault.WrongStatus {
		var j document.Job
		if j, err = follower.Follow(ctx); err == nil {
			return j, nil
		}
	}
	if ctx.Err() != nil {
		err = errors.New("interrupted again")
	}
	return document.Job{}, fmt.Errorf("job %s was not seen to stop: %w", follower.Ident, err)
}

func exitCodeOf(j document.Job) int {
	switch {
	case j.Reason != nil && j.Reason.Code == document.TimeLimit:
		return exitTimeLimit
	case j.ExitCode != nil && (*j.ExitCode != 0 || j.Status == document.Completed):
		return *j.ExitCode
	}
	return exitNotRun
}
