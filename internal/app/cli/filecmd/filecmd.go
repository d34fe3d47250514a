// Package filecmd has the commands for files in a planner's VOSpace, and for the results of jobs: ls, cp, rm and get.
//
// VOSpace is the IVOA's standard for storage. It calls each file, folder or link a node, and calls a folder a container node.
// Each user has an area of their own, which is a folder at the top.
package filecmd

import (
	"context"
	"errors"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/client"
)

// Commands returns the commands of this package.
func Commands() []*cobra.Command {
	return []*cobra.Command{newListCommand(), newCopyCommand(), newRemoveCommand(), newGetCommand()}
}

// withVOSpace connects to the planner, and runs work on its VOSpace. Ctrl-C ends the context, so that work can clean up.
func withVOSpace(cmd *cobra.Command, connection *connect.Flags, work func(context.Context, *client.Client) error) error {
	planner, err := connection.Client()
	if err != nil {
		return err
	}
	ctx, stop := command.WithInterrupt(cmd.Context())
	defer stop()

	err = work(ctx, planner)
	if errors.Is(err, syscall.ECONNREFUSED) {
		// The refusal came from the planner, or from the storage to which the planner redirects. One more call to the planner shows which.
		// If the planner is down, the error of that call says so more clearly.
		if _, plannerErr := planner.SignInMethods(ctx); plannerErr != nil {
			return plannerErr
		}
	}
	return err
}
