package vospaceapi

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// detail is how much of a node its document shows.
type detail string

// The values of the parameter DETAIL.
const (
	minDetail        detail = "min"        // No properties and no views.
	propertiesDetail detail = "properties" // Properties, but no views.
	maxDetail        detail = "max"        // Properties, and a data node's views: the formats in which it can be uploaded and downloaded.
)

// nodeQuery is the parameters of a call that reads a node.
type nodeQuery struct {
	detail detail
	// limit is the most children to list. Zero asks for just the node, so the usage of a user's area is left out too.
	limit int
	// firstChild is the URI of the child with which the listing starts. If it is empty, the listing starts at the beginning.
	firstChild string
}

func readNodeQuery(c *httpapi.Call) (nodeQuery, error) {
	params, err := readParams(c, nil)
	if err != nil {
		return nodeQuery{}, err
	}

	limit := math.MaxInt32
	if text := params.Get("LIMIT"); text != "" {
		limit, err = strconv.Atoi(text)
		valid := err == nil && limit >= 0
		if !valid {
			return nodeQuery{}, vos.InvalidArgument.New("limit %s is not a whole number", fault.Quote(text))
		}
	}

	level := cmp.Or(detail(strings.ToLower(params.Get("DETAIL"))), maxDetail)
	if level != minDetail && level != propertiesDetail && level != maxDetail {
		return nodeQuery{}, vos.InvalidArgument.New("detail %s is not min, properties or max", fault.Quote(string(level)))
	}
	if params.Has("SORT") || strings.EqualFold(params.Get("ORDER"), "desc") {
		return nodeQuery{}, vos.OperationNotSupported.New("children are listed only in the order of their names")
	}
	return nodeQuery{detail: level, limit: limit, firstChild: params.Get("URI")}, nil
}

// findNode returns the node that the URL names.
func (s *Service) findNode(c *httpapi.Call, who caller) (tree.Node, error) {
	path, err := nodePath(c)
	if err != nil {
		return tree.Node{}, err
	}
	return s.Space.Stat(c.Context(), who.user, path)
}

// getNode sends the document of a node. The document of a container lists its children.
func (s *Service) getNode(c *httpapi.Call, who caller) error {
	query, err := readNodeQuery(c)
	if err != nil {
		return err
	}
	node, err := s.findNode(c, who)
	if err != nil {
		return err
	}

	doc := s.nodeDocument(node, who.user.Owner, query.detail)
	isUsersArea := len(node.Path) == 1 // A user's area is that user's top container, directly under the root.
	if isUsersArea && query.detail != minDetail && query.limit > 0 {
		usage, err := s.usageProperties(c.Context(), who.user)
		if err != nil {
			return err
		}
		doc.Properties.List = append(doc.Properties.List, usage...)
	}

	if node.Type == vos.ContainerNode && query.limit > 0 {
		children, err := s.listChildren(c.Context(), who.user, node, query)
		if err != nil {
			return err
		}
		// A listing never shows the views of the children.
		childDetail := query.detail
		if childDetail == maxDetail {
			childDetail = propertiesDetail
		}
		for _, child := range children {
			doc.Children.List = append(doc.Children.List, s.nodeDocument(child, who.user.Owner, childDetail))
		}
	}

	doc.Root = vos.DefaultRoot
	return replyXML(c, doc)
}

// nodeDocument returns the document of a node, without any children.
func (s *Service) nodeDocument(node tree.Node, owner string, level detail) vos.Node {
	doc := vos.Node{
		Type:   node.Type,
		URI:    node.Path.URI(s.Authority),
		Target: node.Target,
		Busy:   node.UploadID != "",
	}
	if node.Type == vos.ContainerNode {
		doc.Children = &vos.Children{}
	}
	if level != minDetail {
		doc.Properties = &vos.Properties{List: nodeProperties(node, owner)}
	}
	if level == maxDetail && node.IsData() {
		doc.Accepts = &acceptedViews
		doc.Provides = &providedViews
	}
	return doc
}

