package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/signal"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

// jobArgument matches the ident or the URL of a job.
var jobArgument = regexp.MustCompile(`^(` + document.IdentPattern + `|https?://.*)$`)

func listResults(ctx context.Context, cmd *cobra.Command, r *remote, argument string) error {
	c, ident, err := r.target(argument)
	if err != nil {
		return err
	}
	results, err := c.Results(ctx, ident)
	if err != nil {
		return err
	}
	return r.print(cmd, document.ResultList{Results: results}, func(w io.Writer) {
		rows := [][]string{{"SIZE", "RESULT"}}
		for _, result := range results {
			rows = append(rows, []string{bytesText(result.Size), result.ID})
		}
		if len(results) == 0 {
			rows = [][]string{{"No results."}}
		}
		printTable(w, rows)
	})
}

func getCommand() *cobra.Command {
	var r remote
	cmd := &cobra.Command{
		Use:               "get JOB [DIR]",
		Short:             "Download a job's results",
		Long:              "Download a job's results into DIR, or here. Each storage resource gets a folder with its name.",
		Args:              takes(1, 2),
		ValidArgsFunction: r.completeJobs(string(document.Completed), string(document.Failed), string(document.Cancelled)),
	}
	r.addFlags(cmd)
	quiet := cmd.Flags().BoolP("quiet", "q", false, "print no progress")
	only := cmd.Flags().String("only", "", "only the result with this `ID`, or those in that folder")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, ident, err := r.target(args[0])
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), interrupts...)
		defer stop()
		j, err := c.Job(ctx, ident)
		if err != nil {
			return err
		}
		results, err := c.Results(ctx, ident)
		if err != nil {
			return err
		} else if len(results) == 0 {
			return whyNoResults(j)
		}
		wanted := strings.Trim(*only, "/")
		if results = slices.DeleteFunc(results, func(r document.Result) bool { return wanted != "" && !strings.HasPrefix(r.ID+"/", wanted+"/") }); len(results) == 0 {
			return fmt.Errorf("the job has no result %s; \"execplan ls %s\" lists them", fault.Quote(*only), ident)
		}
		return newCopier(c, cmd, *quiet).fetch(ctx, results, "", append(args, ".")[1])
	}
	return cmd
}

func whyNoResults(j document.Job) error {
	switch {
	case !j.Status.Ended():
		return fmt.Errorf("the job is %s, and has results only once it has ended", j.Status)
	case j.ResultCount > 0:
		return errors.New("the job's results have been deleted, since their lifetime is over")
	}
	return errors.New("the job saved no results")
}

// fetch downloads those of the results whose ids have a prefix, without it.
func (c copier) fetch(ctx context.Context, results []document.Result, prefix, dir string) error {
	err := c.download(ctx, c.Links(), client.FilesOf(results, prefix), dir)
	if errors.Is(err, client.ErrPrivate) {
		return fmt.Errorf("%w; fetch it with that service's own client", err)
	}
	return err
}
