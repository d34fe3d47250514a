package tree

import (
	"context"
	"maps"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
)

// Node is a container, a link, or data.
type Node struct {
	// Path is where it was found.
	Path vos.Path `json:"-"`
	Type vos.Type `json:"type"`
	// ID names the partition of a container's children, and Target is where a link leads.
	ID     string `json:"id,omitempty"`
	Target string `json:"target,omitempty"`
	// Content names the blob of data. Empty data needs none.
	Content string `json:"content,omitempty"`
	Size    int64  `json:"size,omitempty"`
	MD5     string `json:"md5,omitempty"`
	// Upload is the transfer that is bringing it new bytes. A Fresh node was made for that, and has had none yet.
	Upload string `json:"upload,omitempty"`
	Fresh  bool   `json:"fresh,omitempty"`

	Properties map[string]string `json:"properties,omitempty"`
	Created    time.Time         `json:"created"`
	Modified   time.Time         `json:"modified"`
}

// IsData reports whether the node holds bytes.
func (n Node) IsData() bool { return n.Type != vos.Container && n.Type != vos.Link }

// MaxPropertyBytes bounds the properties of one node, with a link's target.
const MaxPropertyBytes = 8 << 10

// PropertyBytes returns what counts towards that.
func (n Node) PropertyBytes() (bytes int64) {
	for uri, value := range n.Properties {
		bytes += int64(len(uri) + len(value))
	}
	return bytes + int64(len(n.Target))
}

func (n Node) weight() int64 { return NodeBytes + n.PropertyBytes() + n.Size }

func (n Node) check() error {
	if n.PropertyBytes() > MaxPropertyBytes {
		return vos.InvalidArgument.New("a node's properties are limited to %d KiB", MaxPropertyBytes>>10)
	}
	return nil
}

func (t *txn) newNode(kind vos.Type) Node {
	node := Node{Type: kind, Created: t.now, Modified: t.now}
	if kind == vos.Container {
		node.ID = newID()
	}
	return node
}

func (t *txn) putNode(key store.Key, node Node) { t.put(key, node, time.Time{}) }

func childKey(container, name string) store.Key {
	return store.Key{Partition: "node/" + container, Sort: name}
}

// place is where a node is, or would be.
type place struct {
	path   vos.Path
	key    store.Key
	node   Node
	exists bool
}

// fixed reports whether the place is the root or an area, which nobody makes, changes or removes.
func (p place) fixed() bool { return len(p.path) <= 1 }

// locate walks to a place whose container must exist.
func (t *txn) locate(u User, p vos.Path) (at place, err error) {
	if at.path, err = u.Resolve(p); err != nil {
		return at, err
	}
	at.node, at.exists = Node{Type: vos.Container, ID: "~" + u.Owner}, true
	for depth := 1; depth < len(at.path); depth++ {
		switch parent := at.path[:depth]; {
		case at.exists && at.node.Type == vos.Link:
			return at, vos.LinkFound.New("%s is a link", parent)
		case !at.exists || at.node.Type != vos.Container:
			return at, vos.ContainerNotFound.New("there is no container %s", parent)
		}
		at.key = childKey(at.node.ID, at.path[depth])
		at.node, at.exists = get[Node](t, at.key)
	}
	at.node.Path = at.path
	return at, nil
}

// find is locate for a node that must exist.
func (t *txn) find(u User, p vos.Path) (place, error) {
	at, err := t.locate(u, p)
	if vos.Missing(err) || err == nil && !at.exists {
		err = vos.NodeNotFound.New("there is no node %s", at.path)
	}
	return at, err
}

// findToChange is find for a node that is not fixed.
func (t *txn) findToChange(u User, p vos.Path) (place, error) {
	at, err := t.find(u, p)
	if err == nil && at.fixed() {
		err = vos.PermissionDenied.New("%s cannot be changed; what is inside your area can", at.path)
	}
	return at, err
}

// named returns a path with a name in place of a last that asks for one.
func named(p vos.Path) (vos.Path, error) {
	if p.Name() == vos.Auto {
		return p.Parent().Join(newID()), nil
	} else if len(p) > 0 {
		return p, vos.CheckName(p.Name())
	}
	return p, nil
}

// Stat returns a node.
func (s *Space) Stat(ctx context.Context, u User, p vos.Path) (Node, error) {
	var at place
	look := func(t *txn) (err error) {
		at, err = t.find(u, p)
		return err
	}
	if err := s.view(ctx, look); err != nil || at.node.Upload == "" {
		return at.node, err
	}
	if landed, err := s.notice(ctx, at.node.Upload); !landed {
		return at.node, err
	}
	err := s.view(ctx, look)
	return at.node, err
}

// Children returns up to limit of a container's, in the byte order of their names, after the name after.
func (s *Space) Children(ctx context.Context, u User, parent Node, after string, limit int) (children []Node, _ error) {
	if len(parent.Path) == 0 {
		if area := u.Area(); limit > 0 && after < area.Name() {
			children = append(children, Node{Path: area, Type: vos.Container})
		}
		return children, nil
	}
	for q := (store.Query{Partition: childKey(parent.ID, "").Partition, After: after}); len(children) < limit; {
		q.Limit = limit - len(children)
		page, err := s.Store.Query(ctx, q)
		if err != nil {
			return nil, err
		}
		for _, item := range page.Items {
			child := Node{Path: parent.Path.Join(item.Sort)}
			if err := store.Decode(item, &child); err != nil {
				return nil, err
			}
			children = append(children, child)
		}
		if q.After = page.Next; q.After == "" {
			break
		}
	}
	return children, s.refresh(ctx, u, children)
}

