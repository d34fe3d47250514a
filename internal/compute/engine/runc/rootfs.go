//go:build linux && cgo

package runc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	securejoin "github.com/cyphar/filepath-securejoin"
	"github.com/moby/go-archive"
	idmap "github.com/moby/sys/user"
	"golang.org/x/sys/unix"

	"github.com/execplan/execplan/internal/model/document"
)

func (c *Container) root() string { return filepath.Join(c.dir, "root") }

// Pull implements engine.Container.
func (c *Container) Pull(ctx context.Context, spec document.Container, start time.Time) error {
	found, err := c.images.Find(ctx, spec, start)
	if err != nil {
		return err
	}
	c.process = found.Process
	unpack := func(dir string) error {
		if err := makeRoot(dir); err != nil {
			return err
		}
		// InUserNS skips device nodes, which no image should bring.
		options := archive.TarOptions{InUserNS: true, BestEffortXattrs: true, NoLchown: c.engine.Users == OneUser}
		return found.Unpack(ctx, func(layer io.Reader) error {
			_, err := archive.ApplyUncompressedLayer(dir, layer, &options)
			return err
		})
	}
	if !c.engine.Overlay {
		c.tree = c.root()
		return unpack(c.tree)
	}
	c.tree, err = found.Tree(ctx, found.Digest.Hex+"-"+string(c.engine.Users), unpack)
	return err
}

// makeRoot makes a folder that every user of a container can enter, whatever our umask.
func makeRoot(dir string) error { return errors.Join(os.MkdirAll(dir, 0o700), os.Chmod(dir, 0o755)) }

// mountRoot lays a writable layer of the container's own over the cached image.
func (c *Container) mountRoot() error {
	if !c.engine.Overlay {
		return nil
	}
	// The folders go by their descriptors, because a comma or a colon in a path would split the options.
	var options []string
	for _, layer := range []struct{ option, dir string }{
		{"lowerdir", c.tree}, {"upperdir", filepath.Join(c.dir, "upper")}, {"workdir", filepath.Join(c.dir, "work")},
	} {
		if err := makeRoot(layer.dir); err != nil {
			return err
		}
		dir, err := os.Open(layer.dir)
		if err != nil {
			return err
		}
		defer dir.Close()
		options = append(options, fmt.Sprintf("%s=/proc/self/fd/%d", layer.option, dir.Fd()))
	}
	if c.engine.Users != AllUsers {
		options = append(options, "userxattr")
	}
	if err := makeRoot(c.root()); err != nil {
		return err
	}
	plain := strings.Join(options, ",")
	// "volatile" spares syncing a layer that is thrown away. Kernels before 5.10 do not know it.
	if unix.Mount("overlay", c.root(), "overlay", 0, plain+",volatile") == nil {
		return nil
	}
	return os.NewSyscallError("mount overlay", unix.Mount("overlay", c.root(), "overlay", 0, plain))
}

// user looks the image's user up in the image's own files.
func (c *Container) user() (*idmap.ExecUser, error) {
	u, err := idmap.GetExecUser(c.process.User, &idmap.ExecUser{}, c.imageFile("/etc/passwd"), c.imageFile("/etc/group"))
	if err != nil {
		return nil, fmt.Errorf("the image's user %q: %w", c.process.User, err)
	}
	if c.engine.Users == OneUser {
		if u.Uid != 0 || u.Gid != 0 {
			return nil, fmt.Errorf("the image runs as user %q, and here a container can only be root; %s", c.process.User, UsersFix)
		}
		u.Sgids = nil
	}
	return u, nil
}

// imageFile reads a small file of the image. One that is missing, or is no regular file, reads as empty.
func (c *Container) imageFile(name string) io.Reader {
	var content []byte
	if path, err := securejoin.SecureJoin(c.tree, name); err == nil {
		if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() && info.Size() < 16<<20 {
			content, _ = os.ReadFile(path)
		}
	}
	return bytes.NewReader(content)
}

// writeNetworkFiles writes the files that the container gets under /etc, and returns their names.
func (c *Container) writeNetworkFiles() ([]string, error) {
	files := map[string][]byte{"hostname": []byte(hostname + "\n"), "hosts": []byte("127.0.0.1 localhost\n::1 localhost\n"), "resolv.conf": nil}
	if !c.options.Offline {
		for _, name := range []string{"hosts", "resolv.conf"} {
			if ours, err := os.ReadFile("/etc/" + name); err == nil {
				files[name] = ours
			}
		}
	}
	files["hosts"] = append(files["hosts"], "\n127.0.0.1 "+hostname+"\n"...)

	var names []string
	for name, content := range files {
		path := filepath.Join(c.dir, name)
		if err := errors.Join(os.WriteFile(path, content, 0o600), os.Chmod(path, 0o644)); err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	return names, nil
}
