package copier

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// CopyFromVOSpace downloads a file or a folder, as cp(1) copies. The copy goes inside the destination if that is a folder
// that exists, or if the destination ends in a slash. Otherwise the copy takes the destination's name.
func (c Copier) CopyFromVOSpace(ctx context.Context, source vos.Path, destination string) error {
	remote := c.planner.VOSpace().At(source)
	remote.Skipped = c.warnSkipped
	preparer := transfer.Mover{Tries: prepareTries}
	files, err := preparer.List(ctx, remote)
	if err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}

	sourceIsFile := len(files) == 1 && files[0].SingleFile
	intoFolder := isDir(destination) || strings.HasSuffix(destination, "/")
	dir := destination
	switch {
	case sourceIsFile && !intoFolder:
		dir, files[0].Name = filepath.Split(destination) // The file is saved under the destination's name.
	case !sourceIsFile && intoFolder:
		// The copy is named after the source. The path may not have that name, as when "vos:" stands for the user's own folder.
		node, err := c.planner.VOSpace().Stat(ctx, source)
		if err != nil {
			return err
		}
		// Base keeps a name such as "../x" from leading out of the destination.
		dir = filepath.Join(destination, filepath.Base("/"+node.Name))
	}
	return c.download(ctx, remote, files, cmp.Or(dir, "."))
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// DownloadResults downloads into dir the results whose IDs start with prefix. Each file is named by its ID, without the prefix.
func (c Copier) DownloadResults(ctx context.Context, results []document.Result, prefix, dir string) error {
	err := c.download(ctx, c.planner.ResultOpener(), client.ResultFiles(results, prefix), dir)
	if errors.Is(err, client.ErrPrivate) {
		return fmt.Errorf("%w; fetch it with that service's own client", err)
	}
	return err
}

func (c Copier) download(ctx context.Context, source transfer.Opener, files []transfer.File, dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()

	mover, finishBar := c.startProgressBar("Downloading", files)
	err = mover.Download(ctx, source, files, transfer.Folder{Root: root})
	finishBar()
	if err != nil {
		return err
	}
	c.progress.Printf("Downloaded %s to %s", summarize(files), dir)
	return nil
}