// refresh brings up to date the nodes whose uploads have landed unseen.
func (s *Space) refresh(ctx context.Context, u User, nodes []Node) error {
	var group errgroup.Group
	group.SetLimit(stripes)
	for i, node := range nodes {
		if _, direct := s.Blobs.(direct); direct && node.Upload != "" {
			group.Go(func() error {
				latest, err := s.Stat(ctx, u, node.Path)
				if err == nil {
					nodes[i] = latest
				} else if vos.Missing(err) {
					return nil
				}
				return err
			})
		}
	}
	return group.Wait()
}

// Create makes a node with the Type, the Target and the Properties of want.
func (s *Space) Create(ctx context.Context, u User, p vos.Path, want Node) (node Node, _ error) {
	p, err := named(p)
	if err != nil {
		return node, err
	}
	err = s.update(ctx, func(t *txn) error {
		used := t.lock(u.Owner, p.Name())
		at, err := t.locate(u, p)
		if err != nil {
			return err
		} else if at.exists {
			return vos.DuplicateNode.New("%s exists already", at.path)
		}
		node = t.newNode(want.Type)
		node.Path, node.Target, node.Properties = at.path, want.Target, want.Properties
		if err := node.check(); err != nil {
			return err
		}
		t.putNode(at.key, node)
		return used.charge(node.weight(), u.Quota)
	})
	return node, err
}

// SetProperties adds and replaces some of a node's properties, and removes others.
func (s *Space) SetProperties(ctx context.Context, u User, p vos.Path, set map[string]string, remove []string) (node Node, _ error) {
	err := s.update(ctx, func(t *txn) error {
		used := t.lock(u.Owner, p.Name())
		at, err := t.findToChange(u, p)
		if err != nil {
			return err
		}
		node = at.node
		node.Properties = map[string]string{}
		maps.Copy(node.Properties, at.node.Properties)
		maps.Copy(node.Properties, set)
		for _, uri := range remove {
			delete(node.Properties, uri)
		}
		if err := node.check(); err != nil {
			return err
		}
		t.putNode(at.key, node)
		return used.charge(node.weight()-at.node.weight(), u.Quota)
	})
	return node, err
}

// Delete removes a node, with all that is under it.
func (s *Space) Delete(ctx context.Context, u User, p vos.Path) error {
	return s.update(ctx, func(t *txn) error { return t.unlink(u, p) })
}

// Prune removes a node if it is an empty container.
func (s *Space) Prune(ctx context.Context, u User, p vos.Path) error {
	return s.update(ctx, func(t *txn) error {
		usage{txn: t, owner: u.Owner}.lockAll()
		at, err := t.findToChange(u, p)
		if err != nil || at.node.Type != vos.Container {
			return err
		}
		if children, _ := t.children(at.node.ID, ""); len(children) > 0 {
			return nil
		}
		return t.unlink(u, p)
	})
}

func (t *txn) unlink(u User, p vos.Path) error {
	used := t.lock(u.Owner, p.Name())
	at, err := t.findToChange(u, p)
	if err != nil {
		return err
	}
	if at.node.Type == vos.Container {
		used.lockAll()
	}
	used.discard(at.key, at.node)
	return nil
}

// discard removes a node from its container, and leaves chores for what it had.
func (u usage) discard(key store.Key, node Node) {
	u.delete(key)
	u.add(-node.weight())
	u.share(node.Content, -1)
	if node.Type == vos.Container {
		u.later(chore{Kind: emptying, ID: node.ID, Owner: u.owner}, u.now)
	}
	if node.Upload != "" {
		u.later(chore{Kind: checking, ID: node.Upload}, u.now)
	}
}

// move gives a node another place. If that is a container, the node goes into it.
func (t *txn) move(u User, from, to vos.Path) (vos.Path, error) {
	usage{txn: t, owner: u.Owner}.lockAll()
	source, err := t.findToChange(u, from)
	if err != nil {
		return nil, err
	} else if source.node.Upload != "" {
		return nil, vos.NodeBusy.New("%s is being uploaded", source.path)
	}
	destination, err := t.destination(u, source, to)
	if err != nil {
		return nil, err
	}
	t.delete(source.key)
	t.putNode(destination.key, source.node)
	return destination.path, nil
}

// destination returns the free place to which a node is moved or copied.
func (t *txn) destination(u User, source place, to vos.Path) (at place, err error) {
	if to, err = named(to); err == nil {
		at, err = t.locate(u, to)
	}
	if err == nil && at.exists && at.node.Type == vos.Container {
		at, err = t.locate(u, at.path.Join(source.path.Name()))
	}
	switch {
	case err != nil:
	case at.exists:
		err = vos.DuplicateNode.New("%s exists already", at.path)
	case at.path.Within(source.path):
		err = vos.InvalidArgument.New("%s cannot go inside itself", source.path)
	}
	return at, err
}
