package accountcmd

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/model/document"
)

func newQuotaCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "quota",
		Short:             "Show your limits, and what is left of them",
		Args:              command.ExactArgs(0),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		planner, err := connection.Client()
		if err != nil {
			return err
		}
		quota, err := planner.Quota(cmd.Context())
		if err != nil {
			return err
		}
		return printer.Print(quota, func(w io.Writer) { writeQuota(w, quota) })
	}
	return cmd
}

func writeQuota(w io.Writer, quota document.Quota) {
	var table output.Table
	if quota.Admin {
		table.Add("User", quota.User+" (administrator)")
	} else {
		table.Add("User", quota.User)
	}
	addList(&table, "Groups", quota.Groups)
	addList(&table, "Pools", quota.Pools)
	addList(&table, "Images", quota.Images)
	table.Add("Longest job", output.Duration(quota.MaxDuration.Std()))

	table.AddIfSet("Cores now", describeAllowance(quota.Cores))
	table.AddIfSet("Accelerators now", describeAllowance(quota.Accelerators))
	table.AddIfSet("Jobs waiting", describeAllowance(quota.Waiting))
	table.AddIfSet("GiB of VOSpace", describeAllowance(quota.Storage))
	table.AddIfSet(quota.Currency+" in "+quota.Month, describeAllowance(quota.Monthly))
	table.AddIfSet(quota.Currency+" of all users", describeAllowance(quota.Budget))
	table.Write(w)
}

// addList adds a row with a list of names. A nil list gets no row: the user is in no group, or has no limit on pools or images.
// An empty list does get a row. The planner sends one for a user who may use no pool.
func addList(table *output.Table, label string, names []string) {
	if names != nil {
		table.Add(label, strings.Join(names, ", "))
	}
}

// describeAllowance says how much is used and how much is left. It returns an empty string if the planner did not report the allowance.
func describeAllowance(allowance *document.Allowance) string {
	if allowance == nil {
		return ""
	}
	if allowance.Limit == nil || allowance.Left == nil {
		return fmt.Sprintf("%.10g, with no limit", allowance.Used)
	}
	return fmt.Sprintf("%.10g of %.10g, so %.10g left", allowance.Used, *allowance.Limit, *allowance.Left)
}
