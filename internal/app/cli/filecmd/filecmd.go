// Package filecmd has the commands for files in a planner's VOSpace, and for the results of jobs: ls, cp, rm and get.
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
		// Either the planner refused the connection, or storage to which it redirects did. Any call to the planner tells which.
		// If the planner is down, that call's error says so more clearly.
		if _, plannerErr := planner.SignInMethods(ctx); plannerErr != nil {
			return plannerErr
		}
	}
	return err
}
