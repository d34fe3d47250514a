package flowcmd

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

func newStageCommand() *cobra.Command {
	return newGroupCommand("stage", "Turn each chunk of one pipe into a chunk of another, by jobs",
		newStageCreateCommand(),
		newStageListCommand(),
		newStageStatusCommand(),
		newStageRetryCommand(),
		newDeleteCommand(stages, "rm STAGE", "Delete a stage, and cancel its jobs. Its pipes stay"),
	)
}

func newStageCreateCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "create FILE", Short: "Start a stage, and print its ident", Args: command.ExactArgs(1)}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		_, stage, err := postFile[flowdoc.Stage](cmd, connection, args[0], "/"+stages)
		if err != nil {
			return err
		}
		return printer.PrintLine(stage, stage.Ident)
	}
	return cmd
}

func newStageListCommand() *cobra.Command {
	return newListCommand(listing[flowdoc.StageList, flowdoc.Stage]{
		collection: stages,
		unpack:     func(page flowdoc.StageList) ([]flowdoc.Stage, string) { return page.Stages, page.Next },
		// The last column has no title. It shows the last failure, if there is one.
		header: []string{"STAGE", "NAME", "STATUS", "MADE", "TO DO", ""},
		row:    stageRow,
	})
}

func stageRow(stage flowdoc.Stage) []string {
	return []string{
		stage.Ident,
		stage.Name,
		string(stage.Status),
		fmt.Sprint(stage.Made),
		fmt.Sprint(len(stage.Work)),
		describeFailure(stage.RetryState),
	}
}

func newStageStatusCommand() *cobra.Command {
	cmd := newMemberCommand("status STAGE", "Show a stage, its chunks in hand and its services")
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], stages)
		if err != nil {
			return err
		}
		stage, err := client.Read[flowdoc.Stage](cmd.Context(), planner, client.Route(stages, ident))
		if err != nil {
			return err
		}
		return printer.Print(stage, func(w io.Writer) { writeStage(w, stage) })
	}
	return cmd
}

func newStageRetryCommand() *cobra.Command {
	cmd := newMemberCommand("retry STAGE", "Try again now, and make whatever output is missing")
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], stages)
		if err != nil {
			return err
		}
		// Setting the status to RUNNING is how the API asks a stage to try again.
		stage, err := client.SetStatus[flowdoc.Stage](cmd.Context(), planner, client.Route(stages, ident), string(document.Running))
		if err != nil {
			return err
		}
		return printer.Print(stage, func(w io.Writer) { writeStage(w, stage) })
	}
	return cmd
}

func writeStage(w io.Writer, stage flowdoc.Stage) {
	var table output.Table
	table.Add("Stage", stage.Href)
	table.Add("Name", stage.Name)
	table.Add("Status", strings.TrimSpace(string(stage.Status)+" "+describeFailure(stage.RetryState)))
	table.Add("Input", stage.Pattern+" from "+stage.Input)
	table.Add("Output", stage.Target+" to "+stage.Output)
	table.Add("Chunks", fmt.Sprintf("%d made, %d did not fit the pattern", stage.Made, stage.Skipped))
	// A chunk is "in hand" if it has arrived, and has no output yet.
	for _, work := range stage.Work {
		table.Add("In hand", joinWords(work.Chunk, work.Job, describeFailure(work.RetryState)))
	}

	for _, service := range stage.Services {
		// The first word of the name identifies the stage, and the table already shows that.
		_, name, _ := strings.Cut(service.Name, " ")
		state := "failing"
		if service.OK {
			state = "OK"
		}
		table.Add("Service", name+": "+state)
	}
	table.Write(w)
}
