// Package accountcmd has the commands about a user's account with a planner: login, logout and quota.
package accountcmd

import "github.com/spf13/cobra"

// Commands returns the commands of this package.
func Commands() []*cobra.Command {
	return []*cobra.Command{newLoginCommand(), newLogoutCommand(), newQuotaCommand()}
}
