// Package jobstorage is the planner's side of storage. It looks at locations before a job is offered,
// holds room in the owner's VOSpace from accepting to the end, and deletes managed storage afterwards.
// Moving the data is the agent's side.
package jobstorage

import (
	"context"
	"errors"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// Keeper implements service.Storage.
type Keeper struct {
	Space *tree.Space
	// Open opens a location outside the planner. Only Survey and Delete use it.
	Open func(s document.Storage, skipped func(name, why string)) (transfer.Source, error)
}

// Used implements service.Storage.
func (k Keeper) Used(ctx context.Context, owner string) (int64, error) {
	return k.Space.Used(ctx, owner)
}

// Rebook implements service.Storage.
func (k Keeper) Rebook(ctx context.Context, in store.Store, old, next job.Job) ([]store.Change, error) {
	var folders []vos.Path
	for i, m := range next.Mounts() {
		if asked := next.Request.Resources.Storage[i]; old.Ident == "" && asked.Own() && asked.Placeless() {
			path, err := vos.Parse(m.Spec.Path)
			if err != nil {
				return nil, err
			}
			folders = append(folders, path)
		}
	}
	nodes := &tree.Space{Store: in, Clock: k.Space.Clock}
	changes, err := nodes.Reserve(ctx, tree.User{Owner: next.Owner, Quota: next.Quota}, next.Reserved-old.Reserved, folders)
	if refusal, refused := errors.AsType[*vos.Fault](err); refused && refusal.Name == vos.QuotaExceeded {
		return nil, fault.New(fault.OverQuota, "your VOSpace has no room for the job's storage: %s", refusal.Detail)
	} else if refused {
		return nil, fault.New(fault.WrongStatus, "the job's storage cannot be made in your VOSpace: %s", refusal.Detail)
	}
	return changes, err
}

func (k Keeper) locate(owner string, s document.Storage, skipped func(name, why string)) (transfer.Lister, error) {
	if !s.Own() {
		return k.Open(s, skipped)
	}
	path, err := vos.Parse(s.Spec.Path)
	return vosclient.Branch{Tree: ownTree{k.Space, tree.User{Owner: owner}}, Path: path, Skipped: skipped}, err
}

// ownTree implements vosclient.Tree with no call over the network.
type ownTree struct {
	space *tree.Space
	user  tree.User
}

func nodeOf(n tree.Node) vosclient.Node {
	node := vosclient.Node{Name: n.Path.Name(), Type: n.Type, Size: n.Size, MD5: n.MD5, Busy: n.Upload != ""}
	if n.Fresh {
		node.Size = transfer.UnknownSize
	}
	return node
}

// ownError marks a refusal as final. Any other error is the planner's own trouble, whose words are not for users.
func ownError(err error) error {
	if errors.As(err, new(*vos.Fault)) {
		return retry.Final(err)
	} else if err != nil {
		return troubleError{err}
	}
	return nil
}

type troubleError struct{ cause error }

func (troubleError) Error() string   { return "the planner's store does not answer" }
func (e troubleError) Unwrap() error { return e.cause }

func (t ownTree) Stat(ctx context.Context, p vos.Path) (vosclient.Node, error) {
	node, err := t.space.Stat(ctx, t.user, p)
	return nodeOf(node), ownError(err)
}

func (t ownTree) Children(ctx context.Context, p vos.Path) (all []vosclient.Node, _ error) {
	parent, err := t.space.Stat(ctx, t.user, p)
	if err != nil {
		return nil, ownError(err)
	}
	children, err := t.space.Children(ctx, t.user, parent, "", document.MaxFiles+1)
	for _, child := range children {
		all = append(all, nodeOf(child))
	}
	return all, ownError(err)
}

func (t ownTree) Prune(ctx context.Context, p vos.Path) error {
	return ownError(t.space.Prune(ctx, t.user, p))
}

func (t ownTree) Delete(ctx context.Context, p vos.Path) error {
	return ownError(t.space.Delete(ctx, t.user, p))
}
