// Package servecmd has the commands of an operator who runs a planner on this machine: serve, backup and restore.
package servecmd

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// Commands returns the commands of this package.
func Commands() []*cobra.Command {
	return []*cobra.Command{newServeCommand(), newBackupCommand(), newRestoreCommand()}
}

// withStopSignal returns a context that ends on Ctrl-C or SIGTERM.
// Unlike command.WithInterrupt it leaves SIGHUP alone, so these commands can run under nohup.
func withStopSignal(parent context.Context) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
}
