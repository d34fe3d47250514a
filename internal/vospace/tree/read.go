package tree

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
)

// Stat returns a node. If the bytes of an upload to the node have reached the bucket, it first completes that upload.
func (s *Space) Stat(ctx context.Context, user User, path vos.Path) (Node, error) {
	node, err := s.loadNode(ctx, user, path)
	if err != nil {
		return Node{}, err
	}
	if node.UploadID == "" {
		return node, nil
	}

	ended, err := s.pollBucket(ctx, node.UploadID)
	if err != nil {
		return Node{}, err
	}
	if !ended {
		return node, nil
	}
	return s.loadNode(ctx, user, path)
}

func (s *Space) loadNode(ctx context.Context, user User, path vos.Path) (Node, error) {
	var loc location
	err := s.view(ctx, func(t *txn) (err error) {
		loc, err = t.find(user, path)
		return err
	})
	return loc.node, err
}

// Children returns up to limit of a container's children, in the byte order of their names.
// It begins with the first name that is greater than after.
func (s *Space) Children(ctx context.Context, user User, parent Node, after string, limit int) ([]Node, error) {
	if len(parent.Path) == 0 {
		return childrenOfRoot(user, after, limit), nil
	}

	var children []Node
	query := store.Query{Partition: childPartition(parent.ID), After: after}
	for len(children) < limit {
		query.Limit = limit - len(children)
		page, err := s.Store.Query(ctx, query)
		if err != nil {
			return nil, fmt.Errorf("list the children of %s: %w", parent.Path, err)
		}

		for _, item := range page.Items {
			child := Node{Path: parent.Path.Join(item.Sort)}
			if err := store.Decode(item, &child); err != nil {
				return nil, err
			}
			children = append(children, child)
		}

		if page.Next == "" {
			break
		}
		query.After = page.Next
	}

	if err := s.refreshUploading(ctx, user, children); err != nil {
		return nil, err
	}
	return children, nil
}

// childrenOfRoot returns at most the user's own area, because a user sees no other user's area.
func childrenOfRoot(user User, after string, limit int) []Node {
	area := user.Area()
	if limit <= 0 || after >= area.Name() {
		return nil
	}
	return []Node{{Path: area, Type: vos.ContainerNode}}
}

// refreshUploading updates, in place, the nodes whose new bytes have reached the bucket without the planner's knowledge.
func (s *Space) refreshUploading(ctx context.Context, user User, nodes []Node) error {
	if !s.hasBucket() {
		return nil
	}

	// Completing an upload writes one stripe (see usage.go). More calls at once than there are stripes would only conflict.
	var group errgroup.Group
	group.SetLimit(stripeCount)
	for i, node := range nodes {
		if node.UploadID == "" {
			continue
		}
		group.Go(func() error {
			latest, err := s.Stat(ctx, user, node.Path)
			if vos.IsNotFound(err) {
				return nil
			}
			if err != nil {
				return err
			}
			nodes[i] = latest
			return nil
		})
	}
	return group.Wait()
}
