package tree

import (
	"context"
	"maps"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
)

// Create makes a node that has the Type, the Target and the Properties of template.
func (s *Space) Create(ctx context.Context, user User, path vos.Path, template Node) (Node, error) {
	path, err := pathForNewNode(path)
	if err != nil {
		return Node{}, err
	}

	var node Node
	err = s.update(ctx, func(t *txn) error {
		usage := t.lockStripe(user.Owner, path.Name())
		loc, err := t.locate(user, path)
		if err != nil {
			return err
		}
		if loc.exists {
			return vos.DuplicateNode.New("%s exists already", loc.path)
		}

		node = t.newNode(template.Type)
		node.Path = loc.path
		node.Target = template.Target
		node.Properties = template.Properties
		if err := node.checkProperties(); err != nil {
			return err
		}

		t.put(loc.key, node)
		return usage.charge(node.chargedBytes(), user.Quota)
	})
	return node, err
}

// SetProperties adds or replaces the properties in set, and then removes those in remove. It returns the changed node.
func (s *Space) SetProperties(ctx context.Context, user User, path vos.Path, set map[string]string, remove []string) (Node, error) {
	var node Node
	err := s.update(ctx, func(t *txn) error {
		usage := t.lockStripe(user.Owner, path.Name())
		loc, err := t.findChangeable(user, path)
		if err != nil {
			return err
		}

		node = loc.node
		node.Properties = map[string]string{}
		maps.Copy(node.Properties, loc.node.Properties)
		maps.Copy(node.Properties, set)
		for _, uri := range remove {
			delete(node.Properties, uri)
		}
		if err := node.checkProperties(); err != nil {
			return err
		}

		t.put(loc.key, node)
		return usage.charge(node.chargedBytes()-loc.node.chargedBytes(), user.Quota)
	})
	return node, err
}

// Delete removes a node, and everything under it.
func (s *Space) Delete(ctx context.Context, user User, path vos.Path) error {
	return s.update(ctx, func(t *txn) error { return t.unlink(user, path) })
}

// Prune removes a node if it is an empty container. It leaves any other node as it is.
func (s *Space) Prune(ctx context.Context, user User, path vos.Path) error {
	return s.update(ctx, func(t *txn) error {
		t.lockAllStripes(user.Owner) // This keeps anyone from adding a child between the check and the deletion.
		loc, err := t.findChangeable(user, path)
		if err != nil {
			return err
		}
		if !loc.isContainer() {
			return nil
		}

		children, _ := t.readChildren(loc.node.ID, "")
		if len(children) > 0 {
			return nil
		}
		return t.unlink(user, path)
	})
}

// unlink finds a node and discards it. It locks the stripes that a deletion needs; see stripeCount.
func (t *txn) unlink(user User, path vos.Path) error {
	usage := t.lockStripe(user.Owner, path.Name())
	loc, err := t.findChangeable(user, path)
	if err != nil {
		return err
	}
	if loc.isContainer() {
		t.lockAllStripes(user.Owner)
	}
	t.discard(usage, loc.key, loc.node)
	return nil
}

// discard removes a node from its container, and gives its bytes back to the quota.
// It adds tasks that clean up the node's blob, the node's children, and any running upload to the node.
func (t *txn) discard(usage usageStripe, key store.Key, node Node) {
	t.delete(key)
	usage.add(-node.chargedBytes())
	t.countContentUse(node.ContentID, -1)

	if node.Type == vos.ContainerNode {
		t.addTask(task{Kind: emptyContainerTask, ID: node.ID, Owner: usage.owner}, t.now)
	}
	if node.UploadID != "" {
		t.addTask(task{Kind: checkUploadTask, ID: node.UploadID}, t.now)
	}
}

// move moves a node, and returns its new path.
func (t *txn) move(user User, from, to vos.Path) (vos.Path, error) {
	t.lockAllStripes(user.Owner)
	source, err := t.findChangeable(user, from)
	if err != nil {
		return nil, err
	}
	if source.node.UploadID != "" {
		return nil, vos.NodeBusy.New("%s is being uploaded", source.path)
	}
	destination, err := t.locateDestination(user, source, to)
	if err != nil {
		return nil, err
	}

	t.delete(source.key)
	t.put(destination.key, source.node)
	return destination.path, nil
}
