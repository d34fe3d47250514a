package vosclient

import (
	"context"
	"path"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// Location is a storage location in a VOSpace service that is called over HTTP: one node, and everything under it.
// It implements transfer.Source, Sink and Remover.
type Location struct {
	Branch
	client *Client
}

// At returns the storage location at a path of the service. The node need not exist.
func (c *Client) At(nodePath vos.Path) *Location {
	return &Location{Branch: Branch{Tree: c, Path: nodePath}, client: c}
}

// Open implements transfer.Source.
func (l *Location) Open(ctx context.Context, file transfer.File, resume transfer.Resume) (transfer.Content, error) {
	if file.SingleFile {
		return l.client.Open(ctx, l.Path, resume)
	}
	return l.client.Open(ctx, l.Path.Join(file.Name), resume)
}

// Create implements transfer.Sink. It makes the missing containers of the path, from the top down.
func (l *Location) Create(ctx context.Context) error {
	missing, err := l.CheckAccess(ctx)
	if err != nil {
		return err
	}
	for levelsUp := missing - 1; levelsUp >= 0; levelsUp-- {
		if err := l.client.MakeFolder(ctx, ancestor(l.Path, levelsUp)); err != nil {
			return err
		}
	}
	return nil
}

// MakeFolder implements transfer.Sink.
func (l *Location) MakeFolder(ctx context.Context, name string, _ bool) error {
	return l.client.MakeFolder(ctx, l.Path.Join(name))
}

// Put implements transfer.Sink.
func (l *Location) Put(ctx context.Context, name string, body *transfer.Body) (href string, err error) {
	// The service would rename or discard a file whose name the standard reserves: vos.Auto or vos.Null.
	if err := vos.CheckName(path.Base(name)); err != nil {
		return "", retry.Final(err)
	}
	return l.client.Put(ctx, l.Path.Join(name), body)
}
