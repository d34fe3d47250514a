package servecmd

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/localconfig"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/local"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/iso8601"
)

func newBackupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save this machine's jobs, logs and files, also while it serves",
		Long:  "Save the data folder's records, logs and VOSpace as they are at one instant, in a gzipped tar file. - is standard output.",
		Args:  command.ExactArgs(1),
	}
	configFlags := localconfig.AddDataFlags(cmd)
	withKey := cmd.Flags().Bool("with-key", false, "include seal.key, so that whoever has the backup can read the secrets in it")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := configFlags.Load()
		if err != nil {
			return err
		}
		keyIsElsewhere := settings.SealKey != ""
		if *withKey && keyIsElsewhere {
			return fmt.Errorf("--with-key is for a key in the data folder; keep a copy of %s yourself", settings.SealKey)
		}

		if err := writeBackup(cmd, args[0], settings.Data, *withKey); err != nil {
			return err
		}

		if keyIsElsewhere {
			fmt.Fprintf(cmd.ErrOrStderr(), "The key to its secrets is left out. Keep a copy of %s elsewhere.\n", settings.SealKey)
		} else if !*withKey {
			fmt.Fprintln(cmd.ErrOrStderr(), "The key to its secrets is left out. Keep a copy of seal.key elsewhere, or add --with-key.")
		}
		return nil
	}
	return cmd
}

// writeBackup writes a backup of dataDir to a file, or to standard output if path is "-".
func writeBackup(cmd *cobra.Command, path, dataDir string, withKey bool) error {
	ctx, stop := withStopSignal(cmd.Context())
	defer stop()
	if path == "-" {
		return local.Backup(ctx, cmd.OutOrStdout(), dataDir, withKey)
	}

	// disk.Write replaces what is at the path, so the path must not name a folder or a device.
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a file; name one, such as execplan.tar.gz", path)
	}
	return disk.Write(path, func(w io.Writer) error {
		return local.Backup(ctx, w, dataDir, withKey)
	})
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Make a data folder of a backup",
		Long: "Make a data folder of a backup. Jobs and workflows that may have run since then fail, " +
			"so that none runs twice unasked. - is standard input.",
		Args: command.ExactArgs(1),
	}
	configFlags := localconfig.AddDataFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := configFlags.Load()
		if err != nil {
			return err
		}
		return restore(cmd, args[0], settings)
	}
	return cmd
}

// restore makes the data folder from the backup in a file, or on standard input if path is "-".
func restore(cmd *cobra.Command, path string, settings config.Config) error {
	backup := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		backup = file
	}

	restored, err := local.Restore(cmd.Context(), backup, settings)
	if err != nil {
		return fmt.Errorf("restore %s: %w", path, err)
	}

	madeAt := iso8601.Format(restored.Made.Truncate(time.Second))
	fmt.Fprintf(cmd.OutOrStdout(),
		"Restored %s as it was at %s. Failed, since they may have run on: %d of its jobs, and %d of its workflows.\n",
		settings.Data, madeAt, restored.Lost, restored.Halted)
	if !restored.HasKey && settings.SealKey == "" {
		fmt.Fprintln(cmd.ErrOrStderr(),
			"If it had a seal.key, put that in the folder before you serve it. Workflows, stages and stored credentials need it.")
	}
	return nil
}
