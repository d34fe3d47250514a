package vosclient

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// Node is the part of a node's description that the planner uses.
type Node struct {
	Name string       `json:"name"`
	Type vos.NodeType `json:"type"`
	// Size may be transfer.UnknownSize.
	Size int64 `json:"size"`
	// Date is when the node last changed, as the service writes it.
	Date string `json:"date,omitempty"`
	// MD5 is in hexadecimal.
	MD5 string `json:"md5,omitempty"`
	// Busy is true while the node is being uploaded.
	Busy bool `json:"busy,omitempty"`

	// uri is the URI exactly as the service wrote it. Children sends it back to ask for the next page.
	uri string
}

func nodeFromXML(node vos.Node) Node {
	// The name is not checked here, so that a listing can later refuse a bad name, and quote it in the error.
	lastSlash := strings.LastIndex(strings.TrimSuffix(node.URI, "/"), "/")
	name := vos.Unescape(node.URI[lastSlash+1:])

	properties := node.AllProperties()
	return Node{
		Name: strings.TrimSuffix(name, "/"),
		Type: node.Type,
		Size: web.ParseSize(vos.PropertyValue(properties, vos.Length)),
		Date: vos.PropertyValue(properties, vos.Date),
		MD5:  checksum.MD5.FromHex(vos.PropertyValue(properties, vos.MD5)).Hex,
		Busy: node.Busy,
		uri:  node.URI,
	}
}

// callNode is callXML on the URL of a node.
func (c *Client) callNode(ctx context.Context, method string, path vos.Path, query url.Values, request, reply any) error {
	info, err := c.serviceInfo(ctx)
	if err != nil {
		return err
	}
	return c.callXML(ctx, method, path.URL(info.nodesURL, query), request, reply)
}

func (c *Client) getNode(ctx context.Context, path vos.Path, query url.Values) (vos.Node, error) {
	var node vos.Node
	if err := c.callNode(ctx, http.MethodGet, path, query, nil, &node); err != nil {
		return vos.Node{}, err
	}
	c.learnAuthority(node.URI)
	return node, nil
}

// Stat reads a node, without its children.
func (c *Client) Stat(ctx context.Context, path vos.Path) (Node, error) {
	node, err := c.getNode(ctx, path, url.Values{"limit": {"0"}}) // The limit is on the number of children.
	if err != nil {
		return Node{}, err
	}
	return nodeFromXML(node), nil
}

// StatData reads a node as Stat does, and returns an error unless it is a data node that has all of its bytes.
func (c *Client) StatData(ctx context.Context, path vos.Path) (Node, error) {
	node, err := c.Stat(ctx, path)
	if err != nil {
		return Node{}, err
	}
	if node.Type == vos.ContainerNode || node.Type == vos.LinkNode {
		return Node{}, retry.Final(vos.InvalidArgument.New("%s is not a data node", path))
	}
	if node.Busy {
		return Node{}, retry.Final(vos.NodeBusy.New("%s is being uploaded", path))
	}
	return node, nil
}

// Children returns all children of a container. With an error, it also returns those that it had found.
//
// A service may cut a listing short without saying so. So the client asks for the page that starts at the last child,
// until a page brings nothing new, or until the service says that it does not support pages.
func (c *Client) Children(ctx context.Context, path vos.Path) ([]Node, error) {
	var children []Node
	seen := map[string]bool{}
	query := url.Values{}
	for len(children) <= document.MaxFiles {
		page, err := c.getNode(ctx, path, query)
		isLaterPage := query.Has("uri")
		if isLaterPage && isNotSupported(err) {
			return children, nil
		}
		if err != nil {
			return children, err
		}
		if page.Children == nil {
			return children, nil
		}

		countBefore := len(children)
		for _, child := range page.Children.List {
			if !seen[child.URI] {
				seen[child.URI] = true
				children = append(children, nodeFromXML(child))
			}
		}
		// After a first page with only one child, the next page would start at that child, and so be the same page.
		if len(children) == countBefore || len(children) == 1 {
			return children, nil
		}
		query.Set("uri", children[len(children)-1].uri) // This parameter names the child with which a page starts.
	}
	return children, transfer.ErrTooManyFiles
}

// isNotSupported reports whether a reply names any fault of the kind "...NotSupported", such as OperationNotSupported.
func isNotSupported(err error) bool {
	reply, isReply := errors.AsType[*web.StatusError](err)
	return isReply && strings.Contains(reply.Body, "NotSupported")
}

// NewFolder makes a container that must not exist yet, and returns its URI.
func (c *Client) NewFolder(ctx context.Context, path vos.Path) (string, error) {
	uri, err := c.nodeURI(ctx, path)
	if err != nil {
		return "", err
	}

	request := vos.Node{
		Root:       vos.DefaultRoot,
		Type:       vos.ContainerNode,
		URI:        uri,
		Properties: &vos.Properties{},
		Children:   &vos.Children{},
	}
	var created vos.Node
	if err := c.callNode(ctx, http.MethodPut, path, nil, request, &created); err != nil {
		return "", err
	}
	return cmp.Or(created.URI, uri), nil
}

// MakeFolder makes a container, unless it already exists.
func (c *Client) MakeFolder(ctx context.Context, path vos.Path) error {
	_, createErr := c.NewFolder(ctx, path)
	if !errors.Is(createErr, vos.DuplicateNode) {
		return createErr
	}

	existing, err := c.Stat(ctx, path)
	if err != nil {
		return err
	}
	if existing.Type != vos.ContainerNode {
		return createErr
	}
	return nil
}

// Delete removes a node. Some services refuse to remove a container that is not empty.
func (c *Client) Delete(ctx context.Context, path vos.Path) error {
	return c.callNode(ctx, http.MethodDelete, path, nil, nil, nil)
}

// DeleteAll removes a node and everything under it. A node that does not exist is not an error.
// If the service refuses to remove the node in one call, DeleteAll removes the children first.
func (c *Client) DeleteAll(ctx context.Context, path vos.Path) error {
	refusal := ignoreMissing(c.Delete(ctx, path))
	if refusal == nil {
		return nil
	}

	// If no children can be found, the refusal must have another reason, so the refusal is the error to report.
	children, err := c.Children(ctx, path)
	if err != nil {
		return refusal
	}
	if len(children) == 0 {
		return refusal
	}

	for _, child := range children {
		if err := vos.CheckName(child.Name); err != nil {
			return err
		}
		if err := c.DeleteAll(ctx, path.Join(child.Name)); err != nil {
			return err
		}
	}
	return ignoreMissing(c.Delete(ctx, path))
}
