package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/url"
	"os/signal"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

const workflows = "workflows"

func workflowCommand() *cobra.Command {
	return groupCommand("workflow", "Run a whole analysis, written in YAML or in JVO's XML",
		startWorkflowCommand(), checkWorkflowCommand(), listWorkflowsCommand(), workflowStatusCommand(), resumeWorkflowCommand(), getWorkflowCommand(),
		memberCommand(workflows, "cancel WORKFLOW", "Cancel a workflow, and stop its jobs", func(cmd *cobra.Command, r *remote, c *client.Client, route string) error {
			w, err := client.SetStatus[flowdoc.Workflow](cmd.Context(), c, route, string(document.Cancelled))
			if err != nil {
				return err
			}
			return r.print(cmd, w, func(out io.Writer) { fmt.Fprintln(out, printable("Workflow "+w.Ident+" is "+workflowState(w)+".")) })
		}),
		deleteCommand(workflows, "rm WORKFLOW", "Delete a workflow, and stop its jobs. The files that it stored stay"))
}

// sendWorkflow returns a command that posts a file, with values for its variables.
func sendWorkflow[T any](use, short string, query url.Values, then func(*cobra.Command, *remote, *client.Client, T) error) *cobra.Command {
	var values []string
	cmd := fileCommand(use, short, func(cmd *cobra.Command, r *remote, c *client.Client, text []byte) error {
		if err := c.RequirePrivacy(text); err != nil {
			return err
		}
		query["set"] = values
		reply, err := client.Post[T](cmd.Context(), c, "/workflows?"+query.Encode(), text)
		if err != nil {
			return err
		}
		return then(cmd, r, c, reply)
	})
	cmd.Flags().StringArrayVarP(&values, "set", "p", nil, "give a variable another first value, as `NAME=VALUE`")
	return cmd
}

func checkWorkflowCommand() *cobra.Command {
	return sendWorkflow("check FILE", "Check a workflow, and start nothing", url.Values{"check": {"only"}}, func(cmd *cobra.Command, r *remote, _ *client.Client, checked flowdoc.CheckedWorkflow) error {
		printWarnings(cmd.ErrOrStderr(), checked.Warnings)
		return r.print(cmd, checked, func(w io.Writer) { printActivities(w, checked.Activities) })
	})
}

func startWorkflowCommand() *cobra.Command {
	var detach bool
	cmd := sendWorkflow("run FILE", "Start a workflow, and follow it to its end", url.Values{}, func(cmd *cobra.Command, r *remote, c *client.Client, w flowdoc.Workflow) error {
		printWarnings(cmd.ErrOrStderr(), w.Warnings)
		return r.attend(cmd, c, w, detach)
	})
	cmd.Flags().BoolVarP(&detach, "detach", "d", false, "print its ident, and do not wait")
	return cmd
}

func resumeWorkflowCommand() *cobra.Command {
	var detach bool
	cmd := memberCommand(workflows, "resume WORKFLOW", "Go on from the step that failed, or was cancelled", func(cmd *cobra.Command, r *remote, c *client.Client, route string) error {
		w, err := client.SetStatus[flowdoc.Workflow](cmd.Context(), c, route, string(document.Running))
		if err != nil {
			return err
		}
		return r.attend(cmd, c, w, detach)
	})
	cmd.Flags().BoolVarP(&detach, "detach", "d", false, "do not wait")
	return cmd
}

func workflowStatusCommand() *cobra.Command {
	var follow bool
	cmd := memberCommand(workflows, "status WORKFLOW", "Show a workflow's steps, variables and results", func(cmd *cobra.Command, r *remote, c *client.Client, route string) error {
		w, err := client.Read[flowdoc.Workflow](cmd.Context(), c, route)
		if err != nil {
			return err
		} else if follow {
			return r.attend(cmd, c, w, false)
		}
		return r.print(cmd, w, func(out io.Writer) { printWorkflow(out, w) })
	})
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "wait until it ends, and exit with 1 unless it completes")
	return cmd
}

