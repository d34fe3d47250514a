// Package vosclient calls any VOSpace 2.x service. It asks of a service only what cavern, which departs
// furthest from the standard, also does: it lists without a limit, and deletes from the bottom up.
package vosclient

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// Client calls one service.
type Client struct {
	web  web.Client
	base string

	mutex sync.Mutex
	known *service
}

// service is what a client finds out before its first call.
type service struct {
	authority string
	// files is empty where bytes are served only after a negotiation.
	nodes, sync, transfers, files string
}

// New returns the client of the service whose endpoints are under base.
func New(client web.Client, base string) *Client { return &Client{web: client, base: base} }

func (c *Client) service(ctx context.Context) (service, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.known != nil {
		return *c.known, nil
	}
	var capabilities struct {
		List []struct {
			ID   string   `xml:"standardID,attr"`
			URLs []string `xml:"interface>accessURL"`
		} `xml:"capability"`
	}
	text, _, err := c.web.Read(ctx, web.Call{URL: c.base + "/capabilities"})
	if status := web.Status(err); err != nil && (status == 0 || web.Passing(status)) {
		return service{}, err
	}
	_ = xml.Unmarshal(text, &capabilities) // without them, the endpoints are where the standard's examples have them
	listed := map[string]string{}
	for _, capability := range capabilities.List {
		for _, address := range capability.URLs {
			// Credentials are for the origin that the user named, which a service behind a proxy may not know as its own.
			if u, err := url.Parse(strings.TrimSpace(address)); err == nil && listed[capability.ID] == "" && web.SameOrigin(c.base, u) {
				listed[capability.ID] = strings.TrimSuffix(u.String(), "/")
			}
		}
	}
	c.known = &service{
		nodes: cmp.Or(listed[vos.NodesID], c.base+"/nodes"), sync: cmp.Or(listed[vos.SyncID], listed[vos.OldSyncID], c.base+"/synctrans"),
		transfers: cmp.Or(listed[vos.TransfersID], c.base+"/transfers"), files: listed[vos.FilesID],
	}
	return *c.known, nil
}

// uri returns a node's identifier. Its authority is learnt from the first node that is read.
func (c *Client) uri(ctx context.Context, p vos.Path) (string, error) {
	s, err := c.service(ctx)
	if err == nil && s.authority == "" {
		if _, _, err = nearest(ctx, c, p); err == nil {
			s, err = c.service(ctx)
		}
	}
	return p.URI(s.authority), err
}

// faults are those that callers act on, by the status that stands for each if the body names none.
var faults = map[int][]vos.FaultName{http.StatusNotFound: {vos.NodeNotFound, vos.ContainerNotFound}, http.StatusConflict: {vos.DuplicateNode, vos.NodeBusy}}

// asFault turns a reply's status into the fault that it stands for.
func asFault(err error) error {
	reply, _ := errors.AsType[*web.StatusError](err)
	if reply == nil {
		return err
	}
	name, detail, _ := strings.Cut(reply.Said, ": ")
	switch known := faults[reply.Status]; {
	case slices.Contains(known, vos.FaultName(name)), name == string(vos.QuotaExceeded), name == string(vos.PermissionDenied):
		return retry.Final(vos.FaultName(name).New("%s", detail))
	case known != nil:
		return retry.Final(known[0].New("%v", reply))
	case reply.Status == http.StatusPreconditionFailed:
		return reply // the bytes were spoiled on the way, so another try may do
	}
	return err
}

// exchange sends a document, if there is one, and reads the reply into out, if that is wanted.
func (c *Client) exchange(ctx context.Context, method, address string, in, out any) error {
	call := web.Call{Method: method, URL: address, Header: []string{"Accept", "text/xml"}}
	if in != nil {
		text, err := xml.Marshal(in)
		if err != nil {
			return retry.Final(err)
		}
		call.Body, call.Header = web.Text(text), append(call.Header, "Content-Type", "text/xml")
	}
	text, _, err := c.web.Read(ctx, call)
	if err != nil || out == nil || len(text) == 0 && method == http.MethodPut {
		return asFault(err)
	}
	if err := vos.Decode(text, out); err != nil {
		return retry.Final(fmt.Errorf("the reply is not that of a VOSpace: %w", err))
	}
	return nil
}

func (c *Client) onNode(ctx context.Context, method string, p vos.Path, query url.Values, in, out any) error {
	s, err := c.service(ctx)
	if err != nil {
		return err
	}
	return c.exchange(ctx, method, p.URL(s.nodes, query), in, out)
}

