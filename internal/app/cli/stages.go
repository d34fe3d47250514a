package cli

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

func stageCommand() *cobra.Command {
	show := func(get func(*cobra.Command, *client.Client, string) (flowdoc.Stage, error)) func(*cobra.Command, *remote, *client.Client, string) error {
		return func(cmd *cobra.Command, r *remote, c *client.Client, route string) error {
			s, err := get(cmd, c, route)
			if err != nil {
				return err
			}
			return r.print(cmd, s, func(w io.Writer) { printStage(w, s) })
		}
	}
	return groupCommand("stage", "Turn each chunk of one pipe into a chunk of another, by jobs",
		fileCommand("create FILE", "Start a stage, and print its ident", func(cmd *cobra.Command, r *remote, c *client.Client, text []byte) error {
			if err := c.RequirePrivacy(text); err != nil {
				return err
			}
			s, err := client.Post[flowdoc.Stage](cmd.Context(), c, "/stages", text)
			if err != nil {
				return err
			}
			return r.print(cmd, s, func(w io.Writer) { fmt.Fprintln(w, printable(s.Ident)) })
		}),
		listCommand(stages, func(l flowdoc.StageList) ([]flowdoc.Stage, string) { return l.Stages, l.Next },
			[]string{"STAGE", "NAME", "STATUS", "MADE", "TO DO", ""}, func(s flowdoc.Stage) []string {
				return []string{s.Ident, s.Name, string(s.Status), fmt.Sprint(s.Made), fmt.Sprint(len(s.Work)), troubleText(s.Trouble)}
			}),
		memberCommand(stages, "status STAGE", "Show a stage, its chunks in hand and its services", show(func(cmd *cobra.Command, c *client.Client, route string) (flowdoc.Stage, error) {
			return client.Read[flowdoc.Stage](cmd.Context(), c, route)
		})),
		memberCommand(stages, "retry STAGE", "Try again now, and make whatever output is missing", show(func(cmd *cobra.Command, c *client.Client, route string) (flowdoc.Stage, error) {
			return client.SetStatus[flowdoc.Stage](cmd.Context(), c, route, string(document.Running))
		})),
		deleteCommand(stages, "rm STAGE", "Delete a stage, and cancel its jobs. Its pipes stay"))
}

func printStage(w io.Writer, s flowdoc.Stage) {
	rows := [][]string{
		{"Stage", s.Href}, {"Name", s.Name}, {"Status", strings.TrimSpace(string(s.Status) + " " + troubleText(s.Trouble))},
		{"Input", s.Pattern + " from " + s.Input}, {"Output", s.Target + " to " + s.Output}, {"Chunks", fmt.Sprintf("%d made, %d did not fit the pattern", s.Made, s.Skipped)},
	}
	for _, work := range s.Work {
		rows = append(rows, []string{"In hand", strings.Join(strings.Fields(work.Chunk+" "+work.Job+" "+troubleText(work.Trouble)), " ")})
	}
	for _, h := range s.Services {
		_, name, _ := strings.Cut(h.Name, " ")
		rows = append(rows, []string{"Service", name + ": " + map[bool]string{true: "OK", false: "failing"}[h.OK]})
	}
	printTable(w, rows)
}