// nodeProperties returns the properties that the service keeps for a node, and then those that the user has set.
func nodeProperties(node tree.Node, owner string) []vos.Property {
	properties := []vos.Property{
		readOnly(vos.Creator, owner),
		readOnly(vos.Date, formatTime(node.Modified)),
		readOnly(vos.CreationTime, formatTime(node.Created)),
		readOnly(vos.ModificationTime, formatTime(node.Modified)),
	}
	if node.IsData() && !node.Placeholder {
		properties = append(properties, readOnlyBytes(vos.Length, node.Size))
	}
	if node.MD5 != "" {
		properties = append(properties, readOnly(vos.MD5, node.MD5))
	}
	for _, uri := range slices.Sorted(maps.Keys(node.Properties)) {
		properties = append(properties, vos.Property{URI: uri, Value: node.Properties[uri]})
	}
	return properties
}

// usageProperties returns the properties of a user's area that say how much of the quota is used.
func (s *Service) usageProperties(ctx context.Context, user tree.User) ([]vos.Property, error) {
	used, err := s.Space.Used(ctx, user.Owner)
	if err != nil {
		return nil, err
	}

	properties := []vos.Property{readOnlyBytes(vos.Length, used)}
	if user.Quota < quota.NoStorageLimit {
		available := max(user.Quota-used, 0)
		properties = append(properties, readOnlyBytes(vos.Quota, user.Quota), readOnlyBytes(vos.AvailableSpace, available))
	}
	return properties, nil
}

func readOnly(uri, value string) vos.Property {
	return vos.Property{URI: uri, Value: value, ReadOnly: true}
}

func readOnlyBytes(uri string, bytes int64) vos.Property {
	return readOnly(uri, strconv.FormatInt(bytes, 10))
}

// formatTime writes the time of a property. A node that has no stored times, such as the root, shows the start of 1970.
func formatTime(t time.Time) string {
	if t.IsZero() {
		t = time.Unix(0, 0)
	}
	return t.UTC().Format("2006-01-02T15:04:05.000")
}

// childrenPerRead is how many children one read of the store asks for.
const childrenPerRead = 1000

// listChildren returns the children that a query asks for. As the standard says, the listing starts with the child
// that the query names. If that child has been deleted, the listing starts with the next.
func (s *Service) listChildren(ctx context.Context, user tree.User, parent tree.Node, query nodeQuery) ([]tree.Node, error) {
	start, err := vos.Parse(query.firstChild)
	if err != nil {
		return nil, err
	}

	var children []tree.Node
	if len(start) > 0 {
		first, err := s.Space.Stat(ctx, user, parent.Path.Join(start.Name()))
		if err != nil && !vos.IsNotFound(err) {
			return nil, err
		}
		if err == nil {
			children = append(children, first)
		}
	}

	// When CADC's client sets no limit, it assumes that the listing is complete. So a listing is cut only when the reply is full.
	after := start.Name()
	bytesLeft := s.MaxListingBytes
	for len(children) < query.limit {
		batch, err := s.Space.Children(ctx, user, parent, after, min(query.limit-len(children), childrenPerRead))
		if err != nil {
			return nil, err
		}
		for _, child := range batch {
			bytesLeft -= maxListedBytes(child, user.Owner)
			if bytesLeft < 0 {
				return children, nil
			}
			children = append(children, child)
			after = child.Path.Name()
		}
		if len(batch) < childrenPerRead {
			break
		}
	}
	return children, nil
}

// maxListedBytes returns an upper bound on the size of a child in a listing.
func maxListedBytes(child tree.Node, owner string) int {
	const (
		nodeMarkupBytes     = 850 // This is for the node's elements and the properties that the service keeps.
		propertyMarkupBytes = 50
		maxEscapedBytes     = 5 // XML writes one byte of text as at most this many, as in "&amp;".
	)
	textBytes := len(owner) + int(child.PropertyBytes())
	return nodeMarkupBytes + len(child.Path.Escaped()) + maxEscapedBytes*textBytes + propertyMarkupBytes*len(child.Properties)
}
