package cli

import (
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/local"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/iso8601"
)

func backupCommand() *cobra.Command {
	var m machine
	var withKey bool
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save this machine's jobs, logs and files, also while it serves",
		Long:  "Save the data folder's records, logs and VOSpace as they are at one instant, in a gzipped tar file. - is standard output.",
		Args:  takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := m.config()
			if err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			fill := func(w io.Writer) error { return local.Backup(ctx, w, c.Data, withKey) }
			if withKey && c.SealKey != "" {
				return fmt.Errorf("--with-key is for a key in the data folder; keep a copy of %s yourself", c.SealKey)
			} else if args[0] == "-" {
				err = fill(cmd.OutOrStdout())
			} else if info, missing := os.Stat(args[0]); missing == nil && !info.Mode().IsRegular() {
				return fmt.Errorf("%s is not a file; name one, such as execplan.tar.gz", args[0])
			} else {
				err = disk.Write(args[0], fill)
			}
			if err == nil && c.SealKey != "" {
				fmt.Fprintf(cmd.ErrOrStderr(), "The key to its secrets is left out. Keep a copy of %s elsewhere.\n", c.SealKey)
			} else if err == nil && !withKey {
				fmt.Fprintln(cmd.ErrOrStderr(), "The key to its secrets is left out. Keep a copy of seal.key elsewhere, or add --with-key.")
			}
			return err
		},
	}
	m.addDataFlags(cmd)
	cmd.Flags().BoolVar(&withKey, "with-key", false, "include seal.key, so that whoever has the backup can read the secrets in it")
	return cmd
}

func restoreCommand() *cobra.Command {
	var m machine
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Make a data folder of a backup",
		Long:  "Make a data folder of a backup. Jobs and workflows that may have run since then fail, so that none runs twice unasked. - is standard input.",
		Args:  takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := m.config()
			if err != nil {
				return err
			}
			content := cmd.InOrStdin()
			if args[0] != "-" {
				file, err := os.Open(args[0])
				if err != nil {
					return err
				}
				defer file.Close()
				content = file
			}
			restored, err := local.Restore(cmd.Context(), content, c)
			if err != nil {
				return fmt.Errorf("restore %s: %w", args[0], err)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Restored %s as it was at %s. Failed, since they may have run on: %d of its jobs, and %d of its workflows.\n",
				c.Data, iso8601.Format(restored.Made.Truncate(time.Second)), restored.Lost, restored.Halted)
			if !restored.HasKey && c.SealKey == "" {
				fmt.Fprintln(cmd.ErrOrStderr(), "If it had a seal.key, put that in the folder before you serve it. Workflows, stages and stored credentials need it.")
			}
			return nil
		},
	}
	m.addDataFlags(cmd)
	return cmd
}
