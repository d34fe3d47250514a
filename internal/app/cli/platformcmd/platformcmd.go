// Package platformcmd has the commands that show what a planner has and knows of: platforms and registry.
package platformcmd

import "github.com/spf13/cobra"

// Commands returns the commands of this package.
func Commands() []*cobra.Command {
	return []*cobra.Command{newPlatformsCommand(), newRegistryCommand()}
}
