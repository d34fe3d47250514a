package platformcmd

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/model/document"
)

func newPlatformsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "platforms",
		Short:             "Show the pools and their load, and the state of upstreams and services",
		Args:              command.ExactArgs(0),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)
	retryService := cmd.Flags().String("retry", "", "first have the upstream or service of this `NAME` tried again")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		planner, err := connection.Client()
		if err != nil {
			return err
		}
		const forecastHours = 0 // The table shows only the present load.
		overview, err := planner.Overview(cmd.Context(), *retryService, forecastHours)
		if err != nil {
			return err
		}
		return printer.Print(overview, func(w io.Writer) {
			writePools(w, overview)
			writeServices(w, overview)
		})
	}
	return cmd
}

// writePools writes a table and a blank line, or nothing if the planner has no pools.
func writePools(w io.Writer, overview document.Overview) {
	if len(overview.Pools) == 0 {
		return
	}
	table := output.Table{Header: []string{"POOL", "ARCH", "CORES", "MEMORY (GIB)", "DISK (GIB)", "ACCELERATORS"}}
	for _, pool := range overview.Pools {
		table.Add(
			pool.Name,
			strings.Join(pool.Archs, ", "),
			describeLoad(pool.Booked.Cores, pool.Capacity.Cores),
			describeLoad(pool.Booked.Memory, pool.Capacity.Memory),
			describeLoad(pool.Booked.Disk, pool.Capacity.Disk),
			strings.Join(pool.Accelerators, ", "),
		)
	}
	table.Write(w)
	fmt.Fprintln(w)
}

// describeLoad returns a text such as "2 of 8". If the pool states no capacity, it returns only what is booked.
func describeLoad(booked, capacity float64) string {
	if capacity == 0 {
		return output.Number(booked)
	}
	return output.Number(booked) + " of " + output.Number(capacity)
}

// writeServices writes the health of the upstreams, which are the other planners that this planner asks for offers,
// and of the other services that the planner watches, such as harvested registries, pipes and stages.
func writeServices(w io.Writer, overview document.Overview) {
	table := output.Table{Header: []string{"SERVICE", "KIND", "STATE"}}
	for _, service := range slices.Concat(overview.Upstreams, overview.Services) {
		state := "OK"
		if service.Error != "" {
			state = service.Error
		}
		state = output.WithNextTry(state, service.Retry)
		if service.Note != "" {
			state += " (" + service.Note + ")"
		}
		table.Add(service.Name, service.Kind, state)
	}
	table.Write(w)
}
