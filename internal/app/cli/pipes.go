package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

const pipes, stages = "pipes", "stages"

func pipeCommand() *cobra.Command {
	announce := memberCommand(pipes, "announce PIPE NAME...", "Have chunks moved that are in the pipe's source", func(cmd *cobra.Command, _ *remote, c *client.Client, route string) error {
		for _, name := range cmd.Flags().Args()[1:] {
			if err := c.Announce(cmd.Context(), path.Base(route), name); err != nil {
				return err
			}
		}
		return nil
	})
	send := memberCommand(pipes, "send PIPE FILE...", "Upload files to a pipe's source in this planner's VOSpace, and announce each", sendChunks)
	announce.Args, send.Args, send.ValidArgsFunction = cobra.MinimumNArgs(2), cobra.MinimumNArgs(2), nil
	return groupCommand("pipe", "Stream chunks from one VOSpace to another", createPipeCommand(), send, announce, readPipeCommand(),
		memberCommand(pipes, "close PIPE", "Tell readers that no more chunks will come", func(cmd *cobra.Command, _ *remote, c *client.Client, route string) error {
			_, err := client.SetStatus[flowdoc.Pipe](cmd.Context(), c, route, flowdoc.PipeClosed)
			return err
		}),
		listCommand(pipes, func(l flowdoc.PipeList) ([]flowdoc.Pipe, string) { return l.Pipes, l.Next },
			[]string{"PIPE", "STATUS", "DELIVERED", "WAITING", "DESTINATION", ""}, func(p flowdoc.Pipe) []string {
				return []string{p.Ident, p.Status, fmt.Sprint(p.Delivered), fmt.Sprint(p.Waiting), p.Destination.URI, troubleText(p.Trouble)}
			}),
		destroyPipeCommand())
}

func troubleText(t flowdoc.Trouble) string {
	if t.Retry.IsZero() {
		return t.Error
	}
	return t.Error + "; next try at " + moment(t.Retry)
}

func createPipeCommand() *cobra.Command {
	cmd := plannerCommand("create (SOURCE DESTINATION | FILE)", "Make a pipe and its two containers, and print its ident", func(cmd *cobra.Command, r *remote, c *client.Client) (err error) {
		args := cmd.Flags().Args()
		text, _ := json.Marshal(map[string]any{"source": pipeEnd(args[0]), "destination": pipeEnd(args[len(args)-1])}) // of text
		if len(args) == 1 {
			text, err = readRequest(cmd, args[0])
		}
		if err = cmp.Or(err, c.RequirePrivacy(text)); err != nil {
			return err
		}
		p, err := client.Post[flowdoc.Pipe](cmd.Context(), c, "/pipes", text)
		if err != nil {
			return err
		}
		return r.print(cmd, p, func(w io.Writer) { fmt.Fprintln(w, printable(p.Ident)) })
	})
	cmd.Long = cmd.Short + ".\n\nEach end is vos:PATH in your own area, a vos:// URI, or a node's URL such as https://north.example.org/vospace/nodes/vera/in.\nEnds that need credentials go in a FILE."
	cmd.Args = takes(1, 2)
	return cmd
}

func pipeEnd(argument string) map[string]string {
	if endpoint, node, found := strings.Cut(argument, "/nodes/"); found && strings.HasPrefix(argument, "http") {
		return map[string]string{"endpoint": endpoint, "path": vos.Scheme + "/" + node}
	} else if !strings.HasPrefix(argument, vos.Scheme) {
		argument = strings.TrimPrefix(argument, vos.Mark)
	}
	return map[string]string{"path": argument}
}

func sendChunks(cmd *cobra.Command, _ *remote, c *client.Client, route string) error {
	p, err := client.Read[flowdoc.Pipe](cmd.Context(), c, route)
	switch {
	case err != nil:
		return err
	case !strings.HasPrefix(p.Href, strings.TrimSuffix(p.Source.Endpoint, document.SpaceRoot)+"/pipes/"):
		return fmt.Errorf("the pipe's source is in %s; upload there, and then use \"execplan pipe announce\"", p.Source.Endpoint)
	case p.Status == flowdoc.PipeClosed:
		return errors.New("the pipe is closed, and takes no new chunks")
	}
	folder, err := vos.Parse(p.Source.Path)
	for _, file := range cmd.Flags().Args()[1:] {
		if info, unseen := os.Stat(file); err == nil && unseen == nil && info.IsDir() {
			err = fmt.Errorf("%s is a folder, and a chunk is one file", file)
		}
		if err == nil {
			err = newCopier(c, cmd, true).copyUp(cmd.Context(), file, folder, true)
		}
		if err == nil {
			err = c.Announce(cmd.Context(), p.Ident, filepath.Base(file))
		}
	}
	return err
}

func readPipeCommand() *cobra.Command {
	var state string
	var follow bool
	cmd := memberCommand(pipes, "read PIPE", "Print the URIs of the chunks that have arrived", func(cmd *cobra.Command, r *remote, c *client.Client, route string) error {
		return c.FollowPipe(cmd.Context(), path.Base(route), state, follow, progress{cmd.ErrOrStderr()}.outage, func(news flowdoc.Chunks) error {
			return r.print(cmd, news, func(w io.Writer) {
				for _, uri := range news.Chunks {
					fmt.Fprintln(w, printable(uri))
				}
			})
		})
	})
	cmd.Flags().StringVar(&state, "state", "", "start after the chunks of this `STATE`, which --output json shows")
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "keep printing until the pipe is closed")
	return cmd
}

func destroyPipeCommand() *cobra.Command {
	var keep bool
	cmd := memberCommand(pipes, "rm PIPE", "Destroy a pipe, and delete both of its containers", func(cmd *cobra.Command, _ *remote, c *client.Client, route string) error {
		if keep {
			route += "?keep=files"
		}
		return c.Delete(cmd.Context(), route)
	})
	cmd.Flags().BoolVar(&keep, "keep-files", false, "leave the containers as they are")
	return cmd
}
