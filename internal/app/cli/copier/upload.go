package copier

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// CopyToVOSpace uploads a file or a folder, as cp(1) copies. The copy goes inside the destination if that is a folder
// that exists, or if intoFolder is set. Otherwise the copy takes the destination's name.
func (c Copier) CopyToVOSpace(ctx context.Context, source string, destination vos.Path, intoFolder bool) error {
	absolute, err := filepath.Abs(source) // This gives a name to a source such as ".".
	if err != nil {
		return err
	}
	node, err := c.planner.VOSpace().Stat(ctx, destination)
	if err != nil && !vos.IsNotFound(err) {
		return err
	}

	// In VOSpace, a node is a file, a folder or a link, and a folder is called a container.
	if intoFolder || node.Type == vos.ContainerNode {
		destination = destination.Join(filepath.Base(absolute))
	}
	return c.Upload(ctx, source, destination)
}

// Upload makes destination a copy of a file or a folder, and creates the folders that lead to it.
// It follows a symbolic link only if the link is the source itself.
func (c Copier) Upload(ctx context.Context, source string, destination vos.Path) error {
	source, err := filepath.EvalSymlinks(source)
	if err != nil {
		return err
	}
	info, err := os.Stat(source)
	if err != nil {
		return err
	}

	// A transfer goes from one folder to another. For a single file, these are the parent folders of the source and the destination.
	localDir := source
	remoteDir := c.planner.VOSpace().At(destination)
	var sink transfer.Sink = remoteDir
	if !info.IsDir() {
		localDir = filepath.Dir(source)
		remoteDir = c.planner.VOSpace().At(destination.Parent())
		sink = renamingSink{Sink: remoteDir, name: destination.Name()}
	}
	root, err := os.OpenRoot(localDir)
	if err != nil {
		return err
	}
	defer root.Close()

	files, err := c.listLocalFiles(root, info)
	if err != nil {
		return err
	}
	preparer := transfer.Mover{Tries: prepareTries}
	if err := preparer.Retry(ctx, remoteDir.Create); err != nil {
		return err
	}

	mover, finishBar := c.startProgressBar("Uploading", files)
	_, err = mover.Upload(ctx, root, files, sink)
	finishBar()
	if err != nil {
		return err
	}
	c.progress.Printf("Uploaded %s to %s%s", summarize(files), vos.ShortPrefix, destination)
	return nil
}

// listLocalFiles lists what to upload: everything in root if the source is a folder, and otherwise only the source.
// It leaves out, with a warning, whatever is neither a regular file nor a folder, such as a symbolic link.
func (c Copier) listLocalFiles(root *os.Root, source fs.FileInfo) ([]transfer.File, error) {
	var files []transfer.File
	add := func(name string, info fs.FileInfo) {
		file, ok := transfer.FileFromInfo(name, info)
		if !ok {
			c.warnSkipped(filepath.Join(root.Name(), name), "it is not a regular file")
			return
		}
		files = append(files, file)
	}

	if !source.IsDir() {
		add(source.Name(), source)
		return files, nil
	}
	err := transfer.Walk(root, func(name string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		if len(files) == document.MaxFiles {
			return fmt.Errorf("%s: %w", fault.Quote(root.Name()), transfer.ErrTooManyFiles)
		}
		add(name, info)
		return nil
	})
	return files, err
}

// renamingSink stores a single file under a name other than its own.
type renamingSink struct {
	transfer.Sink
	name string
}

func (s renamingSink) Put(ctx context.Context, _ string, body *transfer.Body) (href string, err error) {
	return s.Sink.Put(ctx, s.name, body)
}
