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

// maxLoadReplyBytes is how much of the engine's reply to a failed load goes into the error.
const maxLoadReplyBytes = 500

// Pull fetches and checks the image, and loads it into the engine.
//
// The engine is never asked to pull. The engine would connect to an address that the user chose, without our checks on outbound
// calls. And an engine inside a virtual machine could not reach a registry on this machine's loopback.
func (c *Container) Pull(ctx context.Context, spec document.Container, start time.Time) error {
	found, err := c.images.Find(ctx, spec, start)
	if err != nil {
		return err
	}
	c.process = found.Process

	// The engine may have the image already. An image that was pulled outside execplan is known by the digest of its configuration.
	// An image that an earlier job loaded has our tag.
	configDigest := found.Manifest.Config.Digest.String()
	if c.hasImage(ctx, configDigest) {
		c.imageName = configDigest
		return nil
	}
	c.imageName = "localhost/execplan:" + found.Digest.Hex
	if c.hasImage(ctx, c.imageName) {
		return nil
	}

	// Unpack fetches the layers and checks them. Their content is not needed here, so the function ignores it.
	if err := found.Unpack(ctx, func(io.Reader) error { return nil }); err != nil {
		return err
	}
	return c.load(ctx, found, c.imageName)
}

func (c *Container) hasImage(ctx context.Context, name string) bool {
	_, err := c.api.ImageInspect(ctx, name)
	return err == nil
}

// load sends an image from our cache to the engine, as "docker load" does.
func (c *Container) load(ctx context.Context, found *image.Image, tag string) error {
	archive, writer := io.Pipe()
	defer archive.Close()
	go func() {
		err := found.WriteArchive(writer, tag)
		writer.CloseWithError(err)
	}()

	reply, err := c.api.ImageLoad(ctx, archive)
	if err != nil {
		return fmt.Errorf("the engine did not take it: %w", err)
	}
	defer reply.Close()

	// The engine reports a failure as text in a reply with status 200. So only the image's presence proves success.
	replyText, _ := io.ReadAll(reply)
	if !c.hasImage(ctx, tag) {
		return fmt.Errorf("the engine did not take it: %s", fault.Truncate(string(replyText), maxLoadReplyBytes))
	}
	return nil
}
