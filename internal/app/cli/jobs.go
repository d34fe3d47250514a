package cli

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

func jobsCommand() *cobra.Command {
	var statuses []string
	var limit int
	var everyone bool
	cmd := plannerCommand("jobs", "List jobs, newest first", func(cmd *cobra.Command, r *remote, c *client.Client) error {
		if limit < 1 {
			return errors.New("--limit must be at least 1")
		}
		list, err := c.Jobs(cmd.Context(), statuses, limit, everyone)
		if err != nil {
			return err
		}
		return r.print(cmd, list, func(w io.Writer) {
			if printJobs(w, list.Jobs, everyone); list.Next != "" {
				fmt.Fprintln(cmd.ErrOrStderr(), thereAreMore)
			}
		})
	})
	cmd.Flags().BoolVar(&everyone, "all", false, "list everyone's jobs; for administrators")
	cmd.Flags().StringSliceVar(&statuses, "status", nil, "only jobs with this `STATUS`")
	cmd.Flags().IntVar(&limit, "limit", 100, "list at most `N` jobs")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("status", cobra.FixedCompletions(document.Statuses(), cobra.ShellCompDirectiveNoFileComp)))
	return cmd
}

// jobCommand returns a command on one job, whose completion offers jobs with one of the statuses.
func jobCommand(use, short string, statuses []string, run func(*cobra.Command, *remote, *client.Client, string) error) *cobra.Command {
	var r remote
	cmd := &cobra.Command{
		Use:               use,
		Short:             short,
		Args:              takes(1, 1),
		ValidArgsFunction: r.completeJobs(statuses...),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, ident, err := r.target(args[0])
			if err != nil {
				return err
			}
			return run(cmd, &r, c, ident)
		},
	}
	r.addFlags(cmd)
	return cmd
}

func statusCommand() *cobra.Command {
	return jobCommand("status JOB", "Show a job and its history", nil, func(cmd *cobra.Command, r *remote, c *client.Client, ident string) error {
		j, err := c.Job(cmd.Context(), ident)
		if err != nil {
			return err
		}
		return r.print(cmd, j, func(w io.Writer) { printJob(w, j) })
	})
}

func cancelCommand() *cobra.Command {
	live := []string{string(document.Pending), string(document.Running)}
	return jobCommand("cancel JOB", "Cancel a job", live, func(cmd *cobra.Command, r *remote, c *client.Client, ident string) error {
		j, err := c.Cancel(cmd.Context(), ident)
		if err != nil {
			return err
		}
		return r.print(cmd, j, func(w io.Writer) {
			state := string(j.Status)
			if !j.Status.Ended() {
				state = string(j.Step)
			}
			fmt.Fprintln(w, printable("Job "+j.Ident+" is "+state+"."))
		})
	})
}

func logsCommand() *cobra.Command {
	var follow bool
	cmd := jobCommand("logs JOB", "Print a job's output", nil, func(cmd *cobra.Command, _ *remote, c *client.Client, ident string) error {
		if follow {
			follower := client.Follower{Client: c, Ident: ident, Output: cmd.OutOrStdout(), OnOutage: progress{cmd.ErrOrStderr()}.outage}
			_, err := follower.Follow(cmd.Context())
			return err
		}
		_, err := c.Logs(cmd.Context(), ident, 0, cmd.OutOrStdout())
		return err
	})
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "keep printing until the job ends")
	return cmd
}

const thereAreMore = "There are more; raise --limit to see them."
