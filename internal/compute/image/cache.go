package image

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/model/document"
)

// Cache is a folder of images that any number of processes share. It may be deleted when no job runs.
//
//	names/<hash of a reference>  the Description that it last meant
//	layers/<digest>              a layer as the registry sent it
//	trees/<name>                 an unpacked image
//	private/<hash of a user>/    the same three, for what that user's logins fetched
type Cache struct {
	Dir string
	// Via makes the calls to registries.
	Via http.RoundTripper
	// MaxBytes is the most that an image may take when it is unpacked.
	MaxBytes int64
	// Stall is how long a download may stand still before it is given up.
	Stall time.Duration
}

// recheckPatience returns how long to wait to learn whether a cached tag has moved. It gives way to a start that is about to come.
func recheckPatience(start time.Time) time.Duration {
	const longest = 5 * time.Second
	if spare := time.Until(start); spare > 0 {
		return min(max(spare-time.Second, 300*time.Millisecond), longest)
	}
	return longest
}

// Find returns the image that a spec means. It asks the registry unless the spec pins
// a digest that is cached, and uses what a tag last meant if the registry is unreachable.
func (c Cache) Find(ctx context.Context, spec document.Container, start time.Time) (*Image, error) {
	if spec.Login != nil {
		// Whoever named the same image, or a digest in it, would otherwise get it with no login.
		c.Dir = filepath.Join(c.Dir, "private", fmt.Sprintf("%x", sha256.Sum256([]byte(spec.Login.Owner))))
		touch(c.Dir)
	}
	path := filepath.Join(c.Dir, "names", fmt.Sprintf("%x", sha256.Sum256([]byte(spec.Reference()+" "+spec.Arch))))
	var d Description
	cached := disk.ReadJSON(path, &d) == nil && touch(path)
	if !cached || spec.Digest == "" {
		if cached {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, recheckPatience(start))
			defer cancel()
		}
		fresh, err := Describe(ctx, c.Via, spec, d)
		if _, unreachable := errors.AsType[*UnreachableError](err); err != nil && (!cached || !unreachable) {
			return nil, err
		}
		if err == nil && fresh.Digest != d.Digest {
			d = fresh
			if err := disk.WriteJSON(path, d); err != nil {
				return nil, err
			}
		}
	}
	return c.open(d, spec)
}

// Tree returns the folder of that name, which fill makes unless it is there. It appears whole or not at all.
func (i *Image) Tree(ctx context.Context, name string, fill func(dir string) error) (string, error) {
	c := i.cache
	tree := filepath.Join(c.Dir, "trees", name)
	if touch(tree) {
		return tree, nil
	}
	if err := os.MkdirAll(filepath.Dir(tree), 0o700); err != nil {
		return "", err
	}
	lock := flock.New(tree + ".lock")
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return "", err
	}
	defer func() { _ = lock.Close() }()
	if touch(tree) {
		return tree, nil
	}

	partial := filepath.Join(c.Dir, "trees", disk.TempPrefix+name)
	if err := disk.RemoveAll(partial); err != nil {
		return "", err
	}
	if err := fill(partial); err != nil {
		return "", errors.Join(err, disk.RemoveAll(partial))
	}
	if err := syncFilesystem(partial); err != nil {
		return "", err
	}
	touch(partial)
	return tree, os.Rename(partial, tree)
}

// touch marks an entry as used now, and reports whether it exists.
func touch(path string) bool { return os.Chtimes(path, time.Time{}, time.Now()) == nil }

// unusedFor is longer than any booking, so that pruning never pulls an image from under a job.
const unusedFor = calendar.MaxSpan + 24*time.Hour

// Prune removes what has not been used for a long time.
func (c Cache) Prune(now time.Time) error {
	paths, err := fs.Glob(os.DirFS(c.Dir), "*/*")
	private, _ := fs.Glob(os.DirFS(c.Dir), "private/*/*/*") // fails only for a bad pattern
	for _, path := range append(paths, private...) {
		path = filepath.Join(c.Dir, path)
		if info, failure := os.Lstat(path); failure == nil && now.Sub(info.ModTime()) > unusedFor {
			// It is renamed first, so that half of a tree never passes for a whole one.
			doomed := filepath.Join(filepath.Dir(path), disk.TempPrefix+"old-"+info.Name())
			if os.Rename(path, doomed) == nil {
				err = errors.Join(err, disk.RemoveAll(doomed))
			}
		}
	}
	return err
}

// readerOf ends with its context, which a reader of a local file otherwise would not.
type readerOf struct {
	ctx context.Context
	io.Reader
}

func (r readerOf) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.Reader.Read(p)
}
