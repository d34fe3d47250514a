package docker

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/compute/image"
	"github.com/execplan/execplan/internal/model/document"
)

// Pull implements engine.Container.
//
// The engine is not asked to pull. It would connect to an address of the user's choice
// behind our guard's back, and from inside a virtual machine it could not reach a registry
// on this machine's loopback. We fetch and check the image, and load it into the engine.
func (c *Container) Pull(ctx context.Context, spec document.Container, start time.Time) error {
	found, err := c.images.Find(ctx, spec, start)
	if err != nil {
		return err
	}
	c.process = found.Process

	// The engine may have the image from us, or from its user under the digest of its configuration.
	tag := "localhost/execplan:" + found.Digest.Hex
	for _, c.image = range []string{found.Manifest.Config.Digest.String(), tag} {
		if _, err := c.api.ImageInspect(ctx, c.image); err == nil {
			return nil
		}
	}
	if err := found.Unpack(ctx, func(io.Reader) error { return nil }); err != nil {
		return err
	}
	return c.load(ctx, found, tag)
}

func (c *Container) load(ctx context.Context, found *image.Image, tag string) error {
	archive, writer := io.Pipe()
	defer archive.Close()
	go func() { writer.CloseWithError(found.WriteArchive(writer, tag)) }()

	reply, err := c.api.ImageLoad(ctx, archive)
	if err != nil {
		return fmt.Errorf("the engine did not take it: %w", err)
	}
	defer reply.Close()
	// A failure comes as text in a reply that says 200, so the proof is that the image is there.
	said, _ := io.ReadAll(reply)
	if _, err := c.api.ImageInspect(ctx, tag); err != nil {
		return fmt.Errorf("the engine did not take it: %s", fault.Clip(string(said), 500))
	}
	return nil
}