// attend follows a workflow. Ctrl-C leaves it running, since it may be days of work.
func (r *remote) attend(cmd *cobra.Command, c *client.Client, w flowdoc.Workflow, detach bool) error {
	if detach {
		return r.print(cmd, w, func(out io.Writer) { fmt.Fprintln(out, printable(w.Ident)) })
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), interrupts...)
	defer stop()
	say, told := progress{cmd.ErrOrStderr()}, map[int]string{}
	say.line("Workflow %s", w.Ident)
	w, err := c.FollowWorkflow(ctx, w, say.outage, func(w flowdoc.Workflow) {
		for _, a := range w.Activities {
			isStep := !slices.ContainsFunc(w.Activities, func(b flowdoc.Activity) bool { return b.Parent != nil && *b.Parent == a.ID })
			if news := strings.TrimSuffix(runs(a)+": "+a.Note, ": "); isStep && news != told[a.ID] {
				say.line("line %d, %s: %s", a.Line, cmp.Or(a.Name, a.Kind), news)
				told[a.ID] = news
			}
		}
	})
	if ctx.Err() != nil {
		return &exitError{exitInterrupted, fmt.Errorf("the workflow goes on; to stop it: execplan workflow cancel %s", w.Ident)}
	} else if err != nil {
		return err
	} else if err := r.print(cmd, w, func(out io.Writer) { printWorkflow(out, w) }); err != nil || w.Status == document.Completed {
		return err
	}
	return fmt.Errorf("the workflow is %s; to go on from there: execplan workflow resume %s", w.Status, w.Ident)
}

func getWorkflowCommand() *cobra.Command {
	cmd := memberCommand(workflows, "get WORKFLOW [DIR]", "Download the files that a workflow has stored", func(cmd *cobra.Command, _ *remote, c *client.Client, route string) error {
		w, err := client.Read[flowdoc.Workflow](cmd.Context(), c, route)
		if err != nil {
			return err
		} else if len(w.Results) == 0 {
			return errors.New("the workflow has stored no file")
		}
		return newCopier(c, cmd, false).fetch(cmd.Context(), w.Results, "", cmp.Or(cmd.Flags().Arg(1), "."))
	})
	cmd.Args = takes(1, 2)
	return cmd
}

func listWorkflowsCommand() *cobra.Command {
	return listCommand(workflows, func(l flowdoc.WorkflowList) ([]flowdoc.Workflow, string) { return l.Workflows, l.Next },
		[]string{"WORKFLOW", "NAME", "STATUS", "CREATED"}, func(w flowdoc.Workflow) []string {
			return []string{w.Ident, w.Name, workflowState(w), moment(w.Created)}
		})
}

func workflowState(w flowdoc.Workflow) string {
	if w.Stopping {
		return "stopping"
	}
	return string(w.Status)
}

// runs says how an activity's runs have gone.
func runs(a flowdoc.Activity) string {
	var parts []string
	for i, n := range []int{a.Running, a.Completed, a.Failed} {
		if word := []string{"running", "done", "failed"}[i]; n == 1 && a.Running+a.Completed+a.Failed == 1 {
			return word
		} else if n > 0 {
			parts = append(parts, fmt.Sprint(n, " ", word))
		}
	}
	return strings.Join(parts, ", ")
}

func printActivities(w io.Writer, all []flowdoc.Activity) {
	rows, depths := [][]string{{"LINE", "STEP", ""}}, map[int]int{}
	for _, a := range all {
		if a.Parent != nil {
			depths[a.ID] = depths[*a.Parent] + 1
		}
		step := strings.Join(strings.Fields(cmp.Or(a.Name, a.Kind)+" "+a.What), " ")
		if a.When != "" {
			step = "[" + a.When + "] " + step
		}
		rows = append(rows, []string{fmt.Sprint(a.Line), strings.Repeat("  ", depths[a.ID]) + step, runs(a)})
	}
	printTable(w, rows)
}

func printWorkflow(out io.Writer, w flowdoc.Workflow) {
	rows := [][]string{{"Workflow", w.Href}, {"Name", w.Name}, {"Status", workflowState(w)}}
	if w.Error != nil {
		rows = append(rows, []string{"Error", w.Error.String()})
	}
	for _, a := range w.Activities {
		if a.Failed > 0 && a.Job != "" {
			rows = append(rows, []string{"Failed job", a.Job})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(w.Variables)) {
		rows = append(rows, []string{"Variable", name + " = " + fault.Clip(string(w.Variables[name]), 200)})
	}
	for _, result := range w.Results {
		rows = append(rows, []string{"Result", result.Href + " (" + bytesText(result.Size) + ")"})
	}
	printTable(out, rows)
	fmt.Fprintln(out)
	printActivities(out, w.Activities)
}
