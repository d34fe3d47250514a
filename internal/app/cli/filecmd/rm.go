package filecmd

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
)

func newRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "rm PATH",
		Short:             "Delete a file or a folder of your VOSpace",
		Args:              command.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd)
	recursive := cmd.Flags().BoolP("recursive", "r", false, "delete a folder with all that is in it")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withVOSpace(cmd, connection, func(ctx context.Context, planner *client.Client) error {
			return remove(ctx, planner, args[0], *recursive)
		})
	}
	return cmd
}

func remove(ctx context.Context, planner *client.Client, argument string, recursive bool) error {
	path, err := vos.ParseShort(argument)
	if err != nil {
		return err
	}
	node, err := planner.VOSpace().Stat(ctx, path)
	if err != nil {
		return err
	}
	if node.Type == vos.ContainerNode && !recursive {
		return fmt.Errorf("%s is a folder; add -r to delete it with all that is in it", fault.Quote(argument))
	}
	return planner.VOSpace().Delete(ctx, path)
}
