package docker

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/types/mount"
	"github.com/moby/moby/client"
	"golang.org/x/sys/unix"

	"github.com/execplan/execplan/internal/base/disk"
)

// reclaim makes all that the container wrote to its volumes ours to read and to remove.
//
// An agent that is not root cannot touch what a container made as root, or as any other user. The
// engine can: a folder that is copied into the container gives its mode to the one that is there,
// and a file can be copied out. So this needs no second container, and no program in the image.
func (c *Container) reclaim(ctx context.Context) error {
	if os.Geteuid() == 0 {
		return nil
	}
	found, err := c.api.ContainerInspect(ctx, c.name, client.ContainerInspectOptions{})
	if errdefs.IsNotFound(err) {
		return nil
	} else if err != nil {
		return err
	}
	for _, m := range found.Container.Mounts {
		if m.Type != mount.TypeBind || !m.RW {
			continue
		}
		if state := found.Container.State; state != nil && state.Running {
			_ = c.Kill(ctx) // the wait tells when it has worked
			_ = c.stopped(ctx)
			state.Running = false
		}
		err = errors.Join(err, c.reclaimFolder(ctx, m.Source, m.Destination))
	}
	return err
}

// reclaimFolder works on a container that has stopped, so that nothing changes under it.
func (c *Container) reclaimFolder(ctx context.Context, ours, theirs string) error {
	if err := unix.Access(ours, unix.R_OK|unix.W_OK|unix.X_OK); errors.Is(err, fs.ErrNotExist) {
		return nil // as where the engine is in a virtual machine, whose mounts keep everything ours
	} else if err != nil {
		if err := c.openUp(ctx, theirs); err != nil {
			return err
		}
	}
	entries, err := os.ReadDir(ours)
	for _, entry := range entries {
		name, inside := filepath.Join(ours, entry.Name()), path.Join(theirs, entry.Name())
		if entry.IsDir() {
			err = errors.Join(err, c.reclaimFolder(ctx, name, inside))
		} else if entry.Type().IsRegular() && unix.Access(name, unix.R_OK) != nil {
			err = errors.Join(err, c.copyOut(ctx, name, inside))
		}
	}
	return err
}

func (c *Container) openUp(ctx context.Context, folder string) error {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	if err := errors.Join(w.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: path.Base(folder) + "/", Mode: 0o777}), w.Close()); err != nil {
		return err
	}
	_, err := c.api.CopyToContainer(ctx, c.name, client.CopyToContainerOptions{DestinationPath: path.Dir(folder), Content: &archive})
	return err
}

// copyOut replaces a file that we may not read with a copy of our own.
func (c *Container) copyOut(ctx context.Context, ours, theirs string) error {
	reply, err := c.api.CopyFromContainer(ctx, c.name, client.CopyFromContainerOptions{SourcePath: theirs})
	if err != nil {
		return err
	}
	defer reply.Content.Close()
	archive := tar.NewReader(reply.Content)
	if _, err := archive.Next(); err != nil {
		return err
	}
	return disk.Write(ours, func(w io.Writer) error {
		_, err := io.Copy(w, archive)
		return err
	})
}
