package vosclient

import (
	"context"
	"fmt"
	"path"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// Tree is the nodes of a service: Client for one that is called, and the planner's own space for itself.
type Tree interface {
	Stat(ctx context.Context, p vos.Path) (Node, error)
	Children(ctx context.Context, p vos.Path) ([]Node, error)
	Delete(ctx context.Context, p vos.Path) error
}

// pruner is a Tree that can delete a container, if it is empty, in one step. The standard has no such call.
type pruner interface {
	Prune(ctx context.Context, p vos.Path) error
}

// Branch is a node and all under it. It implements transfer.Remover.
type Branch struct {
	Tree
	Path vos.Path
	// Skipped, if set, is told of each node that has no bytes to give.
	Skipped func(name, why string)
}

// nearest returns the node or, if that is missing, the nearest one above it, and how far above that is.
func nearest(ctx context.Context, tree Tree, p vos.Path) (_ Node, missing int, _ error) {
	for {
		if node, err := tree.Stat(ctx, p[:len(p)-missing]); !vos.Missing(err) || missing == len(p) {
			return node, missing, err
		}
		missing++
	}
}

// Reach implements transfer.Lister.
func (b Branch) Reach(ctx context.Context) (missing int, _ error) {
	node, missing, err := nearest(ctx, b.Tree, b.Path)
	if err == nil && missing > 0 && node.Type != vos.Container {
		err = retry.Final(fmt.Errorf("%s is not a container", b.Path[:len(b.Path)-missing]))
	}
	return missing, err
}

func fileOf(name string, node Node) transfer.File {
	return transfer.File{Name: name, Folder: node.Type == vos.Container, Size: node.Size, Sum: checksum.MD5.Hex(node.MD5), Tag: node.MD5}
}

// List implements transfer.Lister. It reads the containers of one depth at the same time.
func (b Branch) List(ctx context.Context) (files []transfer.File, _ error) {
	switch top, err := b.Stat(ctx, b.Path); {
	case vos.Missing(err):
		return nil, transfer.ErrMissing
	case err != nil:
		return nil, err
	case top.Type == vos.Link:
		return nil, retry.Final(fmt.Errorf("%s is a link; name what it leads to", b.Path))
	case top.Type != vos.Container:
		file := fileOf(b.Path.Name(), top)
		file.Lone = true
		return []transfer.File{file}, nil
	}

	for level := []string{"."}; len(level) > 0; {
		listings, err := b.readAll(ctx, level)
		var next []string
		for i, children := range listings {
			for _, child := range children {
				name := strings.TrimPrefix(level[i]+"/"+child.Name, "./")
				switch {
				case child.Name != path.Base(name), child.Name == ".", child.Name == "..":
					return files, retry.Final(fmt.Errorf("it has the name %s, which no file inside a folder can have", fault.Quote(child.Name)))
				case child.Type == vos.Link:
					b.skip(name, "it is a link")
				case child.Busy && child.Size == transfer.UnknownSize:
					b.skip(name, transfer.Unfinished)
				case child.Type == vos.Container:
					next = append(next, name)
					fallthrough
				default:
					files = append(files, fileOf(name, child))
				}
			}
		}
		if level = next; len(files) > document.MaxFiles {
			err = transfer.ErrTooMany
		}
		if err != nil {
			return files, err
		}
	}
	return files, nil
}

func (b Branch) skip(name, why string) {
	if b.Skipped != nil {
		b.Skipped(name, why)
	}
}

func (b Branch) readAll(ctx context.Context, folders []string) ([][]Node, error) {
	listings := make([][]Node, len(folders))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(transfer.DefaultWorkers)
	for i, folder := range folders {
		group.Go(func() (err error) {
			listings[i], err = b.Children(ctx, b.Path.Join(folder))
			return err
		})
	}
	return listings, group.Wait()
}

// Remove implements transfer.Remover.
func (b Branch) Remove(ctx context.Context, name string) error {
	return unlessMissing(b.Delete(ctx, b.Path.Join(name)))
}

// Prune implements transfer.Remover.
func (b Branch) Prune(ctx context.Context, name string, above int) error {
	p := b.Path.Join(name)
	p = p[:max(len(p)-above, 0)]
	if atomic, ok := b.Tree.(pruner); ok {
		return unlessMissing(atomic.Prune(ctx, p))
	}
	node, err := b.Stat(ctx, p)
	if err != nil || node.Type != vos.Container {
		return unlessMissing(err)
	}
	if children, err := b.Children(ctx, p); err != nil || len(children) > 0 {
		return unlessMissing(err)
	}
	return unlessMissing(b.Delete(ctx, p))
}

func unlessMissing(err error) error {
	if vos.Missing(err) {
		return nil
	}
	return err
}

// Place is a Branch of a service that is called. It also implements transfer.Source and Sink.
type Place struct {
	Branch
	client *Client
}

// At returns the place of a node.
func (c *Client) At(p vos.Path) *Place { return &Place{Branch{Tree: c, Path: p}, c} }

// Open implements transfer.Source.
func (p *Place) Open(ctx context.Context, f transfer.File, from transfer.Resume) (transfer.Content, error) {
	if f.Lone {
		return p.client.Open(ctx, p.Path, from)
	}
	return p.client.Open(ctx, p.Path.Join(f.Name), from)
}

// Create implements transfer.Sink.
func (p *Place) Create(ctx context.Context) error {
	missing, err := p.Reach(ctx)
	for ; err == nil && missing > 0; missing-- {
		err = p.client.MakeFolder(ctx, p.Path[:len(p.Path)-missing+1])
	}
	return err
}

// MakeFolder implements transfer.Sink.
func (p *Place) MakeFolder(ctx context.Context, name string, _ bool) error {
	return p.client.MakeFolder(ctx, p.Path.Join(name))
}

// Put implements transfer.Sink.
func (p *Place) Put(ctx context.Context, name string, body *transfer.Body) (href string, _ error) {
	if err := vos.CheckName(path.Base(name)); err != nil { // a reserved one would be renamed or discarded
		return "", retry.Final(err)
	}
	return p.client.Put(ctx, p.Path.Join(name), body)
}
