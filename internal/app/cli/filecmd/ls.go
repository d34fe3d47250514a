package filecmd

import (
	"context"
	"io"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

// jobPattern matches an ident, or any web URL. "execplan ls" takes such an argument for a job, and any other for a path.
var jobPattern = regexp.MustCompile(`^(` + document.IdentPattern + `|https?://.*)$`)

func newListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "ls [PATH | JOB]",
		Short:             "List a folder of your VOSpace, or a job's results",
		Args:              command.RangeArgs(0, 1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		argument := "" // The empty path is the user's own area.
		if len(args) > 0 {
			argument = args[0]
		}
		return withVOSpace(cmd, connection, func(ctx context.Context, planner *client.Client) error {
			if jobPattern.MatchString(argument) {
				return listResults(ctx, connection, printer, argument)
			}
			return listPath(ctx, planner, printer, argument)
		})
	}
	return cmd
}

func listResults(ctx context.Context, connection *connect.Flags, printer *output.Printer, job string) error {
	planner, ident, err := connection.ResolveJob(job)
	if err != nil {
		return err
	}
	results, err := planner.Results(ctx, ident)
	if err != nil {
		return err
	}

	table := output.Table{Header: []string{"SIZE", "RESULT"}, IfEmpty: "No results."}
	for _, result := range results {
		table.Add(output.Bytes(result.Size), result.ID)
	}
	return printer.Print(document.ResultList{Results: results}, table.Write)
}

// listPath lists what a folder holds, or a single file.
func listPath(ctx context.Context, planner *client.Client, printer *output.Printer, argument string) error {
	path, err := vos.ParseShort(argument)
	if err != nil {
		return err
	}
	node, err := planner.VOSpace().Stat(ctx, path)
	if err != nil {
		return err
	}

	nodes := []vosclient.Node{node}
	if node.Type == vos.ContainerNode {
		nodes, err = planner.VOSpace().Children(ctx, path)
		if err != nil {
			return err
		}
	}
	if nodes == nil {
		nodes = []vosclient.Node{} // JSON then shows an empty list, and not null.
	}
	return printer.Print(map[string]any{"nodes": nodes}, func(w io.Writer) { writeNodes(w, nodes) })
}

func writeNodes(w io.Writer, nodes []vosclient.Node) {
	table := output.Table{Header: []string{"SIZE", "CHANGED (UTC)", "NAME"}, IfEmpty: "No files."}
	for _, node := range nodes {
		size := output.Bytes(node.Size)
		name := node.Name
		switch {
		case node.Type == vos.ContainerNode:
			name += "/"
		case node.Type == vos.LinkNode:
			size = "link"
		case node.Busy:
			size = "uploading"
		}
		table.Add(size, shortenDate(node.Date), name)
	}
	table.Write(w)
}

// shortenDate turns a node's date, such as "2027-01-04T12:00:05.000", into "2027-01-04 12:00".
func shortenDate(date string) string {
	const endOfMinutes = len("2006-01-02T15:04")
	if len(date) > endOfMinutes {
		date = date[:endOfMinutes]
	}
	return strings.Replace(date, "T", " ", 1)
}
