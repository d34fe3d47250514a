package jobcmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"time"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// calloutTimeout is how long an embedded planner is kept running to send its job's callouts.
	// A callout is a message that tells a user's receiver of a change in the job's status.
	calloutTimeout      = time.Minute
	calloutPollInterval = 20 * time.Millisecond
)

// follow prints a job's progress and output until the job ends, and then downloads the job's results.
// It cancels the job if nobody reads the output any more, or if ctx ends because the user has interrupted.
func (r *runCommand) follow(ctx context.Context, planner *client.Client, offer document.Offer) (exitCode int, err error) {
	steps := &stepReporter{progress: r.progress, alerts: r.alerts}
	follower := &client.Follower{
		Client:   planner,
		Ident:    offer.Ident,
		Output:   r.cmd.OutOrStdout(),
		OnStep:   steps.report,
		OnOutage: r.progress.ReportOutage,
	}
	if !r.printer.IsTable() {
		follower.Output = r.cmd.ErrOrStderr() // Standard output is kept for the job's document.
	}

	job, err := follower.Follow(ctx)
	if ctx.Err() != nil {
		return r.endAfterInterrupt(follower)
	}
	if errors.Is(err, syscall.EPIPE) {
		return exitBrokenPipe, r.endAfterBrokenPipe(follower)
	}
	if err != nil {
		r.jobMayBeRunning = true
		return exitNotRun, fmt.Errorf("%w\nThe job is %s", err, offer.Job)
	}
	return r.finish(planner, job, exitCodeOf(job))
}

func (r *runCommand) endAfterInterrupt(follower *client.Follower) (exitCode int, err error) {
	r.progress.Printf("Cancelling; interrupt again to stop waiting")
	job, err := cancelAndWait(r.cmd.Context(), follower)
	if err != nil {
		return command.ExitInterrupted, err
	}
	return r.finish(follower.Client, job, command.ExitInterrupted)
}

// endAfterBrokenPipe cancels a job whose output has no reader, as after "execplan run ... | head".
// It still saves the results, but does not report the job's end.
func (r *runCommand) endAfterBrokenPipe(follower *client.Follower) error {
	follower.Output = io.Discard
	job, err := cancelAndWait(r.cmd.Context(), follower)
	if err != nil {
		return err
	}
	if err := r.downloadOutputs(follower.Client, job); err != nil {
		return r.explainFailedDownload(job, err)
	}
	if r.embedded != nil {
		r.waitForCallouts(follower.Client, job)
	}
	return nil
}

// finish reports how a job ended, and downloads its results. It returns exitCode, unless the download fails.
func (r *runCommand) finish(planner *client.Client, job document.Job, exitCode int) (int, error) {
	messages := r.alerts
	if job.Status == document.Completed {
		messages = r.progress
	}
	messages.Printf("%s", describeEnd(job, time.Now()))
	for _, warning := range job.Warnings {
		r.alerts.Warnf("%s", warning)
	}

	if err := r.downloadOutputs(planner, job); err != nil {
		return exitNotRun, r.explainFailedDownload(job, err)
	}
	if r.embedded != nil {
		job = r.waitForCallouts(planner, job)
	}

	// Only YAML or JSON is printed here. In the table format, the messages above have already said everything.
	return exitCode, r.printer.Print(job, func(io.Writer) {})
}

// cancelAndWait cancels a job, and follows it until it has stopped or until the user interrupts.
func cancelAndWait(ctx context.Context, follower *client.Follower) (document.Job, error) {
	ctx, stop := command.WithInterrupt(ctx)
	defer stop()

	job, err := cancelAndFollow(ctx, follower)
	if err == nil {
		return job, nil
	}
	if ctx.Err() != nil {
		err = errors.New("interrupted again")
	}
	return document.Job{}, fmt.Errorf("job %s was not seen to stop: %w", follower.Ident, err)
}

func cancelAndFollow(ctx context.Context, follower *client.Follower) (document.Job, error) {
	_, err := follower.Client.Cancel(ctx, follower.Ident)
	alreadyEnded := client.HasCode(err, fault.WrongStatus)
	if err != nil && !alreadyEnded {
		return document.Job{}, err
	}
	return follower.Follow(ctx)
}

// exitCodeOf returns the exit code of "execplan run" for a job that has ended.
func exitCodeOf(job document.Job) int {
	if job.Reason != nil && job.Reason.Code == document.TimeLimit {
		return exitTimeLimit
	}
	if job.ExitCode == nil {
		return exitNotRun
	}
	// A job can fail although its container succeeded, as when its outputs are not saved. That must not look like success.
	if *job.ExitCode == 0 && job.Status != document.Completed {
		return exitNotRun
	}
	return *job.ExitCode
}

// waitForCallouts gives the embedded planner time to send a job's callouts, and reports the callouts that were not delivered.
// It returns the job as it was last read.
func (r *runCommand) waitForCallouts(planner *client.Client, job document.Job) document.Job {
	ctx, stop := command.WithInterrupt(r.cmd.Context())
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, calloutTimeout)
	defer cancel()

	explainedWait := false
	for ctx.Err() == nil {
		pendingIndex := slices.IndexFunc(job.Deliveries, isPending)
		if pendingIndex < 0 {
			break
		}
		// A callout usually gets through at once, so the wait is explained only after a failed try.
		delivery := job.Deliveries[pendingIndex]
		if delivery.Error != "" && !explainedWait {
			r.alerts.Printf("Waiting up to %s for the callout %s", output.Duration(calloutTimeout), describeDelivery(delivery))
			explainedWait = true
		}

		if latest, err := planner.Job(ctx, job.Ident); err == nil {
			job = latest
		}
		time.Sleep(calloutPollInterval)
	}

	for _, delivery := range job.Deliveries {
		if delivery.State != document.DeliveryDone {
			r.alerts.Printf("Not delivered: the callout %s", describeDelivery(delivery))
		}
	}
	return job
}

func isPending(delivery document.Delivery) bool {
	return delivery.State == document.DeliveryPending
}

// stepReporter prints the main steps of a job. It reads the job's history, so it also prints steps that passed between two polls.
type stepReporter struct {
	progress output.Messages
	alerts   output.Messages
	// eventsReported is how many events of the history have been handled.
	eventsReported int
}

func (s *stepReporter) report(job document.Job) {
	newEvents := job.History[min(s.eventsReported, len(job.History)):]
	s.eventsReported = len(job.History)
	for _, event := range newEvents {
		switch event.Step {
		case document.StepPulling:
			s.progress.Printf("Pulling %s", imageOf(job.Sections))
		case document.StepStaging:
			s.progress.Printf("Staging the inputs in")
		case document.StepOpening:
			s.progress.Printf("Starting JupyterLab")
		case document.StepRunning:
			s.progress.Printf("Running")
		case document.StepSaving:
			s.progress.Printf("Saving the outputs")
		}
	}

	// The user cannot reach an interactive notebook without its address, so even a quiet run prints it.
	if endpoint := job.Notebook().Endpoint; endpoint != "" {
		s.alerts.Printf("Open %s and end with Ctrl-C, or File > Shut Down", endpoint)
	}
}
