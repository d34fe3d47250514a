package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/client"
)

// These make the commands that pipes, stages and workflows have in common.

func groupCommand(use, short string, members ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.AddCommand(members...)
	return cmd
}

// fileCommand returns one that takes a file, or standard input.
func fileCommand(use, short string, run func(*cobra.Command, *remote, *client.Client, []byte) error) *cobra.Command {
	cmd := plannerCommand(use, short, func(cmd *cobra.Command, r *remote, c *client.Client) error {
		text, err := readRequest(cmd, cmd.Flags().Arg(0))
		if err != nil {
			return err
		}
		return run(cmd, r, c, text)
	})
	cmd.Args, cmd.ValidArgsFunction = takes(1, 1), nil
	return cmd
}

// memberCommand returns one whose first argument is the ident or the URL of a member of a collection. run gets its route.
func memberCommand(collection, use, short string, run func(cmd *cobra.Command, r *remote, c *client.Client, route string) error) *cobra.Command {
	var r remote
	cmd := &cobra.Command{Use: use, Short: short, Args: takes(1, 1), ValidArgsFunction: cobra.NoFileCompletions}
	r.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, ident, err := r.member(args[0], collection)
		if err != nil {
			return err
		}
		return run(cmd, &r, c, client.Route(collection, ident))
	}
	return cmd
}

func deleteCommand(collection, use, short string) *cobra.Command {
	return memberCommand(collection, use, short, func(cmd *cobra.Command, _ *remote, c *client.Client, route string) error {
		return c.Delete(cmd.Context(), route)
	})
}

func listCommand[List, Member any](collection string, open func(List) (_ []Member, next string), head []string, row func(Member) []string) *cobra.Command {
	var limit int
	cmd := plannerCommand("list", "List your "+collection+", newest first", func(cmd *cobra.Command, r *remote, c *client.Client) error {
		if limit < 1 {
			return errors.New("--limit must be at least 1")
		}
		all := []Member{}
		query := "limit=100"
		for query != "" && len(all) <= limit {
			page, err := client.Read[List](cmd.Context(), c, "/"+collection+"?"+query)
			if err != nil {
				return err
			}
			members, next := open(page)
			_, query, _ = strings.Cut(next, "?")
			all = append(all, members...)
		}
		more := len(all) > limit
		all = all[:min(len(all), limit)]
		return r.print(cmd, map[string]any{collection: all}, func(w io.Writer) {
			rows := [][]string{head}
			for _, member := range all {
				rows = append(rows, row(member))
			}
			if len(all) == 0 {
				rows = [][]string{{"No " + collection + "."}}
			}
			if printTable(w, rows); more {
				fmt.Fprintln(cmd.ErrOrStderr(), thereAreMore)
			}
		})
	})
	cmd.Flags().IntVar(&limit, "limit", 100, "list at most `N`")
	return cmd
}
