package vospaceapi

import (
	"cmp"
	"maps"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// The levels of detail.
const (
	least          = "min"
	withProperties = "properties"
	most           = "max"
)

func (s *Service) document(c *call, node tree.Node, detail string) vos.Node {
	doc := vos.Node{Type: node.Type, URI: node.Path.URI(s.Authority), Target: node.Target, Busy: node.Upload != ""}
	if node.Type == vos.Container {
		doc.Children = &vos.Children{}
	}
	if detail != least {
		doc.Properties = &vos.Properties{List: propertiesOf(node, c.Owner)}
	}
	if detail == most && node.IsData() {
		doc.Accepts, doc.Provides = &acceptedViews, &providedViews
	}
	return doc
}

func propertiesOf(node tree.Node, owner string) (all []vos.Property) {
	add := func(uri, value string) { all = append(all, vos.Property{URI: uri, Value: value, ReadOnly: true}) }
	stamp := func(t time.Time) string { return cmp.Or(t, time.Unix(0, 0)).UTC().Format("2006-01-02T15:04:05.000") }
	add(vos.Creator, owner)
	add(vos.Date, stamp(node.Modified))
	add(vos.Born, stamp(node.Created))
	add(vos.Modified, stamp(node.Modified))
	if node.IsData() && !node.Fresh {
		add(vos.Length, strconv.FormatInt(node.Size, 10))
	}
	if node.MD5 != "" {
		add(vos.MD5, node.MD5)
	}
	for _, uri := range slices.Sorted(maps.Keys(node.Properties)) {
		all = append(all, vos.Property{URI: uri, Value: node.Properties[uri]})
	}
	return all
}

func (s *Service) replyWithNode(c *call, status int, doc vos.Node) error {
	doc.Root = vos.Top
	return c.reply(status, doc)
}

func (s *Service) stat(c *call) (tree.Node, error) {
	path, err := c.path()
	if err != nil {
		return tree.Node{}, err
	}
	return s.Space.Stat(c.Context(), c.User, path)
}

func (s *Service) readNode(c *call) error {
	p, err := parameters(c, nil)
	if err != nil {
		return err
	}
	detail := cmp.Or(strings.ToLower(p.Get("DETAIL")), most)
	limit, err := strconv.Atoi(cmp.Or(p.Get("LIMIT"), strconv.Itoa(math.MaxInt32)))
	switch {
	case err != nil || limit < 0:
		return vos.InvalidArgument.New("limit %s is not a whole number", fault.Quote(p.Get("LIMIT")))
	case !slices.Contains([]string{least, withProperties, most}, detail):
		return vos.InvalidArgument.New("detail %s is not min, properties or max", fault.Quote(detail))
	case p.Has("SORT") || strings.EqualFold(p.Get("ORDER"), "desc"):
		return vos.OperationNotSupported.New("children are listed only in the order of their names")
	}
	node, err := s.stat(c)
	if err != nil {
		return err
	}

	doc := s.document(c, node, detail)
	if len(node.Path) == 1 && detail != least && limit > 0 {
		if err := s.addUsage(c, doc.Properties); err != nil {
			return err
		}
	}
	if node.Type == vos.Container && limit > 0 {
		children, err := s.page(c, node, p.Get("URI"), limit)
		if err != nil {
			return err
		}
		for _, child := range children {
			doc.Children.List = append(doc.Children.List, s.document(c, child, strings.Replace(detail, most, withProperties, 1)))
		}
	}
	return s.replyWithNode(c, http.StatusOK, doc)
}

func (s *Service) addUsage(c *call, to *vos.Properties) error {
	used, err := s.Space.Used(c.Context(), c.Owner)
	add := func(uri string, bytes int64) {
		to.List = append(to.List, vos.Property{URI: uri, Value: strconv.FormatInt(bytes, 10), ReadOnly: true})
	}
	if add(vos.Length, used); c.Quota < quota.NoStorageLimit {
		add(vos.Quota, c.Quota)
		add(vos.AvailableSpace, max(c.Quota-used, 0))
	}
	return err
}

// page returns children, starting with the one that from names, as the standard says, or with the next if that has gone.
func (s *Service) page(c *call, parent tree.Node, from string, limit int) (children []tree.Node, _ error) {
	start, err := vos.Parse(from)
	if err != nil {
		return nil, err
	}
	if len(start) > 0 {
		first, err := s.Space.Stat(c.Context(), c.User, parent.Path.Join(start.Name()))
		if err == nil {
			children = append(children, first)
		} else if !vos.Missing(err) {
			return nil, err
		}
	}
	// CADC's client takes a listing that it did not limit for the whole, so this is cut only where a reply can hold no more.
	const batch = 1000
	for after, room := start.Name(), s.LargestListing; len(children) < limit; {
		more, err := s.Space.Children(c.Context(), c.User, parent, after, min(limit-len(children), batch))
		for _, child := range more {
			if room -= listedBytes(child, c.Owner); room < 0 {
				return children, err
			}
			children, after = append(children, child), child.Path.Name()
		}
		if len(more) < batch {
			return children, err
		}
	}
	return children, nil
}

// listedBytes is above what a child takes in a listing, even if XML must escape every character of it.
func listedBytes(child tree.Node, owner string) int {
	return 850 + len(child.Path.Escaped()) + 5*(len(owner)+int(child.PropertyBytes())) + 50*len(child.Properties)
}

// readDocument reads a node document, which must be for the node that the URL names.
func (c *call) readDocument() (path vos.Path, doc vos.Node, err error) {
	if path, err = c.path(); err != nil {
		return nil, doc, err
	}
	body, err := c.body()
	if err == nil {
		err = decode(body, &doc)
	}
	if err != nil {
		return nil, doc, err
	}
	if path, err = c.Resolve(path); err != nil {
		return nil, doc, err
	}
	named, err := vos.Parse(doc.URI)
	if err == nil {
		named, err = c.Resolve(named)
	}
	if err != nil || !strings.HasPrefix(doc.URI, vos.Scheme) || !slices.Equal(named, path) {
		return nil, doc, vos.InvalidURI.New("the document's uri %s is not that of %s", fault.Quote(doc.URI), path)
	}
	return path, doc, nil
}

func (s *Service) createNode(c *call) error {
	path, doc, err := c.readDocument()
	if err != nil {
		return err
	}
	want := tree.Node{Type: doc.Type, Properties: map[string]string{}}
	switch doc.Type {
	case "", vos.Plain:
		want.Type = vos.Data
	case vos.Link:
		if want.Target = strings.TrimSpace(doc.Target); want.Target == "" {
			return vos.InvalidArgument.New("a link needs a target")
		}
	case vos.Data, vos.Unstructured, vos.Container:
	default:
		return vos.TypeNotSupported.New("%s is not a container, a link, or data that is kept as it is", fault.Quote(string(doc.Type)))
	}
	for _, property := range doc.All() {
		if !property.Nil && !slices.Contains(ourProperties, property.URI) { // a document that was read from a node has those
			want.Properties[property.URI] = property.Value
		}
	}
	node, err := s.Space.Create(c.Context(), c.User, path, want)
	if err != nil {
		return err
	}
	return s.replyWithNode(c, http.StatusCreated, s.document(c, node, most))
}

func (s *Service) setProperties(c *call) error {
	path, doc, err := c.readDocument()
	if err != nil {
		return err
	}
	node, err := s.Space.Stat(c.Context(), c.User, path)
	if err != nil {
		return err
	}
	set, remove := map[string]string{}, []string{}
	for _, property := range doc.All() {
		switch ours := slices.Contains(ourProperties, property.URI); {
		case ours && strings.TrimSpace(property.Value) != vos.Find(propertiesOf(node, c.Owner), property.URI):
			return vos.PermissionDenied.New("the property %s is read-only", property.URI)
		case ours:
		case property.Nil:
			remove = append(remove, property.URI)
		default:
			set[property.URI] = property.Value
		}
	}
	if node, err = s.Space.SetProperties(c.Context(), c.User, path, set, remove); err != nil {
		return err
	}
	return s.replyWithNode(c, http.StatusOK, s.document(c, node, most))
}

func (s *Service) deleteNode(c *call) error {
	path, err := c.path()
	if err == nil {
		err = s.Space.Delete(c.Context(), c.User, path)
	}
	if err == nil {
		c.w.WriteHeader(http.StatusNoContent)
	}
	return err
}
