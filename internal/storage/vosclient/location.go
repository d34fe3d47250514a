package vosclient

import (
	"context"
	"path"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// Location is a node of a service that is called over HTTP, as a storage location.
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
func (p *Location) Open(ctx context.Context, file transfer.File, resume transfer.Resume) (transfer.Content, error) {
	if file.SingleFile {
		return p.client.Open(ctx, p.Path, resume)
	}
	return p.client.Open(ctx, p.Path.Join(file.Name), resume)
}

// Create implements transfer.Sink. It makes the missing containers of the path, from the top down.
func (p *Location) Create(ctx context.Context) error {
	missing, err := p.CheckAccess(ctx)
	if err != nil {
		return err
	}
	for levelsUp := missing - 1; levelsUp >= 0; levelsUp-- {
		if err := p.client.MakeFolder(ctx, ancestor(p.Path, levelsUp)); err != nil {
			return err
		}
	}
	return nil
}

// MakeFolder implements transfer.Sink.
func (p *Location) MakeFolder(ctx context.Context, name string, _ bool) error {
	return p.client.MakeFolder(ctx, p.Path.Join(name))
}

// Put implements transfer.Sink.
func (p *Location) Put(ctx context.Context, name string, body *transfer.Body) (href string, err error) {
	// The service would rename or discard a file whose name the standard reserves.
	if err := vos.CheckName(path.Base(name)); err != nil {
		return "", retry.Final(err)
	}
	return p.client.Put(ctx, p.Path.Join(name), body)
}
