package vospaceapi

import (
	"net/http"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/vospace/tree"
)

func (s *Service) createNode(c *httpapi.Call, who caller) error {
	path, doc, err := readNodeDocument(c, who.user)
	if err != nil {
		return err
	}
	wanted, err := newNode(doc)
	if err != nil {
		return err
	}
	node, err := s.Space.Create(c.Context(), who.user, path, wanted)
	if err != nil {
		return err
	}
	return s.replyWithNode(c, who, http.StatusCreated, node)
}

// newNode returns the node that a document asks to create.
func newNode(doc vos.Node) (tree.Node, error) {
	node := tree.Node{Type: doc.Type, Properties: map[string]string{}}
	switch doc.Type {
	case vos.DataNode, vos.UnstructuredDataNode, vos.ContainerNode:
		// The node gets the type that was asked for.
	case "", vos.PlainNode:
		// The document names no type, or only the base type of all nodes. The service then makes a file.
		node.Type = vos.DataNode
	case vos.LinkNode:
		node.Target = strings.TrimSpace(doc.Target)
		if node.Target == "" {
			return tree.Node{}, vos.InvalidArgument.New("a link needs a target")
		}
	default:
		return tree.Node{}, vos.TypeNotSupported.New(
			"%s is not a container, a link, or data that is kept as it is", fault.Quote(string(doc.Type)))
	}

	// Read-only properties are ignored and not refused, because a client may send a document that it has read from another node.
	for _, property := range doc.AllProperties() {
		if !property.Nil && !slices.Contains(readOnlyProperties, property.URI) {
			node.Properties[property.URI] = property.Value
		}
	}
	return node, nil
}

// setProperties sets the properties that a document has, and removes those that it marks as nil.
func (s *Service) setProperties(c *httpapi.Call, who caller) error {
	path, doc, err := readNodeDocument(c, who.user)
	if err != nil {
		return err
	}
	node, err := s.Space.Stat(c.Context(), who.user, path)
	if err != nil {
		return err
	}
	set, remove, err := propertyChanges(doc, nodeProperties(node, who.user.Owner))
	if err != nil {
		return err
	}

	changed, err := s.Space.SetProperties(c.Context(), who.user, path, set, remove)
	if err != nil {
		return err
	}
	return s.replyWithNode(c, who, http.StatusOK, changed)
}

// propertyChanges returns the properties that a document sets, and the URIs of those that it removes.
// The document may have a read-only property only with its current value.
func propertyChanges(doc vos.Node, current []vos.Property) (set map[string]string, remove []string, err error) {
	set = map[string]string{}
	for _, property := range doc.AllProperties() {
		switch {
		case slices.Contains(readOnlyProperties, property.URI):
			if strings.TrimSpace(property.Value) != vos.PropertyValue(current, property.URI) {
				return nil, nil, vos.PermissionDenied.New("the property %s is read-only", property.URI)
			}
		case property.Nil:
			remove = append(remove, property.URI)
		default:
			set[property.URI] = property.Value
		}
	}
	return set, remove, nil
}

func (s *Service) deleteNode(c *httpapi.Call, who caller) error {
	path, err := nodePath(c)
	if err != nil {
		return err
	}
	if err := s.Space.Delete(c.Context(), who.user, path); err != nil {
		return err
	}
	return c.ReplyEmpty(http.StatusNoContent)
}

// readNodeDocument returns the path that the URL names, and the node document in the body, which must be for that path.
func readNodeDocument(c *httpapi.Call, user tree.User) (vos.Path, vos.Node, error) {
	path, err := nodePath(c)
	if err != nil {
		return nil, vos.Node{}, err
	}
	body, err := readBody(c)
	if err != nil {
		return nil, vos.Node{}, err
	}
	var doc vos.Node
	if err := decodeXML(body, &doc); err != nil {
		return nil, vos.Node{}, err
	}

	path, err = user.Resolve(path)
	if err != nil {
		return nil, vos.Node{}, err
	}
	if !isURIOf(doc.URI, path, user) {
		return nil, vos.Node{}, vos.InvalidURI.New("the document's uri %s is not that of %s", fault.Quote(doc.URI), path)
	}
	return path, doc, nil
}

// isURIOf reports whether uri, as a user has written it, names the node at a resolved path.
func isURIOf(uri string, path vos.Path, user tree.User) bool {
	if !strings.HasPrefix(uri, vos.Scheme) {
		return false
	}
	parsed, err := vos.Parse(uri)
	if err != nil {
		return false
	}
	resolved, err := user.Resolve(parsed)
	if err != nil {
		return false
	}
	return slices.Equal(resolved, path)
}

func (s *Service) replyWithNode(c *httpapi.Call, who caller, status int, node tree.Node) error {
	doc := s.nodeDocument(node, who.user.Owner, maxDetail)
	doc.Root = vos.DefaultRoot
	return writeXML(c, status, doc)
}
