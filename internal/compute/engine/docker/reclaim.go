package docker

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"fmt"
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

// reclaimVolumes lets the agent read and remove everything that the container wrote to its volumes.
//
// An agent that is not root has no access to what a container created as root, or as any other user.
// The engine does have access, so the agent uses the engine's calls for copying files.
// Copying an empty folder into the container sets the mode of the folder that is already there. An unreadable file can be copied out.
// This needs no second container, and no program in the image.
func (c *Container) reclaimVolumes(ctx context.Context) error {
	if os.Geteuid() == 0 {
		return nil
	}
	inspected, err := c.api.ContainerInspect(ctx, c.name, client.ContainerInspectOptions{})
	if errdefs.IsNotFound(err) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("inspect the container: %w", err)
	}

	state := inspected.Container.State
	isRunning := state != nil && state.Running
	var errs []error
	for _, volume := range inspected.Container.Mounts {
		if volume.Type != mount.TypeBind || !volume.RW {
			continue
		}
		if isRunning {
			_ = c.Kill(ctx) // The container may have just ended by itself.
			_ = c.waitUntilStopped(ctx)
			isRunning = false
		}
		errs = append(errs, c.reclaimFolder(ctx, volume.Source, volume.Destination))
	}
	return errors.Join(errs...)
}

// reclaimFolder lets the agent read and remove one folder and all that is in it. The two paths name the same folder.
// The container must have stopped, so that nothing changes meanwhile.
func (c *Container) reclaimFolder(ctx context.Context, hostDir, containerDir string) error {
	accessErr := unix.Access(hostDir, unix.R_OK|unix.W_OK|unix.X_OK)
	if errors.Is(accessErr, fs.ErrNotExist) {
		// This happens if the engine is in a virtual machine.
		// In folders that are shared with that machine, the agent's user owns every file anyway.
		return nil
	}
	if accessErr != nil {
		if err := c.openFolderToAll(ctx, containerDir); err != nil {
			return fmt.Errorf("change the mode of %s: %w", containerDir, err)
		}
	}

	entries, err := os.ReadDir(hostDir)
	errs := []error{err}
	for _, entry := range entries {
		hostPath := filepath.Join(hostDir, entry.Name())
		containerPath := path.Join(containerDir, entry.Name())
		switch {
		case entry.IsDir():
			errs = append(errs, c.reclaimFolder(ctx, hostPath, containerPath))
		case entry.Type().IsRegular() && !isReadable(hostPath):
			errs = append(errs, c.replaceWithCopy(ctx, hostPath, containerPath))
		}
	}
	return errors.Join(errs...)
}

func isReadable(hostPath string) bool {
	return unix.Access(hostPath, unix.R_OK) == nil
}

// openFolderToAll gives a folder in the container the mode 0777, by copying an empty folder with that mode over it.
func (c *Container) openFolderToAll(ctx context.Context, containerDir string) error {
	var archive bytes.Buffer
	writer := tar.NewWriter(&archive)
	header := &tar.Header{Typeflag: tar.TypeDir, Name: path.Base(containerDir) + "/", Mode: 0o777}
	if err := writer.WriteHeader(header); err != nil {
		return err
	}
	if err := writer.Close(); err != nil {
		return err
	}

	options := client.CopyToContainerOptions{DestinationPath: path.Dir(containerDir), Content: &archive}
	_, err := c.api.CopyToContainer(ctx, c.name, options)
	return err
}

// replaceWithCopy replaces a file that the agent may not read with a copy that the agent owns.
func (c *Container) replaceWithCopy(ctx context.Context, hostPath, containerPath string) error {
	reply, err := c.api.CopyFromContainer(ctx, c.name, client.CopyFromContainerOptions{SourcePath: containerPath})
	if err != nil {
		return fmt.Errorf("copy %s out of the container: %w", containerPath, err)
	}
	defer reply.Content.Close()

	// The reply is an archive that holds just this file.
	archive := tar.NewReader(reply.Content)
	if _, err := archive.Next(); err != nil {
		return fmt.Errorf("read the copy of %s: %w", containerPath, err)
	}
	return disk.Write(hostPath, func(w io.Writer) error {
		_, err := io.Copy(w, archive)
		return err
	})
}
