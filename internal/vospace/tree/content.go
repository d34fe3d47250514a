package tree

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/store"
)

// content is the record of a blob that nodes use. Its ID, which a node has as ContentID, is that of the upload that brought the blob.
type content struct {
	Size int64 `json:"size"`
	// Uses counts the nodes that have this blob. A copy of a node shares its blob.
	Uses int `json:"uses"`
}

func contentKey(id string) store.Key {
	return store.Key{Partition: ContentPrefix + id, Sort: soleSortKey}
}

// blobFolder returns the folder of a content's blob. The ID's first two digits keep any one folder from growing large.
func blobFolder(id string) string {
	return "files/" + id[:2] + "/" + id
}

func blobName(id string) string {
	return blobFolder(id) + "/data"
}

// countContentUse adds delta to the number of nodes that use a blob. If no such node is left, it adds a task to remove the blob.
// It reports false if the blob was already unused, so that its record is gone. An empty ID stands for a node that has no blob.
func (t *txn) countContentUse(id string, delta int) (ok bool) {
	if id == "" {
		return true
	}
	record, found := get[content](t, contentKey(id))
	if !found {
		return false
	}

	record.Uses += delta
	if record.Uses > 0 {
		t.put(contentKey(id), record)
		return true
	}
	t.delete(contentKey(id))
	t.addTask(task{Kind: removeBlobTask, ID: id}, t.now)
	return true
}

// removeUnusedBlob removes the blob of an upload that has ended, unless a node uses the blob.
// It also removes a blob that is in use, if the blob has grown past the size for which its owner is charged; see blobHasGrown.
func (s *Space) removeUnusedBlob(ctx context.Context, id string) error {
	var record content
	err := s.view(ctx, func(t *txn) error {
		record, _ = get[content](t, contentKey(id))
		return nil
	})
	if err != nil {
		return err
	}

	if record.Uses == 0 {
		if err := s.dropUnjoinedParts(ctx, id); err != nil {
			return err
		}
		return s.removeBlob(ctx, id)
	}

	grown, err := s.blobHasGrown(ctx, id, record.Size)
	if err != nil {
		return err
	}
	if grown {
		return s.removeBlob(ctx, id)
	}
	return nil
}

func (s *Space) removeBlob(ctx context.Context, id string) error {
	if err := s.Blobs.RemoveAll(ctx, blobFolder(id)); err != nil {
		return fmt.Errorf("remove the blob of upload %s: %w", id, err)
	}
	return nil
}

// Bytes returns a node's bytes in one of two ways: as a URL from which a client can get them without the planner,
// or else as a reader, which the caller must close.
func (s *Space) Bytes(ctx context.Context, node Node) (url string, body io.ReadCloser, err error) {
	if err := node.checkReadable(); err != nil {
		return "", nil, err
	}
	if node.Size == 0 {
		return "", io.NopCloser(strings.NewReader("")), nil
	}

	if bucket, ok := s.bucket(); ok {
		url, err = bucket.GetURL(ctx, blobName(node.ContentID), node.Path.Name())
		if err != nil {
			return "", nil, fmt.Errorf("sign a URL for %s: %w", node.Path, err)
		}
		return url, nil, nil
	}

	body, err = s.Blobs.Open(ctx, blobName(node.ContentID), 0)
	if errors.Is(err, blob.ErrNotFound) {
		return "", nil, vos.NodeBusy.New("%s has just been replaced or deleted", node.Path)
	}
	if err != nil {
		return "", nil, fmt.Errorf("open the blob of %s: %w", node.Path, err)
	}
	return "", body, nil
}
