// Package vosclient is a client of any VOSpace 2.x service.
//
// Of the known services, cavern, from the Canadian Astronomy Data Centre (CADC), departs furthest from the standard.
// So the client relies only on what cavern supports too. For example, the client lists a container without giving a limit,
// and can delete a tree from the bottom up. A container is the standard's word for a folder.
//
// A node is a file ("data node"), a container or a link. To move a file's bytes, a client first "negotiates" a transfer:
// it names the protocols that it can use, such as HTTP GET, and the service answers with an endpoint, or URL, for those that it supports.
//
// Client has the calls to one service. Branch and Location present a part of a service as a storage location,
// and Copier copies files between services.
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

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/web"
)

// Client calls one service. It is safe for concurrent use.
type Client struct {
	web     web.Client
	baseURL string

	// mutex guards info, which is nil until the service's capabilities have been read.
	mutex sync.Mutex
	info  *serviceInfo
}

// serviceInfo is what a client has found out about its service.
type serviceInfo struct {
	// authority is the part of the nodes' URIs that names the service. It is empty until a node has been read.
	authority string

	nodesURL string
	// syncURL is where uploads and downloads are negotiated.
	syncURL string
	// transfersURL is where transfers that the service carries out by itself are submitted.
	transfersURL string
	// filesURL is empty if the service serves bytes only after a transfer has been negotiated.
	filesURL string
}

// New returns a client of the service whose endpoints are under baseURL. It makes no calls.
func New(client web.Client, baseURL string) *Client {
	return &Client{web: client, baseURL: baseURL}
}

// serviceInfo returns what is known about the service. The first call reads the service's capabilities.
func (c *Client) serviceInfo(ctx context.Context) (serviceInfo, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.info != nil {
		return *c.info, nil
	}

	listed, err := c.readCapabilities(ctx)
	if err != nil {
		return serviceInfo{}, err
	}
	// An endpoint that is not listed is assumed to be where the standard's examples have it.
	c.info = &serviceInfo{
		nodesURL:     cmp.Or(listed[vos.NodesID], c.baseURL+"/nodes"),
		syncURL:      cmp.Or(listed[vos.SyncID], listed[vos.OldSyncID], c.baseURL+"/synctrans"),
		transfersURL: cmp.Or(listed[vos.TransfersID], c.baseURL+"/transfers"),
		filesURL:     listed[vos.FilesID],
	}
	return *c.info, nil
}

// capabilities is the part of a VOSI capabilities document that the client reads. In that document, an IVOA service
// lists its features. Each feature has an ID that a standard has given it, and the URLs at which it is served.
type capabilities struct {
	List []struct {
		StandardID string   `xml:"standardID,attr"`
		URLs       []string `xml:"interface>accessURL"`
	} `xml:"capability"`
}

// readCapabilities returns the URLs of the service's endpoints by their standard IDs.
// A service that has no readable capabilities is not an error, and gives an empty map.
func (c *Client) readCapabilities(ctx context.Context) (map[string]string, error) {
	body, _, err := c.web.Read(ctx, web.Call{URL: c.baseURL + "/capabilities"})
	if err != nil {
		status := web.StatusOf(err)
		noReply := status == 0
		if noReply || web.IsTemporary(status) {
			return nil, err
		}
	}
	var document capabilities
	_ = xml.Unmarshal(body, &document) // Whatever could be read is used.

	urlByID := map[string]string{}
	for _, capability := range document.List {
		if urlByID[capability.StandardID] == "" {
			urlByID[capability.StandardID] = c.firstURLOfOwnOrigin(capability.URLs)
		}
	}
	return urlByID, nil
}

// firstURLOfOwnOrigin returns the first URL that has the origin of the base URL, or an empty string.
// Credentials are sent only to the origin that the user has named, and a service behind a reverse proxy may list another origin.
func (c *Client) firstURLOfOwnOrigin(urls []string) string {
	for _, text := range urls {
		parsed, err := url.Parse(strings.TrimSpace(text))
		if err == nil && web.SameOrigin(c.baseURL, parsed) {
			return strings.TrimSuffix(parsed.String(), "/")
		}
	}
	return ""
}

// nodeURI returns the URI of a node, which need not exist.
// If the service's authority is not known yet, it first reads the node or its nearest existing parent, whose URI has the authority.
func (c *Client) nodeURI(ctx context.Context, path vos.Path) (string, error) {
	info, err := c.serviceInfo(ctx)
	if err != nil {
		return "", err
	}
	if info.authority != "" {
		return path.URI(info.authority), nil
	}

	if _, _, err := nearestExisting(ctx, c, path); err != nil {
		return "", err
	}
	info, err = c.serviceInfo(ctx)
	if err != nil {
		return "", err
	}
	return path.URI(info.authority), nil
}

// learnAuthority records the authority of a URI that the service has given. serviceInfo must have succeeded before.
func (c *Client) learnAuthority(uri string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.info.authority, _, _ = strings.Cut(strings.TrimPrefix(uri, vos.Scheme), "/")
}

// callXML sends request as XML, and decodes the answer into reply. Either request or reply may be nil, and is then left out.
func (c *Client) callXML(ctx context.Context, method, address string, request, reply any) error {
	call := web.Call{Method: method, URL: address, Header: []string{"Accept", "text/xml"}}
	if request != nil {
		encoded, err := xml.Marshal(request)
		if err != nil {
			return retry.Final(err)
		}
		call.Body = web.BytesBody(encoded)
		call.Header = append(call.Header, "Content-Type", "text/xml")
	}

	body, _, err := c.web.Read(ctx, call)
	if err != nil {
		return asFault(err)
	}
	// A service may answer a PUT with no document.
	if reply == nil || (method == http.MethodPut && len(body) == 0) {
		return nil
	}
	if err := vos.Decode(body, reply); err != nil {
		return retry.Final(fmt.Errorf("the reply is not that of a VOSpace: %w", err))
	}
	return nil
}

// faultsByStatus has the faults that callers act on, by their HTTP status.
// If a reply names no fault that is listed for its status, the first fault in that list is assumed.
var faultsByStatus = map[int][]vos.FaultName{
	http.StatusNotFound: {vos.NodeNotFound, vos.ContainerNotFound},
	http.StatusConflict: {vos.DuplicateNode, vos.NodeBusy},
}

// asFault turns a failed reply into the VOSpace fault that it stands for. It returns any other error, and nil, unchanged.
func asFault(err error) error {
	reply, isReply := errors.AsType[*web.StatusError](err)
	if !isReply {
		return err
	}

	name, detail, _ := vos.SplitFault(reply.Body)
	expected := faultsByStatus[reply.Status]
	switch {
	case slices.Contains(expected, name), name == vos.QuotaExceeded, name == vos.PermissionDenied:
		return retry.Final(name.New("%s", detail))
	case len(expected) > 0:
		return retry.Final(expected[0].New("%v", reply))
	case reply.Status == http.StatusPreconditionFailed:
		// This status means that an upload's bytes did not match their checksum. They may have been damaged on the way,
		// so another try may succeed. Unlike err, reply is not marked as final.
		return reply
	default:
		return err
	}
}

// ignoreMissing returns nil if err says that a node does not exist, and otherwise err.
func ignoreMissing(err error) error {
	if vos.IsNotFound(err) {
		return nil
	}
	return err
}
