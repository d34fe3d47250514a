// Package copier uploads and downloads files for the command line, and shows the progress.
package copier

import (
	"fmt"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/storage/transfer"
)

const (
	// prepareTries is the number of tries for a call that prepares a copy, such as listing the source or making the destination.
	prepareTries = 3

	progressBarWidth    = 20
	progressBarInterval = 100 * time.Millisecond
)

// Copier copies files between this machine and one planner.
type Copier struct {
	planner  *client.Client
	progress output.Messages
	warnings output.Messages
}

// New returns a copier that reports on a command's standard error. If quiet is set, it reports only warnings.
func New(planner *client.Client, cmd *cobra.Command, quiet bool) Copier {
	return Copier{planner: planner, progress: output.Progress(cmd, quiet), warnings: output.Stderr(cmd)}
}

func (c Copier) warnSkipped(name, reason string) {
	c.warnings.Warnf("%s is left out, because %s", name, reason)
}

// startProgressBar returns a mover for the files, and a function to call when the mover has finished.
// If the progress goes to a terminal, the mover draws a bar there.
func (c Copier) startProgressBar(label string, files []transfer.File) (mover transfer.Mover, finish func()) {
	totalBytes, _ := transfer.Total(files)
	terminal, isFile := c.progress.Writer.(*os.File)
	if !isFile || !term.IsTerminal(int(terminal.Fd())) || totalBytes <= 0 {
		return transfer.Mover{}, func() {}
	}

	bar := progressbar.NewOptions64(totalBytes,
		progressbar.OptionSetWriter(terminal),
		progressbar.OptionSetDescription(label),
		progressbar.OptionThrottle(progressBarInterval),
		progressbar.OptionShowBytes(true),
		progressbar.OptionUseIECUnits(true),
		progressbar.OptionShowCount(),
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionSetWidth(progressBarWidth),
	)
	mover.Progress = func(bytes int64) {
		_ = bar.Add64(bytes) // The copy goes on even if the bar cannot be drawn.
	}
	return mover, func() { fmt.Fprintln(terminal) }
}

// summarize returns the number and the size of files, such as "2 files (1.5 MiB)".
func summarize(files []transfer.File) string {
	totalBytes, count := transfer.Total(files)
	return fmt.Sprintf("%s (%s)", output.Count(count, "file"), output.Bytes(totalBytes))
}
