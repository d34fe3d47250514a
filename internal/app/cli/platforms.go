package cli

import (
	"cmp"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

func platformsCommand() *cobra.Command {
	var retry string
	cmd := plannerCommand("platforms", "Show the pools and their load, and the state of upstreams and services", func(cmd *cobra.Command, r *remote, c *client.Client) error {
		overview, err := c.Overview(cmd.Context(), retry, 0)
		if err != nil {
			return err
		}
		return r.print(cmd, overview, func(w io.Writer) { printOverview(w, overview) })
	})
	cmd.Flags().StringVar(&retry, "retry", "", "first have the upstream or service of this `NAME` tried again")
	return cmd
}

func printOverview(w io.Writer, o document.Overview) {
	of := func(booked, capacity float64) string {
		if capacity == 0 {
			return number(booked)
		}
		return number(booked) + " of " + number(capacity)
	}
	rows := [][]string{{"POOL", "ARCH", "CORES", "MEMORY (GIB)", "DISK (GIB)", "ACCELERATORS"}}
	for _, p := range o.Pools {
		rows = append(rows, []string{
			p.Name, strings.Join(p.Archs, ", "), of(p.Booked.Cores, p.Capacity.Cores), of(p.Booked.Memory, p.Capacity.Memory), of(p.Booked.Disk, p.Capacity.Disk), strings.Join(p.Accelerators, ", "),
		})
	}
	if len(o.Pools) > 0 {
		printTable(w, rows)
		fmt.Fprintln(w)
	}
	rows = [][]string{{"SERVICE", "KIND", "STATE"}}
	for _, h := range slices.Concat(o.Upstreams, o.Services) {
		state := cmp.Or(h.Error, "OK")
		if !h.Retry.IsZero() {
			state += "; next try at " + moment(h.Retry)
		}
		if h.Note != "" {
			state += " (" + h.Note + ")"
		}
		rows = append(rows, []string{h.Name, h.Kind, state})
	}
	printTable(w, rows)
}

func registryCommand() *cobra.Command {
	var r remote
	cmd := &cobra.Command{Use: "registry [WORD... | IDENTIFIER]", Short: "Search the planner's registry", ValidArgsFunction: cobra.NoFileCompletions}
	r.addFlags(cmd)
	capability := cmd.Flags().String("capability", "", "only resources with this `STANDARD`, such as tap or executionplanner")
	limit := cmd.Flags().Uint("limit", 50, "list at most `N` records")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := r.client()
		if err != nil {
			return err
		}
		query := url.Values{"q": {strings.Join(args, " ")}, "capability": {*capability}}
		if len(args) == 1 && (document.IsIdentifier(args[0]) || strings.HasPrefix(args[0], vos.Scheme)) {
			query = url.Values{"id": args}
		}
		list, err := c.Search(cmd.Context(), query, int(*limit))
		if err != nil {
			return err
		}
		return r.print(cmd, list, func(w io.Writer) { printRecords(w, list, query.Has("id")) })
	}
	return cmd
}

func printRecords(w io.Writer, list document.RecordList, whole bool) {
	rows := [][]string{{"IDENTIFIER", "TITLE"}}
	for _, record := range list.Records {
		if rows = append(rows, []string{record.Identifier, fault.Clip(record.Title, 80)}); !whole {
			continue
		}
		rows = [][]string{{"Identifier", record.Identifier}, {"Title", record.Title}, {"Publisher", record.Publisher}, {"Description", record.Description}}
		for _, c := range record.Capabilities {
			rows = append(rows, []string{"Capability", c.URL + "  " + c.Standard})
		}
		for _, warning := range record.Warnings {
			rows = append(rows, []string{"Warning", warning})
		}
	}
	if len(list.Records) == 0 {
		rows = [][]string{{"No records."}}
	}
	if printTable(w, rows); list.Next != "" {
		fmt.Fprintln(w, "There may be more; raise --limit to see them.")
	}
}
