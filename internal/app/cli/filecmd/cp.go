package filecmd

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/copier"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
)

func newCopyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cp SOURCE DESTINATION",
		Short: "Copy a file or a folder to, from or within your VOSpace",
		Long: "Copy a file or a folder. A path that starts with vos: is in your VOSpace. " +
			"If the destination is a folder that exists, the copy goes into it.",
		Example: `  execplan cp plates vos:            # makes plates in your area
  execplan cp vos:plates/a.fits .`,
		Args: command.ExactArgs(2),
	}
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd)
	quiet := cmd.Flags().BoolP("quiet", "q", false, "print no progress")
	// A folder is always copied whole, but people type -r by habit.
	cmd.Flags().BoolP("recursive", "r", true, "")
	cobra.CheckErr(cmd.Flags().MarkHidden("recursive"))

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withVOSpace(cmd, connection, func(ctx context.Context, planner *client.Client) error {
			return copyFiles(ctx, planner, copier.New(planner, cmd, *quiet), args[0], args[1])
		})
	}
	return cmd
}

func copyFiles(ctx context.Context, planner *client.Client, files copier.Copier, source, destination string) error {
	sourcePath, sourceIsRemote, err := parseIfRemote(source)
	if err != nil {
		return err
	}
	destinationPath, destinationIsRemote, err := parseIfRemote(destination)
	if err != nil {
		return err
	}

	switch {
	case sourceIsRemote && destinationIsRemote:
		return planner.VOSpace().Copy(ctx, sourcePath, destinationPath)
	case sourceIsRemote:
		return files.CopyFromVOSpace(ctx, sourcePath, destination)
	case destinationIsRemote:
		intoFolder := strings.HasSuffix(destination, "/")
		return files.CopyToVOSpace(ctx, source, destinationPath, intoFolder)
	default:
		return errors.New("one of the two must be in your VOSpace, written like vos:plates")
	}
}

// parseIfRemote parses an argument that starts with "vos:". Any other argument is a path on this machine.
func parseIfRemote(argument string) (path vos.Path, isRemote bool, err error) {
	if !strings.HasPrefix(argument, vos.ShortPrefix) {
		return nil, false, nil
	}
	path, err = vos.ParseShort(argument)
	return path, true, err
}
