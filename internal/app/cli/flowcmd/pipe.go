package flowcmd

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/copier"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

func newPipeCommand() *cobra.Command {
	return newGroupCommand("pipe", "Stream chunks from one VOSpace to another",
		newPipeCreateCommand(),
		newPipeSendCommand(),
		newPipeAnnounceCommand(),
		newPipeReadCommand(),
		newPipeCloseCommand(),
		newPipeListCommand(),
		newPipeRemoveCommand(),
	)
}

func newPipeCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create (SOURCE DESTINATION | FILE)",
		Short: "Make a pipe and its two containers, and print its ident",
		Long: `Make a pipe and its two containers, and print its ident.

Each end is vos:PATH in your own area, a vos:// URI, or a node's URL such as https://north.example.org/vospace/nodes/vera/in.
Ends that need credentials go in a FILE.`,
		Args:              command.RangeArgs(1, 2),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, err := connection.Client()
		if err != nil {
			return err
		}
		text, err := pipeRequest(cmd, args)
		if err != nil {
			return err
		}
		if err := planner.CheckSafeToSend(text); err != nil {
			return err
		}

		pipe, err := client.Post[flowdoc.Pipe](cmd.Context(), planner, "/"+pipes, text)
		if err != nil {
			return err
		}
		return printer.PrintLine(pipe, pipe.Ident)
	}
	return cmd
}

// pipeRequest returns the request for a new pipe. The arguments are either one file, or the pipe's two ends.
func pipeRequest(cmd *cobra.Command, args []string) ([]byte, error) {
	if len(args) == 1 {
		return command.ReadDocument(cmd, args[0])
	}
	return json.Marshal(map[string]any{
		"source":      parsePipeEnd(args[0]),
		"destination": parsePipeEnd(args[1]),
	})
}

// parsePipeEnd returns the keys that stand for one end of a pipe in a request.
func parsePipeEnd(argument string) map[string]string {
	// A VOSpace service has each file or folder at ENDPOINT/nodes/PATH.
	// PATH is percent-encoded there, so it is sent as a vos:/// URI, which the planner decodes. A plain path would be taken as it is.
	endpoint, nodePath, hasNodes := strings.Cut(argument, "/nodes/")
	if hasNodes && strings.HasPrefix(argument, "http") {
		return map[string]string{"endpoint": endpoint, "path": vos.Scheme + "/" + nodePath}
	}
	if strings.HasPrefix(argument, vos.Scheme) {
		return map[string]string{"path": argument}
	}
	return map[string]string{"path": strings.TrimPrefix(argument, vos.ShortPrefix)}
}

func newPipeSendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "send PIPE FILE...",
		Short: "Upload files to a pipe's source in this planner's VOSpace, and announce each",
		Args:  cobra.MinimumNArgs(2),
	}
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], pipes)
		if err != nil {
			return err
		}
		pipe, err := client.Read[flowdoc.Pipe](cmd.Context(), planner, client.Route(pipes, ident))
		if err != nil {
			return err
		}
		return sendChunks(cmd, planner, pipe, args[1:])
	}
	return cmd
}

// sendChunks uploads and announces one file after another, and stops at the first that fails.
func sendChunks(cmd *cobra.Command, planner *client.Client, pipe flowdoc.Pipe, files []string) error {
	sourcePlannerURL := strings.TrimSuffix(pipe.Source.Endpoint, document.VOSpaceRoot)
	sourceIsOnPipesPlanner := strings.HasPrefix(pipe.Href, sourcePlannerURL+"/pipes/")
	if !sourceIsOnPipesPlanner {
		return fmt.Errorf("the pipe's source is in %s; upload there, and then use \"execplan pipe announce\"", pipe.Source.Endpoint)
	}
	if pipe.Status == flowdoc.PipeClosed {
		return errors.New("the pipe is closed, and takes no new chunks")
	}
	sourceFolder, err := vos.Parse(pipe.Source.Path)
	if err != nil {
		return err
	}

	const quiet = true
	const intoFolder = true
	uploader := copier.New(planner, cmd, quiet)
	for _, file := range files {
		info, err := os.Stat(file)
		if err == nil && info.IsDir() {
			return fmt.Errorf("%s is a folder, and a chunk is one file", file)
		}
		if err := uploader.CopyToVOSpace(cmd.Context(), file, sourceFolder, intoFolder); err != nil {
			return err
		}
		if err := planner.Announce(cmd.Context(), pipe.Ident, filepath.Base(file)); err != nil {
			return err
		}
	}
	return nil
}

func newPipeAnnounceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "announce PIPE NAME...",
		Short:             "Have chunks moved that are in the pipe's source",
		Args:              cobra.MinimumNArgs(2),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], pipes)
		if err != nil {
			return err
		}
		for _, name := range args[1:] {
			if err := planner.Announce(cmd.Context(), ident, name); err != nil {
				return err
			}
		}
		return nil
	}
	return cmd
}

func newPipeReadCommand() *cobra.Command {
	cmd := newMemberCommand("read PIPE", "Print the URIs of the chunks that have arrived")
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)
	state := cmd.Flags().String("state", "", "start after the chunks of this `STATE`, which --output json shows")
	follow := cmd.Flags().BoolP("follow", "f", false, "keep printing until the pipe is closed")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], pipes)
		if err != nil {
			return err
		}
		reader := client.PipeReader{
			Client:   planner,
			Ident:    ident,
			State:    *state,
			Follow:   *follow,
			OnOutage: output.Stderr(cmd).ReportOutage,
		}
		return reader.Read(cmd.Context(), func(page flowdoc.Chunks) error {
			return printer.Print(page, func(w io.Writer) { writeChunks(w, page) })
		})
	}
	return cmd
}

func writeChunks(w io.Writer, page flowdoc.Chunks) {
	for _, uri := range page.Chunks {
		fmt.Fprintln(w, output.Escape(uri))
	}
}

func newPipeCloseCommand() *cobra.Command {
	cmd := newMemberCommand("close PIPE", "Tell readers that no more chunks will come")
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], pipes)
		if err != nil {
			return err
		}
		_, err = client.SetStatus[flowdoc.Pipe](cmd.Context(), planner, client.Route(pipes, ident), flowdoc.PipeClosed)
		return err
	}
	return cmd
}

func newPipeListCommand() *cobra.Command {
	return newListCommand(listing[flowdoc.PipeList, flowdoc.Pipe]{
		collection: pipes,
		unpack:     func(page flowdoc.PipeList) ([]flowdoc.Pipe, string) { return page.Pipes, page.Next },
		// The last column has no title. It shows the last failure, if there is one.
		header: []string{"PIPE", "STATUS", "DELIVERED", "WAITING", "DESTINATION", ""},
		row:    pipeRow,
	})
}

func pipeRow(pipe flowdoc.Pipe) []string {
	return []string{
		pipe.Ident,
		pipe.Status,
		fmt.Sprint(pipe.Delivered),
		fmt.Sprint(pipe.Waiting),
		pipe.Destination.URI,
		describeFailure(pipe.RetryState),
	}
}

func newPipeRemoveCommand() *cobra.Command {
	cmd := newMemberCommand("rm PIPE", "Destroy a pipe, and delete both of its containers")
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd)
	keepFiles := cmd.Flags().Bool("keep-files", false, "leave the containers as they are")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], pipes)
		if err != nil {
			return err
		}
		route := client.Route(pipes, ident)
		if *keepFiles {
			route += "?keep=files"
		}
		return planner.Delete(cmd.Context(), route)
	}
	return cmd
}
