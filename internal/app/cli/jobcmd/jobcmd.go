// Package jobcmd has the commands for offers and jobs: plan, accept, run, jobs, status, logs and cancel.
package jobcmd

import "github.com/spf13/cobra"

// Commands returns the commands of this package.
func Commands() []*cobra.Command {
	return []*cobra.Command{
		newPlanCommand(),
		newAcceptCommand(),
		newRunCommand(),
		newJobsCommand(),
		newStatusCommand(),
		newLogsCommand(),
		newCancelCommand(),
	}
}
