package tree

import (
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
)

// location is the place in the tree where a node is, or where a new one would go.
type location struct {
	path   vos.Path
	key    store.Key
	node   Node
	exists bool
}

func (l location) isContainer() bool {
	return l.exists && l.node.Type == vos.ContainerNode
}

// locate follows a path from the user's area. All containers on the way must exist, but the last node need not.
func (t *txn) locate(user User, path vos.Path) (location, error) {
	path, err := user.Resolve(path)
	if err != nil {
		return location{}, err
	}

	// The root and the area are not stored, so their locations have no key. The area's ID is made from the owner's name.
	loc := location{path: path, node: Node{Type: vos.ContainerNode, ID: "~" + user.Owner}, exists: true}
	for depth := 1; depth < len(path); depth++ {
		parent := path[:depth]
		if loc.exists && loc.node.Type == vos.LinkNode {
			return loc, vos.LinkFound.New("%s is a link", parent)
		}
		if !loc.isContainer() {
			return loc, vos.ContainerNotFound.New("there is no container %s", parent)
		}
		loc.key = childKey(loc.node.ID, path[depth])
		loc.node, loc.exists = get[Node](t, loc.key)
	}
	loc.node.Path = path
	return loc, nil
}

// find is like locate, but the node must exist.
func (t *txn) find(user User, path vos.Path) (location, error) {
	loc, err := t.locate(user, path)
	if err != nil && !vos.IsNotFound(err) {
		return location{}, err
	}
	if err != nil || !loc.exists {
		return location{}, vos.NodeNotFound.New("there is no node %s", loc.path)
	}
	return loc, nil
}

// findChangeable is like find, but it refuses the root and the user's area, which nobody may change or remove.
func (t *txn) findChangeable(user User, path vos.Path) (location, error) {
	loc, err := t.find(user, path)
	if err != nil {
		return location{}, err
	}
	isRootOrArea := len(loc.path) <= 1
	if isRootOrArea {
		return location{}, vos.PermissionDenied.New("%s cannot be changed; what is inside your area can", loc.path)
	}
	return loc, nil
}

// locateDestination returns the free location to which a node is moved or copied.
// If the path names a container, the node goes into that container and keeps its name.
func (t *txn) locateDestination(user User, source location, path vos.Path) (location, error) {
	path, err := pathForNewNode(path)
	if err != nil {
		return location{}, err
	}
	loc, err := t.locate(user, path)
	if err != nil {
		return location{}, err
	}
	if loc.isContainer() {
		loc, err = t.locate(user, loc.path.Join(source.path.Name()))
		if err != nil {
			return location{}, err
		}
	}

	if loc.exists {
		return location{}, vos.DuplicateNode.New("%s exists already", loc.path)
	}
	if loc.path.Within(source.path) {
		return location{}, vos.InvalidArgument.New("%s cannot go inside itself", source.path)
	}
	return loc, nil
}

// pathForNewNode checks the last name of a path. If the name is vos.Auto, a random name takes its place.
func pathForNewNode(path vos.Path) (vos.Path, error) {
	if len(path) == 0 {
		return path, nil
	}
	if path.Name() == vos.Auto {
		return path.Parent().Join(newID()), nil
	}
	if err := vos.CheckName(path.Name()); err != nil {
		return nil, err
	}
	return path, nil
}
