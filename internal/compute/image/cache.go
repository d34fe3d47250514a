package image

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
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

const (
	// These limit how long Find waits to learn whether a cached tag now names another image.
	minRecheckTimeout = 300 * time.Millisecond
	maxRecheckTimeout = 5 * time.Second
	// startMargin is the time that Find keeps free between the end of this wait and the job's start, if minRecheckTimeout allows.
	startMargin = time.Second

	// lockPollInterval is how often EnsureTree tries the lock of a tree that another process is unpacking.
	lockPollInterval = 20 * time.Millisecond

	// maxUnusedAge is how long Prune keeps an unused entry. It is longer than any booking,
	// so Prune never removes an image that a job still needs.
	maxUnusedAge = calendar.MaxSpan + 24*time.Hour
)

// Cache is a folder of images that any number of processes can share. The folder may be deleted while no job runs.
// An entry's modification time says when the entry was last used.
//
//	names/<hash of a reference>  the Description of the image that the reference last named
//	layers/<digest>              a layer, as the registry sent it
//	trees/<name>                 an unpacked image
//	private/<hash of a user>/    the same three folders, for what was fetched with that user's logins
type Cache struct {
	Dir string
	// Transport is the transport that makes the calls to registries.
	Transport http.RoundTripper
	// MaxBytes is the most that an image may take up when it is unpacked.
	MaxBytes int64
	// StallTimeout is how long a download may make no progress before the download is abandoned.
	StallTimeout time.Duration
}

// Find returns the image that a spec names, for a job that starts at the given time. It does not fetch the layers.
//
// It asks the registry, unless the spec has a digest that is in the cache.
// If the registry is unreachable, it uses the image that the tag last named.
func (c Cache) Find(ctx context.Context, spec document.Container, start time.Time) (*Image, error) {
	if spec.Login != nil {
		// A private image goes in its owner's own folder.
		// In the shared folder, anyone who named the same image, or one of its digests, would get the image without a login.
		c.Dir = filepath.Join(c.Dir, "private", hashOf(spec.Login.Owner))
		touch(c.Dir) // Prune treats this whole folder as an entry too, and would remove it if it seemed unused.
	}

	description, err := c.describe(ctx, spec, start)
	if err != nil {
		return nil, err
	}
	return c.newImage(description, spec)
}

// describe returns the description of a spec's image, and keeps the cached copy up to date.
func (c Cache) describe(ctx context.Context, spec document.Container, start time.Time) (Description, error) {
	path := filepath.Join(c.Dir, "names", hashOf(spec.Reference()+" "+spec.Arch))
	cached, isCached := readDescription(path)
	if isCached && spec.Digest != "" {
		return cached, nil
	}

	if isCached {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, recheckTimeout(start))
		defer cancel()
	}
	fresh, err := Describe(ctx, c.Transport, spec, cached)
	_, isUnreachable := errors.AsType[*UnreachableError](err)
	if isUnreachable && isCached {
		return cached, nil
	}
	if err != nil {
		return Description{}, err
	}

	if fresh.Digest != cached.Digest {
		if err := disk.WriteJSON(path, fresh); err != nil {
			return Description{}, err
		}
	}
	return fresh, nil
}

// readDescription reads a cached description, and marks it as used. A damaged file counts as missing.
func readDescription(path string) (description Description, found bool) {
	if err := disk.ReadJSON(path, &description); err != nil {
		return Description{}, false
	}
	return description, touch(path)
}

// recheckTimeout returns how long to wait for the registry when a tag is already cached.
// The wait is shorter if it would delay a start that is near. Once the start time has passed, the full wait applies again.
func recheckTimeout(start time.Time) time.Duration {
	untilStart := time.Until(start)
	if untilStart <= 0 {
		return maxRecheckTimeout
	}
	timeout := max(untilStart-startMargin, minRecheckTimeout)
	return min(timeout, maxRecheckTimeout)
}

// EnsureTree returns the path of the cached folder with that name. If there is no such folder, EnsureTree calls fill to create it.
// The folder appears complete or not at all, and only one process at a time fills it.
func (i *Image) EnsureTree(ctx context.Context, name string, fill func(dir string) error) (string, error) {
	treesDir := filepath.Join(i.cache.Dir, "trees")
	tree := filepath.Join(treesDir, name)
	if touch(tree) {
		return tree, nil
	}

	if err := os.MkdirAll(treesDir, 0o700); err != nil {
		return "", err
	}
	lock := flock.New(tree + ".lock")
	if _, err := lock.TryLockContext(ctx, lockPollInterval); err != nil {
		return "", err
	}
	defer func() { _ = lock.Close() }()
	if touch(tree) {
		return tree, nil // Another process filled the folder while this process waited for the lock.
	}

	// A process that died may have left this folder half filled.
	unfinished := filepath.Join(treesDir, disk.TempPrefix+name)
	if err := disk.RemoveAll(unfinished); err != nil {
		return "", err
	}
	if err := fill(unfinished); err != nil {
		removeErr := disk.RemoveAll(unfinished)
		return "", errors.Join(err, removeErr)
	}
	if err := syncFilesystem(unfinished); err != nil {
		return "", err
	}

	// Unpacking can give the folder an old time from the image, and then Prune would remove the folder.
	touch(unfinished)
	if err := os.Rename(unfinished, tree); err != nil {
		return "", err
	}
	return tree, nil
}

// Prune removes the entries that have not been used for a long time.
func (c Cache) Prune(now time.Time) error {
	var errs []error
	// The patterns match the shared entries and each user's private entries. The comment on Cache shows the layout.
	for _, pattern := range []string{"*/*", "private/*/*/*"} {
		names, err := fs.Glob(os.DirFS(c.Dir), pattern)
		errs = append(errs, err)
		for _, name := range names {
			errs = append(errs, removeIfUnused(filepath.Join(c.Dir, name), now))
		}
	}
	return errors.Join(errs...)
}

// removeIfUnused removes one entry if it is too old. It is no error if another process has just removed the entry.
func removeIfUnused(path string, now time.Time) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil
	}
	if now.Sub(info.ModTime()) <= maxUnusedAge {
		return nil
	}

	// The entry is renamed first, so that a half-removed tree is never mistaken for a complete tree.
	renamed := filepath.Join(filepath.Dir(path), disk.TempPrefix+"old-"+info.Name())
	if err := os.Rename(path, renamed); err != nil {
		return nil
	}
	return disk.RemoveAll(renamed)
}

// touch marks an entry as used now, and reports whether it exists.
func touch(path string) bool {
	return os.Chtimes(path, time.Time{}, time.Now()) == nil
}

// hashOf turns any text into a file name.
func hashOf(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}
