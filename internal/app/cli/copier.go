package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// copier moves files between this machine and a planner, and shows how it is getting on.
type copier struct {
	*client.Client
	// news is for progress, and warnings for what must be said even when that is not wanted.
	news, warnings io.Writer
}

func newCopier(c *client.Client, cmd *cobra.Command, quiet bool) copier {
	if quiet {
		return copier{c, io.Discard, cmd.ErrOrStderr()}
	}
	return copier{c, cmd.ErrOrStderr(), cmd.ErrOrStderr()}
}

func (c copier) skipped(name, why string) {
	progress{c.warnings}.line("warning: %s is left out, because %s", name, why)
}

// move shows a bar on a terminal while the files move, and anywhere a line once they have.
func (c copier) move(verb, to string, files []transfer.File, move func(transfer.Mover) error) error {
	total, count := transfer.Total(files)
	var mover transfer.Mover
	finish := func() {}
	if terminal, ok := c.news.(*os.File); ok && term.IsTerminal(int(terminal.Fd())) && total > 0 {
		bar := progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(terminal), progressbar.OptionSetDescription(verb+"ing"), progressbar.OptionThrottle(100*time.Millisecond),
			progressbar.OptionShowBytes(true), progressbar.OptionUseIECUnits(true), progressbar.OptionShowCount(),
			progressbar.OptionSetRenderBlankState(true), progressbar.OptionSetWidth(20))
		mover.Progress = func(bytes int64) { _ = bar.Add64(bytes) } // a bar that cannot be drawn stops nothing
		finish = func() { fmt.Fprintln(terminal) }
	}
	err := move(mover)
	if finish(); err == nil {
		progress{c.news}.line("%sed %s (%s) to %s", verb, counted(count, "file"), bytesText(total), to)
	}
	return err
}

func (c copier) download(ctx context.Context, from transfer.Opener, files []transfer.File, dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return c.move("Download", dir, files, func(m transfer.Mover) error { return m.Download(ctx, from, files, transfer.Folder{Root: root}) })
}

// upload makes destination a copy of a file or a folder, with the folders that lead to it. A link is followed only if it is the source itself.
func (c copier) upload(ctx context.Context, source string, destination vos.Path) error {
	source, err := filepath.EvalSymlinks(source)
	if err != nil {
		return err
	}
	info, err := os.Stat(source)
	if err != nil {
		return err
	}
	dir, place := source, c.Space().At(destination)
	if !info.IsDir() {
		dir, place = filepath.Dir(source), c.Space().At(destination.Parent())
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()

	var files []transfer.File
	var sink transfer.Sink = place
	add := func(name string, info fs.FileInfo, err error) error {
		if err != nil || len(files) == document.MaxFiles {
			return cmp.Or(err, fmt.Errorf("%s: %w", fault.Quote(source), transfer.ErrTooMany))
		}
		if file, ok := transfer.Storable(name, info); ok {
			files = append(files, file)
		} else {
			c.skipped(filepath.Join(dir, name), "it is not a regular file")
		}
		return nil
	}
	if info.IsDir() {
		err = transfer.Walk(root, add)
	} else {
		sink, err = renaming{place, destination.Name()}, add(info.Name(), info, nil)
	}
	if err == nil {
		err = transfer.Mover{Tries: 3}.Retry(ctx, place.Create)
	}
	if err != nil {
		return err
	}
	return c.move("Upload", vos.Mark+destination.String(), files, func(m transfer.Mover) error {
		_, err := m.Upload(ctx, root, files, sink)
		return err
	})
}

// renaming stores its one file under another name.
type renaming struct {
	transfer.Sink
	name string
}

func (r renaming) Put(ctx context.Context, _ string, body *transfer.Body) (href string, _ error) {
	return r.Sink.Put(ctx, r.name, body)
}
