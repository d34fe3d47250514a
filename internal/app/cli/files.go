package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

// filesCommand returns a command that works on the planner's VOSpace, and that Ctrl-C ends tidily.
func filesCommand(cmd *cobra.Command, run func(ctx context.Context, r *remote, c *client.Client, args []string) error) *cobra.Command {
	var r remote
	r.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := r.client()
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), interrupts...)
		defer stop()
		if err = run(ctx, &r, c, args); errors.Is(err, syscall.ECONNREFUSED) {
			_, gone := c.SignIn(ctx) // it may have been other storage that refused
			return cmp.Or(gone, err)
		}
		return err
	}
	return cmd
}

func lsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "ls [PATH | JOB]", Short: "List a folder of your VOSpace, or a job's results", Args: takes(0, 1), ValidArgsFunction: cobra.NoFileCompletions}
	return filesCommand(cmd, func(ctx context.Context, r *remote, c *client.Client, args []string) error {
		argument := strings.Join(args, "")
		if jobArgument.MatchString(argument) {
			return listResults(ctx, cmd, r, argument)
		}
		path, err := vos.ParseShort(argument)
		if err != nil {
			return err
		}
		node, err := c.Space().Stat(ctx, path)
		nodes := []vosclient.Node{node}
		if err == nil && node.Type == vos.Container {
			nodes, err = c.Space().Children(ctx, path)
		}
		if err != nil {
			return err
		}
		return r.print(cmd, map[string]any{"nodes": append([]vosclient.Node{}, nodes...)}, func(w io.Writer) { printNodes(w, nodes) })
	})
}

func printNodes(w io.Writer, nodes []vosclient.Node) {
	rows := [][]string{{"SIZE", "CHANGED (UTC)", "NAME"}}
	for _, n := range nodes {
		row := []string{bytesText(n.Size), strings.Replace(n.Date[:min(len(n.Date), len("2006-01-02T15:04"))], "T", " ", 1), n.Name}
		switch {
		case n.Type == vos.Container:
			row[2] += "/"
		case n.Type == vos.Link:
			row[0] = "link"
		case n.Busy:
			row[0] = "uploading"
		}
		rows = append(rows, row)
	}
	if len(nodes) == 0 {
		rows = [][]string{{"No files."}}
	}
	printTable(w, rows)
}

func rmCommand() *cobra.Command {
	var recursive bool
	cmd := &cobra.Command{Use: "rm PATH", Short: "Delete a file or a folder of your VOSpace", Args: takes(1, 1), ValidArgsFunction: cobra.NoFileCompletions}
	cmd.Flags().BoolVarP(&recursive, "recursive", "r", false, "delete a folder with all that is in it")
	return filesCommand(cmd, func(ctx context.Context, _ *remote, c *client.Client, args []string) error {
		path, err := vos.ParseShort(args[0])
		if err != nil {
			return err
		}
		if node, err := c.Space().Stat(ctx, path); err != nil {
			return err
		} else if node.Type == vos.Container && !recursive {
			return fmt.Errorf("%s is a folder; add -r to delete it with all that is in it", fault.Quote(args[0]))
		}
		return c.Space().Delete(ctx, path)
	})
}

func cpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cp SOURCE DESTINATION",
		Short: "Copy a file or a folder to, from or within your VOSpace",
		Long:  "Copy a file or a folder. A path that starts with vos: is in your VOSpace. If the destination is a folder that exists, the copy goes into it.",
		Example: `  execplan cp plates vos:            # makes plates in your area
  execplan cp vos:plates/a.fits .`,
		Args: takes(2, 2),
	}
	quiet := cmd.Flags().BoolP("quiet", "q", false, "print no progress")
	cmd.Flags().BoolP("recursive", "r", true, "")
	cobra.CheckErr(cmd.Flags().MarkHidden("recursive")) // a folder is always copied whole, and people type -r by habit
	return filesCommand(cmd, func(ctx context.Context, _ *remote, c *client.Client, args []string) error {
		copier := newCopier(c, cmd, *quiet)
		var paths [2]vos.Path
		var remote [2]bool
		for i, argument := range args {
			var err error
			if remote[i] = strings.HasPrefix(argument, vos.Mark); remote[i] {
				paths[i], err = vos.ParseShort(argument)
			}
			if err != nil {
				return err
			}
		}
		switch {
		case remote[0] && remote[1]:
			return c.Space().Copy(ctx, paths[0], paths[1])
		case remote[0]:
			return copier.copyDown(ctx, paths[0], args[1])
		case remote[1]:
			return copier.copyUp(ctx, args[0], paths[1], strings.HasSuffix(args[1], "/"))
		}
		return errors.New("one of the two must be in your VOSpace, written like vos:plates")
	})
}

// copyUp puts source into the destination if that is a folder, or is meant as one, and otherwise in its place.
func (c copier) copyUp(ctx context.Context, source string, destination vos.Path, into bool) error {
	absolute, err := filepath.Abs(source)
	if err != nil {
		return err
	}
	node, err := c.Space().Stat(ctx, destination)
	if err != nil && !vos.Missing(err) {
		return err
	} else if into || node.Type == vos.Container {
		destination = destination.Join(filepath.Base(absolute))
	}
	return c.upload(ctx, source, destination)
}

func (c copier) copyDown(ctx context.Context, source vos.Path, destination string) error {
	place := c.Space().At(source)
	place.Skipped = c.skipped
	files, err := transfer.Mover{Tries: 3}.List(ctx, place)
	if err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	info, err := os.Stat(destination)
	into := err == nil && info.IsDir() || strings.HasSuffix(destination, "/")
	switch lone := len(files) == 1 && files[0].Lone; {
	case lone && !into:
		destination, files[0].Name = filepath.Split(destination)
	case !lone && into:
		top, err := c.Space().Stat(ctx, source)
		if destination = filepath.Join(destination, filepath.Base("/"+top.Name)); err != nil {
			return err
		}
	}
	return c.download(ctx, place, files, cmp.Or(destination, "."))
}
