//go:build linux && cgo

package runc

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	securejoin "github.com/cyphar/filepath-securejoin"
	"github.com/moby/go-archive"
	mobyuser "github.com/moby/sys/user"
	"golang.org/x/sys/unix"

	"github.com/execplan/execplan/internal/compute/image"
	"github.com/execplan/execplan/internal/model/document"
)

// maxImageFileBytes limits the size of the image's /etc/passwd and /etc/group, which are read into memory.
const maxImageFileBytes = 16 << 20

// rootDir is the folder that becomes "/" inside the container.
func (c *Container) rootDir() string {
	return filepath.Join(c.dir, "root")
}

// Pull implements engine.Container. Where an overlay can be mounted, all containers share one unpacked copy of an image.
// Otherwise the image is unpacked straight into the container's root.
func (c *Container) Pull(ctx context.Context, spec document.Container, start time.Time) error {
	found, err := c.images.Find(ctx, spec, start)
	if err != nil {
		return err
	}
	c.process = found.Process

	if !c.engine.Overlay {
		c.imageDir = c.rootDir()
		return c.unpack(ctx, found, c.imageDir)
	}

	// The owners of the unpacked files depend on the user mapping, so each mapping has its own copy.
	treeName := found.Digest.Hex + "-" + string(c.engine.Users)
	c.imageDir, err = found.EnsureTree(ctx, treeName, func(dir string) error { return c.unpack(ctx, found, dir) })
	return err
}

func (c *Container) unpack(ctx context.Context, found *image.Image, dir string) error {
	if err := makePublicDir(dir); err != nil {
		return err
	}

	options := archive.TarOptions{
		InUserNS:         true,                      // This skips device nodes, which no image should bring.
		BestEffortXattrs: true,                      // This skips the extended attributes of files that cannot be set here.
		NoLchown:         c.engine.Users == OneUser, // This ignores the files' owners, since no other user is mapped.
	}
	return found.Unpack(ctx, func(layer io.Reader) error {
		_, err := archive.ApplyUncompressedLayer(dir, layer, &options)
		return err
	})
}

// makePublicDir creates a folder that every user of a container can enter, whatever our umask is.
func makePublicDir(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return os.Chmod(dir, 0o755)
}

// mountRoot mounts an overlay as the container's root. The cached image is below, and a writable layer is on top.
func (c *Container) mountRoot() error {
	if !c.engine.Overlay {
		return nil
	}

	// lowerdir is the read-only layer, and upperdir the writable one. workdir is scratch space that the kernel needs.
	layers := []struct{ option, path string }{
		{option: "lowerdir", path: c.imageDir},
		{option: "upperdir", path: filepath.Join(c.dir, "upper")},
		{option: "workdir", path: filepath.Join(c.dir, "work")},
	}
	var options []string
	for _, layer := range layers {
		if err := makePublicDir(layer.path); err != nil {
			return err
		}
		// The folder is named by a descriptor, because a comma or a colon in its path would split the options.
		// The descriptor must stay open until the mount is done.
		dir, err := os.Open(layer.path)
		if err != nil {
			return err
		}
		defer dir.Close()
		options = append(options, fmt.Sprintf("%s=/proc/self/fd/%d", layer.option, dir.Fd()))
	}
	if c.engine.Users != AllUsers {
		options = append(options, "userxattr") // An overlay in a user namespace needs this option.
	}

	if err := makePublicDir(c.rootDir()); err != nil {
		return err
	}
	return mountOverlay(c.rootDir(), strings.Join(options, ","))
}

func mountOverlay(target, options string) error {
	// "volatile" saves syncing a layer that will be thrown away. Kernels before 5.10 refuse the option.
	if err := unix.Mount("overlay", target, "overlay", 0, options+",volatile"); err == nil {
		return nil
	}
	err := unix.Mount("overlay", target, "overlay", 0, options)
	return os.NewSyscallError("mount overlay", err)
}

// lookUpUser finds the ids of the image's user, in the image's own files.
func (c *Container) lookUpUser() (*mobyuser.ExecUser, error) {
	passwd := bytes.NewReader(c.readImageFile("/etc/passwd"))
	group := bytes.NewReader(c.readImageFile("/etc/group"))
	user, err := mobyuser.GetExecUser(c.process.User, &mobyuser.ExecUser{}, passwd, group)
	if err != nil {
		return nil, fmt.Errorf("the image's user %q: %w", c.process.User, err)
	}
	if c.engine.Users != OneUser {
		return user, nil
	}

	if user.Uid != 0 || user.Gid != 0 {
		return nil, fmt.Errorf("the image runs as user %q, and here a container can only be root; %s",
			c.process.User, SubordinateUsersAdvice)
	}
	user.Sgids = nil // No other group is mapped.
	return user, nil
}

// readImageFile reads a small file of the image, and follows no link out of the image.
// It returns nil if the file is missing, too large, or not a regular file.
func (c *Container) readImageFile(name string) []byte {
	path, err := securejoin.SecureJoin(c.imageDir, name)
	if err != nil {
		return nil
	}
	info, err := os.Lstat(path)
	if err != nil {
		return nil
	}
	if !info.Mode().IsRegular() || info.Size() >= maxImageFileBytes {
		return nil
	}
	content, _ := os.ReadFile(path)
	return content
}

// writeNetworkFiles writes the files that will be mounted in the container's /etc, and returns their names.
func (c *Container) writeNetworkFiles() ([]string, error) {
	files := map[string][]byte{
		"hostname":    []byte(hostname + "\n"),
		"hosts":       []byte("127.0.0.1 localhost\n::1 localhost\n"),
		"resolv.conf": nil,
	}
	if !c.options.Offline {
		// The container shares this machine's network, so it resolves names in the same way.
		for _, name := range []string{"hosts", "resolv.conf"} {
			if content, err := os.ReadFile("/etc/" + name); err == nil {
				files[name] = content
			}
		}
	}
	files["hosts"] = append(files["hosts"], "\n127.0.0.1 "+hostname+"\n"...)

	var names []string
	for name, content := range files {
		path := filepath.Join(c.dir, name)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			return nil, err
		}
		// Every user of the container must be able to read the file, whatever our umask is.
		if err := os.Chmod(path, 0o644); err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	return names, nil
}
