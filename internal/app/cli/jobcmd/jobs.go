package jobcmd

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

func newJobsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "jobs",
		Short:             "List jobs, newest first",
		Args:              command.ExactArgs(0),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)
	allUsers := cmd.Flags().Bool("all", false, "list everyone's jobs; for administrators")
	statuses := cmd.Flags().StringSlice("status", nil, "only jobs with this `STATUS`")
	limit := cmd.Flags().Int("limit", 100, "list at most `N` jobs")
	command.CompleteFlag(cmd, "status", document.Statuses())

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		planner, err := connection.Client()
		if err != nil {
			return err
		}
		if err := command.CheckLimit(*limit); err != nil {
			return err
		}
		list, err := planner.Jobs(cmd.Context(), *statuses, *limit, *allUsers)
		if err != nil {
			return err
		}

		return printer.Print(list, func(w io.Writer) {
			writeJobList(w, list.Jobs, *allUsers, time.Now())
			if list.Next != "" {
				fmt.Fprintln(cmd.ErrOrStderr(), output.MoreResults)
			}
		})
	}
	return cmd
}

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "status JOB", Short: "Show a job and its history", Args: command.ExactArgs(1)}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)
	cmd.ValidArgsFunction = connection.CompleteJobs()

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.ResolveJob(args[0])
		if err != nil {
			return err
		}
		job, err := planner.Job(cmd.Context(), ident)
		if err != nil {
			return err
		}
		return printer.Print(job, func(w io.Writer) { writeJob(w, job, time.Now()) })
	}
	return cmd
}

func newCancelCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "cancel JOB", Short: "Cancel a job", Args: command.ExactArgs(1)}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)
	cmd.ValidArgsFunction = connection.CompleteJobs(document.Pending, document.Running)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.ResolveJob(args[0])
		if err != nil {
			return err
		}
		job, err := planner.Cancel(cmd.Context(), ident)
		if err != nil {
			return err
		}

		// A job that is still stopping has the status RUNNING, so its step says more.
		state := string(job.Step)
		if job.Status.Ended() {
			state = string(job.Status)
		}
		return printer.PrintLine(job, fmt.Sprintf("Job %s is %s.", job.Ident, state))
	}
	return cmd
}

func newLogsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "logs JOB", Short: "Print a job's output", Args: command.ExactArgs(1)}
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd)
	follow := cmd.Flags().BoolP("follow", "f", false, "keep printing until the job ends")
	cmd.ValidArgsFunction = connection.CompleteJobs()

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.ResolveJob(args[0])
		if err != nil {
			return err
		}
		if !*follow {
			const startOffset = 0
			_, err = planner.Logs(cmd.Context(), ident, startOffset, cmd.OutOrStdout())
			return err
		}

		follower := client.Follower{
			Client:   planner,
			Ident:    ident,
			Output:   cmd.OutOrStdout(),
			OnOutage: output.Stderr(cmd).ReportOutage,
		}
		_, err = follower.Follow(cmd.Context())
		return err
	}
	return cmd
}
