package flowcmd

import (
	"errors"
	"fmt"
	"io"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/copier"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// newWorkflowCommand returns "execplan workflow". JVO is the Japanese Virtual Observatory, which has an XML language for workflows.
func newWorkflowCommand() *cobra.Command {
	return newGroupCommand("workflow", "Run a whole analysis, written in YAML or in JVO's XML",
		newWorkflowCheckCommand(),
		newWorkflowRunCommand(),
		newWorkflowListCommand(),
		newWorkflowStatusCommand(),
		newWorkflowCancelCommand(),
		newWorkflowResumeCommand(),
		newWorkflowGetCommand(),
		newDeleteCommand(workflows, "rm WORKFLOW", "Delete a workflow, and stop its jobs. The files that it stored stay"),
	)
}

func addSetFlag(cmd *cobra.Command) *[]string {
	return cmd.Flags().StringArrayP("set", "p", nil, "give a variable another first value, as `NAME=VALUE`")
}

func newWorkflowCheckCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "check FILE", Short: "Check a workflow, and start nothing", Args: command.ExactArgs(1)}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)
	assignments := addSetFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		// With check=only, the planner checks the workflow and does not start it.
		query := url.Values{"check": {"only"}, "set": *assignments}
		_, checked, err := postFile[flowdoc.CheckedWorkflow](cmd, connection, args[0], "/workflows?"+query.Encode())
		if err != nil {
			return err
		}
		output.Stderr(cmd).WarnOfIssues(checked.Warnings)
		return printer.Print(checked, func(w io.Writer) { writeActivities(w, checked.Activities) })
	}
	return cmd
}

func newWorkflowRunCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "run FILE", Short: "Start a workflow, and follow it to its end", Args: command.ExactArgs(1)}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)
	assignments := addSetFlag(cmd)
	detach := cmd.Flags().BoolP("detach", "d", false, "print its ident, and do not wait")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		query := url.Values{"set": *assignments}
		planner, workflow, err := postFile[flowdoc.Workflow](cmd, connection, args[0], "/workflows?"+query.Encode())
		if err != nil {
			return err
		}
		output.Stderr(cmd).WarnOfIssues(workflow.Warnings)

		if *detach {
			return printer.PrintLine(workflow, workflow.Ident)
		}
		return followWorkflow(cmd, planner, printer, workflow)
	}
	return cmd
}

func newWorkflowListCommand() *cobra.Command {
	return newListCommand(listing[flowdoc.WorkflowList, flowdoc.Workflow]{
		collection: workflows,
		unpack:     func(page flowdoc.WorkflowList) ([]flowdoc.Workflow, string) { return page.Workflows, page.Next },
		header:     []string{"WORKFLOW", "NAME", "STATUS", "CREATED"},
		row:        workflowRow,
	})
}

func newWorkflowStatusCommand() *cobra.Command {
	cmd := newMemberCommand("status WORKFLOW", "Show a workflow's steps, variables and results")
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)
	follow := cmd.Flags().BoolP("follow", "f", false, "wait until it ends, and exit with 1 unless it completes")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], workflows)
		if err != nil {
			return err
		}
		workflow, err := client.Read[flowdoc.Workflow](cmd.Context(), planner, client.Route(workflows, ident))
		if err != nil {
			return err
		}

		if *follow {
			return followWorkflow(cmd, planner, printer, workflow)
		}
		return printer.Print(workflow, func(w io.Writer) { writeWorkflow(w, workflow) })
	}
	return cmd
}

func newWorkflowCancelCommand() *cobra.Command {
	cmd := newMemberCommand("cancel WORKFLOW", "Cancel a workflow, and stop its jobs")
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], workflows)
		if err != nil {
			return err
		}
		route := client.Route(workflows, ident)
		workflow, err := client.SetStatus[flowdoc.Workflow](cmd.Context(), planner, route, string(document.Cancelled))
		if err != nil {
			return err
		}
		return printer.PrintLine(workflow, fmt.Sprintf("Workflow %s is %s.", workflow.Ident, describeStatus(workflow)))
	}
	return cmd
}

func newWorkflowResumeCommand() *cobra.Command {
	cmd := newMemberCommand("resume WORKFLOW", "Go on from the step that failed, or was cancelled")
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)
	detach := cmd.Flags().BoolP("detach", "d", false, "do not wait")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], workflows)
		if err != nil {
			return err
		}
		route := client.Route(workflows, ident)
		workflow, err := client.SetStatus[flowdoc.Workflow](cmd.Context(), planner, route, string(document.Running))
		if err != nil {
			return err
		}

		if *detach {
			return printer.PrintLine(workflow, workflow.Ident)
		}
		return followWorkflow(cmd, planner, printer, workflow)
	}
	return cmd
}

func newWorkflowGetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "get WORKFLOW [DIR]",
		Short:             "Download the files that a workflow has stored",
		Args:              command.RangeArgs(1, 2),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.Resolve(args[0], workflows)
		if err != nil {
			return err
		}
		workflow, err := client.Read[flowdoc.Workflow](cmd.Context(), planner, client.Route(workflows, ident))
		if err != nil {
			return err
		}
		if len(workflow.Results) == 0 {
			return errors.New("the workflow has stored no file")
		}

		const quiet = false
		return copier.New(planner, cmd, quiet).DownloadResults(cmd.Context(), workflow.Results, "", command.DirArg(args))
	}
	return cmd
}

// followWorkflow reports a workflow's progress, and prints the workflow once it has ended. It returns an error unless the workflow
// completes. Ctrl-C leaves the workflow running, since the workflow may hold days of work.
func followWorkflow(cmd *cobra.Command, planner *client.Client, printer *output.Printer, workflow flowdoc.Workflow) error {
	ctx, stop := command.WithInterrupt(cmd.Context())
	defer stop()
	messages := output.Stderr(cmd)
	messages.Printf("Workflow %s", workflow.Ident)

	progress := newWorkflowProgress(messages)
	workflow, err := planner.FollowWorkflow(ctx, workflow, messages.ReportOutage, progress.report)
	if ctx.Err() != nil {
		return &command.ExitError{
			Code:  command.ExitInterrupted,
			Cause: fmt.Errorf("the workflow goes on; to stop it: execplan workflow cancel %s", workflow.Ident),
		}
	}
	if err != nil {
		return err
	}

	if err := printer.Print(workflow, func(w io.Writer) { writeWorkflow(w, workflow) }); err != nil {
		return err
	}
	if workflow.Status != document.Completed {
		return fmt.Errorf("the workflow is %s; to go on from there: execplan workflow resume %s", workflow.Status, workflow.Ident)
	}
	return nil
}
