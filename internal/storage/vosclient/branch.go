package vosclient

import (
	"context"
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// Tree gives access to the nodes of a service. Client implements Tree over HTTP, and package jobstorage implements it
// without a network for the planner's own VOSpace.
type Tree interface {
	Stat(ctx context.Context, path vos.Path) (Node, error)
	Children(ctx context.Context, path vos.Path) ([]Node, error)
	Delete(ctx context.Context, path vos.Path) error
}

// pruner is a Tree that can check that a container is empty, and delete it, in one atomic step.
// The standard has no such call.
type pruner interface {
	Prune(ctx context.Context, path vos.Path) error
}

// Branch is a node of a Tree and everything under it. It implements transfer.Remover.
type Branch struct {
	Tree
	Path vos.Path
	// Skipped, if set, is called for each node that a listing leaves out because it has no bytes to read.
	Skipped func(name, why string)
}

// nearestExisting returns the node at path or, if there is none, the nearest node above it.
// missing is the number of names at the end of the path that do not exist.
func nearestExisting(ctx context.Context, tree Tree, path vos.Path) (node Node, missing int, err error) {
	for {
		node, err = tree.Stat(ctx, ancestor(path, missing))
		atRoot := missing == len(path)
		if !vos.IsNotFound(err) || atRoot {
			return node, missing, err
		}
		missing++
	}
}

// ancestor returns the path that is levelsUp levels above path. It stops at the root.
func ancestor(path vos.Path, levelsUp int) vos.Path {
	return path[:max(len(path)-levelsUp, 0)]
}

// CheckAccess implements transfer.Lister.
func (b Branch) CheckAccess(ctx context.Context) (missingFolders int, err error) {
	node, missing, err := nearestExisting(ctx, b.Tree, b.Path)
	if err != nil {
		return missing, err
	}
	if missing > 0 && node.Type != vos.ContainerNode {
		return missing, retry.Final(fmt.Errorf("%s is not a container", ancestor(b.Path, missing)))
	}
	return missing, nil
}

func fileFromNode(name string, node Node) transfer.File {
	return transfer.File{
		Name:   name,
		Folder: node.Type == vos.ContainerNode,
		Size:   node.Size,
		Sum:    checksum.MD5.FromHex(node.MD5),
		Tag:    node.MD5,
	}
}

// List implements transfer.Lister.
func (b Branch) List(ctx context.Context) ([]transfer.File, error) {
	top, err := b.Stat(ctx, b.Path)
	if vos.IsNotFound(err) {
		return nil, transfer.ErrMissing
	}
	if err != nil {
		return nil, err
	}

	switch top.Type {
	case vos.ContainerNode:
		return b.listContainer(ctx)
	case vos.LinkNode:
		return nil, retry.Final(fmt.Errorf("%s is a link; name what it leads to", b.Path))
	default:
		file := fileFromNode(b.Path.Name(), top)
		file.SingleFile = true
		return []transfer.File{file}, nil
	}
}

// listContainer lists the branch level by level, and reads the containers of one level in parallel.
func (b Branch) listContainer(ctx context.Context) ([]transfer.File, error) {
	var files []transfer.File
	folders := []string{"."}
	for len(folders) > 0 {
		// If some folders cannot be read, what was read is still added, since List returns it with the error.
		childrenByFolder, readErr := b.readFolders(ctx, folders)
		levelStart := len(files)
		for i, folder := range folders {
			found, err := b.filesFromChildren(folder, childrenByFolder[i])
			files = append(files, found...)
			if err != nil {
				return files, err
			}
		}

		if len(files) > document.MaxFiles {
			return files, transfer.ErrTooManyFiles
		}
		if readErr != nil {
			return files, readErr
		}
		folders = folderNames(files[levelStart:])
	}
	return files, nil
}

// readFolders returns the children of each folder, in the order of the folders.
func (b Branch) readFolders(ctx context.Context, folders []string) ([][]Node, error) {
	childrenByFolder := make([][]Node, len(folders))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(transfer.DefaultWorkers)
	for i, folder := range folders {
		group.Go(func() error {
			var err error
			childrenByFolder[i], err = b.Children(ctx, b.Path.Join(folder))
			return err
		})
	}
	err := group.Wait()
	return childrenByFolder, err
}

// filesFromChildren returns the entries of a listing for the children of one folder. It stops at a bad name.
func (b Branch) filesFromChildren(folder string, children []Node) ([]transfer.File, error) {
	var files []transfer.File
	for _, child := range children {
		if !isSingleElement(child.Name) {
			return files, transfer.BadNameError(child.Name)
		}

		name := strings.TrimPrefix(folder+"/"+child.Name, "./")
		switch {
		case child.Type == vos.LinkNode:
			b.reportSkipped(name, "it is a link")
		case child.Busy && child.Size == transfer.UnknownSize:
			b.reportSkipped(name, transfer.ReasonUnfinished)
		default:
			files = append(files, fileFromNode(name, child))
		}
	}
	return files, nil
}

// isSingleElement reports whether a name, when joined to a folder, names something directly in that folder.
func isSingleElement(name string) bool {
	return name != "" && name != "." && name != ".." && !strings.Contains(name, "/")
}

func folderNames(files []transfer.File) []string {
	var names []string
	for _, file := range files {
		if file.Folder {
			names = append(names, file.Name)
		}
	}
	return names
}

func (b Branch) reportSkipped(name, why string) {
	if b.Skipped != nil {
		b.Skipped(name, why)
	}
}

// Remove implements transfer.Remover.
func (b Branch) Remove(ctx context.Context, name string) error {
	return ignoreMissing(b.Delete(ctx, b.Path.Join(name)))
}

// Prune implements transfer.Remover.
func (b Branch) Prune(ctx context.Context, name string, levelsUp int) error {
	path := ancestor(b.Path.Join(name), levelsUp)
	if tree, canPrune := b.Tree.(pruner); canPrune {
		return ignoreMissing(tree.Prune(ctx, path))
	}

	node, err := b.Stat(ctx, path)
	if err != nil {
		return ignoreMissing(err)
	}
	if node.Type != vos.ContainerNode {
		return nil
	}
	children, err := b.Children(ctx, path)
	if err != nil {
		return ignoreMissing(err)
	}
	if len(children) > 0 {
		return nil
	}
	return ignoreMissing(b.Delete(ctx, path))
}
