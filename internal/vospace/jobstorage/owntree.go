package jobstorage

import (
	"context"
	"errors"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// ownTree implements vosclient.Tree for the planner's own VOSpace, with no call over the network.
type ownTree struct {
	space *tree.Space
	user  tree.User
}

func (t ownTree) Stat(ctx context.Context, path vos.Path) (vosclient.Node, error) {
	node, err := t.space.Stat(ctx, t.user, path)
	if err != nil {
		return vosclient.Node{}, classify(err)
	}
	return clientNode(node), nil
}

func (t ownTree) Children(ctx context.Context, path vos.Path) ([]vosclient.Node, error) {
	parent, err := t.space.Stat(ctx, t.user, path)
	if err != nil {
		return nil, classify(err)
	}

	// One more than the limit lets the caller see that there are too many.
	children, err := t.space.Children(ctx, t.user, parent, "", document.MaxFiles+1)
	if err != nil {
		return nil, classify(err)
	}

	var nodes []vosclient.Node
	for _, child := range children {
		nodes = append(nodes, clientNode(child))
	}
	return nodes, nil
}

func (t ownTree) Prune(ctx context.Context, path vos.Path) error {
	return classify(t.space.Prune(ctx, t.user, path))
}

func (t ownTree) Delete(ctx context.Context, path vos.Path) error {
	return classify(t.space.Delete(ctx, t.user, path))
}

func clientNode(node tree.Node) vosclient.Node {
	size := node.Size
	if node.Placeholder {
		size = transfer.UnknownSize
	}
	return vosclient.Node{
		Name: node.Path.Name(),
		Type: node.Type,
		Size: size,
		MD5:  node.MD5,
		Busy: node.UploadID != "",
	}
}

// classify marks a refusal by the VOSpace as final, and any other error as a storeError.
func classify(err error) error {
	if err == nil {
		return nil
	}
	if errors.As(err, new(*vos.Fault)) {
		return retry.Final(err)
	}
	return storeError{cause: err}
}

// storeError is a failure of the planner's own store. Its message hides the cause, which is not for users to read.
// Survey must tell it from other errors: Survey returns such a failure as its own error, and does not blame the user's location.
type storeError struct {
	cause error
}

func (storeError) Error() string {
	return "the planner's store does not answer"
}

func (e storeError) Unwrap() error {
	return e.cause
}
