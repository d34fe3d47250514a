// Package flowcmd has the commands for work that takes several steps: pipe, stage and workflow, each with its subcommands.
//
// A pipe moves files, which it calls chunks, from one VOSpace folder to another. VOSpace calls such a folder a container.
// To announce a chunk is to tell the pipe that the chunk is in its source, and can be moved.
// A stage runs a job for each chunk of one pipe, and puts the result into another pipe.
package flowcmd

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// These are the names of the collections, as they appear in a planner's URLs.
const (
	pipes     = "pipes"
	stages    = "stages"
	workflows = "workflows"
)

// Commands returns the commands of this package.
func Commands() []*cobra.Command {
	return []*cobra.Command{newPipeCommand(), newStageCommand(), newWorkflowCommand()}
}

// newGroupCommand returns a command that only holds subcommands. Called by itself, it prints its help.
func newGroupCommand(name, short string, subcommands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name,
		Short: short,
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(subcommands...)
	return cmd
}

// newMemberCommand returns a command whose argument names a member of a collection: one pipe, stage or workflow.
// The command has no flags and no action yet.
func newMemberCommand(use, short string) *cobra.Command {
	return &cobra.Command{
		Use:               use,
		Short:             short,
		Args:              command.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
}

// newDeleteCommand returns a command that deletes one member of a collection.
func newDeleteCommand(collection, use, short string) *cobra.Command {
	cmd := newMemberCommand(use, short)
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], collection)
		if err != nil {
			return err
		}
		return planner.Delete(cmd.Context(), client.Route(collection, ident))
	}
	return cmd
}

// postFile posts the document in a file to a route. It returns the planner that it called, and the reply.
func postFile[Reply any](cmd *cobra.Command, connection *connect.Flags, path, route string) (*client.Client, Reply, error) {
	var reply Reply
	planner, err := connection.Client()
	if err != nil {
		return nil, reply, err
	}
	text, err := command.ReadDocument(cmd, path)
	if err != nil {
		return nil, reply, err
	}
	if err := planner.CheckSafeToSend(text); err != nil {
		return nil, reply, err
	}

	reply, err = client.Post[Reply](cmd.Context(), planner, route, text)
	return planner, reply, err
}

// listing says how to read and to print one collection. Page is the planner's reply, and Member is one item in it.
type listing[Page, Member any] struct {
	collection string
	// unpack returns the members on a page, and the link to the next page.
	unpack func(Page) (members []Member, next string)
	header []string
	row    func(Member) []string
}

func newListCommand[Page, Member any](list listing[Page, Member]) *cobra.Command {
	cmd := &cobra.Command{
		Use:               "list",
		Short:             "List your " + list.collection + ", newest first",
		Args:              command.ExactArgs(0),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)
	limit := cmd.Flags().Int("limit", 100, "list at most `N`")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		planner, err := connection.Client()
		if err != nil {
			return err
		}
		if err := command.CheckLimit(*limit); err != nil {
			return err
		}
		members, hasMore, err := list.read(cmd.Context(), planner, *limit)
		if err != nil {
			return err
		}

		return printer.Print(map[string]any{list.collection: members}, func(w io.Writer) {
			list.write(w, members)
			if hasMore {
				fmt.Fprintln(cmd.ErrOrStderr(), output.MoreResults)
			}
		})
	}
	return cmd
}

// read returns up to limit members, and whether the collection has more.
func (l listing[Page, Member]) read(ctx context.Context, planner *client.Client, limit int) (members []Member, hasMore bool, err error) {
	members = []Member{} // JSON then shows an empty list, and not null.
	query := "limit=100" // This limit is the size of one page, and has nothing to do with --limit.
	for query != "" {
		page, err := client.Read[Page](ctx, planner, "/"+l.collection+"?"+query)
		if err != nil {
			return nil, false, err
		}
		onPage, next := l.unpack(page)
		members = append(members, onPage...)
		if len(members) > limit {
			return members[:limit], true, nil
		}
		_, query, _ = strings.Cut(next, "?") // The last page has no link to a next page, so the query becomes empty.
	}
	return members, false, nil
}

func (l listing[Page, Member]) write(w io.Writer, members []Member) {
	table := output.Table{Header: l.header, IfEmpty: "No " + l.collection + "."}
	for _, member := range members {
		table.Add(l.row(member)...)
	}
	table.Write(w)
}

// describeFailure returns the last error and the time of the next try. It returns an empty string if nothing has failed.
func describeFailure(failure flowdoc.RetryState) string {
	return output.WithNextTry(failure.Error, failure.Retry)
}

// joinWords joins the words of all parts with single spaces, so that an empty part leaves no gap.
func joinWords(parts ...string) string {
	words := strings.Fields(strings.Join(parts, " "))
	return strings.Join(words, " ")
}
