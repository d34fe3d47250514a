package tree

import (
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/store"
)

// content is a blob that nodes have. It has the id of the upload that brought it.
type content struct {
	Size int64 `json:"size"`
	Uses int   `json:"uses"`
}

func contentKey(id string) store.Key { return store.Key{Partition: "content/" + id, Sort: only} }

// share changes how many nodes have a blob. It reports false if the last of them has just gone.
func (t *txn) share(id string, change int) (ok bool) {
	if id == "" {
		return true
	}
	c, found := get[content](t, contentKey(id))
	if c.Uses += change; found && c.Uses > 0 {
		t.put(contentKey(id), c, time.Time{})
	} else if found {
		t.delete(contentKey(id))
		t.later(chore{Kind: collecting, ID: id}, t.now)
	}
	return found
}

// collect removes the blob of an upload that has ended, unless a node has it. A signed URL can be used
// again until it expires, so a blob that has outgrown what its owner is charged for goes too.
func (s *Space) collect(ctx context.Context, id string) error {
	var c content
	if err := s.view(ctx, func(t *txn) error { c, _ = get[content](t, contentKey(id)); return nil }); err != nil {
		return err
	}
	bucket, isDirect := s.Blobs.(direct)
	switch {
	case c.Uses > 0 && !isDirect:
		return nil
	case c.Uses > 0:
		if info, err := bucket.Stat(ctx, blobOf(id)); errors.Is(err, blob.ErrNotFound) {
			return nil
		} else if err != nil || info.Size <= c.Size {
			return err
		}
	case isDirect:
		if x, err := s.load(ctx, id); err == nil && x.Parts != "" && x.Phase != Completed {
			if err := bucket.DropParts(ctx, blobOf(id), x.Parts); err != nil {
				return err
			}
		}
	}
	return s.Blobs.RemoveAll(ctx, folderOf(id))
}

func (n Node) readable() error {
	switch {
	case !n.IsData():
		return vos.InvalidArgument.New("%s is not a data node, so it has no bytes", n.Path)
	case n.Fresh:
		return vos.NodeBusy.New("%s is being uploaded", n.Path)
	}
	return nil
}

// Bytes returns where a node's bytes can be fetched without us, or else the bytes.
func (s *Space) Bytes(ctx context.Context, n Node) (url string, _ io.ReadCloser, err error) {
	if err := n.readable(); err != nil {
		return "", nil, err
	} else if n.Size == 0 {
		return "", io.NopCloser(strings.NewReader("")), nil
	} else if bucket, ok := s.Blobs.(direct); ok {
		url, err = bucket.GetURL(ctx, blobOf(n.Content), n.Path.Name())
		return url, nil, err
	}
	bytes, err := s.Blobs.Open(ctx, blobOf(n.Content), 0)
	if errors.Is(err, blob.ErrNotFound) {
		err = vos.NodeBusy.New("%s has just been replaced or deleted", n.Path)
	}
	return "", bytes, err
}
