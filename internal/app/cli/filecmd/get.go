package filecmd

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/copier"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

func newGetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get JOB [DIR]",
		Short: "Download a job's results",
		Long:  "Download a job's results into DIR, or here. Each storage resource gets a folder with its name.",
		Args:  command.RangeArgs(1, 2),
	}
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd)
	quiet := cmd.Flags().BoolP("quiet", "q", false, "print no progress")
	only := cmd.Flags().String("only", "", "only the result with this `ID`, or those in that folder")
	cmd.ValidArgsFunction = connection.CompleteJobs(document.Completed, document.Failed, document.Cancelled)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.ResolveJob(args[0])
		if err != nil {
			return err
		}
		ctx, stop := command.WithInterrupt(cmd.Context())
		defer stop()

		results, err := readResults(ctx, planner, ident)
		if err != nil {
			return err
		}
		results = selectResults(results, *only)
		if len(results) == 0 {
			return fmt.Errorf("the job has no result %s; \"execplan ls %s\" lists them", fault.Quote(*only), ident)
		}
		return copier.New(planner, cmd, *quiet).DownloadResults(ctx, results, "", command.DirArg(args))
	}
	return cmd
}

// readResults returns a job's results. If there are none, the error says why.
func readResults(ctx context.Context, planner *client.Client, ident string) ([]document.Result, error) {
	job, err := planner.Job(ctx, ident)
	if err != nil {
		return nil, err
	}
	results, err := planner.Results(ctx, ident)
	if err != nil {
		return nil, err
	}

	switch {
	case len(results) > 0:
		return results, nil
	case !job.Status.Ended():
		return nil, fmt.Errorf("the job is %s, and has results only once it has ended", job.Status)
	case job.ResultCount > 0:
		return nil, errors.New("the job's results have been deleted, since their lifetime is over")
	default:
		return nil, errors.New("the job saved no results")
	}
}

// selectResults returns the result with the given ID, or the results in the folder with that ID. An empty ID selects all.
func selectResults(results []document.Result, id string) []document.Result {
	id = strings.Trim(id, "/")
	if id == "" {
		return results
	}
	var selected []document.Result
	for _, result := range results {
		if result.ID == id || strings.HasPrefix(result.ID, id+"/") {
			selected = append(selected, result)
		}
	}
	return selected
}