// Node is what we use of a node.
type Node struct {
	Name string   `json:"name"`
	Type vos.Type `json:"type"`
	Size int64    `json:"size"`
	Date string   `json:"date,omitempty"`
	MD5  string   `json:"md5,omitempty"`
	Busy bool     `json:"busy,omitempty"`
	uri  string
}

func nodeOf(doc vos.Node) Node {
	// The name is taken as it is, so that one which is not sound is refused by name later.
	name := vos.Unescape(doc.URI[strings.LastIndex(strings.TrimSuffix(doc.URI, "/"), "/")+1:])
	properties := doc.All()
	return Node{
		Name: strings.TrimSuffix(name, "/"), Type: doc.Type, Size: web.Number(vos.Find(properties, vos.Length)), Busy: doc.Busy, uri: doc.URI,
		Date: vos.Find(properties, vos.Date), MD5: checksum.MD5.Hex(vos.Find(properties, vos.MD5)).Hex,
	}
}

func (c *Client) read(ctx context.Context, p vos.Path, query url.Values) (doc vos.Node, _ error) {
	if err := c.onNode(ctx, http.MethodGet, p, query, nil, &doc); err != nil {
		return doc, err
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.known.authority, _, _ = strings.Cut(strings.TrimPrefix(doc.URI, vos.Scheme), "/")
	return doc, nil
}

// Stat reads a node, without its children.
func (c *Client) Stat(ctx context.Context, p vos.Path) (Node, error) {
	doc, err := c.read(ctx, p, url.Values{"limit": {"0"}})
	return nodeOf(doc), err
}

// Children returns all of a container's. A service may cut a listing short unasked, so it asks for what
// follows the last until that brings nothing new, or until the service says that it has no pages.
func (c *Client) Children(ctx context.Context, p vos.Path) (children []Node, _ error) {
	seen := map[string]bool{}
	for query := (url.Values{}); len(children) <= document.MaxFiles; query.Set("uri", children[len(children)-1].uri) {
		doc, err := c.read(ctx, p, query)
		if reply, _ := errors.AsType[*web.StatusError](err); reply != nil && query.Has("uri") && strings.Contains(reply.Said, "NotSupported") {
			return children, nil
		} else if err != nil || doc.Children == nil {
			return children, err
		}
		before := len(children)
		for _, child := range doc.Children.List {
			if !seen[child.URI] {
				seen[child.URI], children = true, append(children, nodeOf(child))
			}
		}
		if len(children) == before || len(children) == 1 {
			return children, nil
		}
	}
	return children, transfer.ErrTooMany
}

// NewFolder makes a container that must not exist yet, and returns its URI.
func (c *Client) NewFolder(ctx context.Context, p vos.Path) (uri string, err error) {
	if uri, err = c.uri(ctx, p); err != nil {
		return "", err
	}
	var made vos.Node
	err = c.onNode(ctx, http.MethodPut, p, nil, vos.Node{Root: vos.Top, Type: vos.Container, URI: uri, Properties: &vos.Properties{}, Children: &vos.Children{}}, &made)
	return cmp.Or(made.URI, uri), err
}

// MakeFolder makes a container, unless there is one.
func (c *Client) MakeFolder(ctx context.Context, p vos.Path) error {
	_, err := c.NewFolder(ctx, p)
	if errors.Is(err, vos.DuplicateNode) {
		if node, statErr := c.Stat(ctx, p); statErr != nil || node.Type == vos.Container {
			return statErr
		}
	}
	return err
}

// Delete removes a node. Not every service removes a container that is not empty.
func (c *Client) Delete(ctx context.Context, p vos.Path) error {
	return c.onNode(ctx, http.MethodDelete, p, nil, nil, nil)
}

// DeleteAll removes a node with all that is under it, if there is one.
func (c *Client) DeleteAll(ctx context.Context, p vos.Path) error {
	refusal := unlessMissing(c.Delete(ctx, p))
	if refusal == nil {
		return nil
	}
	children, err := c.Children(ctx, p)
	if err != nil || len(children) == 0 {
		return refusal
	}
	for _, child := range children {
		if err := vos.CheckName(child.Name); err != nil {
			return err
		} else if err := c.DeleteAll(ctx, p.Join(child.Name)); err != nil {
			return err
		}
	}
	return unlessMissing(c.Delete(ctx, p))
}
