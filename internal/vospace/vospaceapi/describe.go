package vospaceapi

import (
	"encoding/xml"
	"net/http"
	"slices"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/ivoa/vosi"
)

func (s *Service) capabilities(c *call) error {
	doc := vosi.NewCapabilities()
	doc.Add(vosi.CapabilitiesID, c.Base+"/capabilities", vosi.Full)
	doc.Add(vosi.AvailabilityID, c.Base+"/availability", vosi.Full)
	doc.Add(vos.ProtocolsID, c.Base+"/protocols", vosi.Full)
	doc.Add(vos.ViewsID, c.Base+"/views", vosi.Full)
	doc.Add(vos.PropertiesID, c.Base+"/properties", vosi.Full)
	// Each also has an interface with no method, which is the one that CADC's client takes for any token.
	methods := slices.Concat([]string{""}, c.SecurityMethods)
	doc.Add(vos.NodesID, c.Base+"/nodes", vosi.Base, methods...)
	doc.Add(vos.FilesID, c.Base+"/files", vosi.Base, methods...)
	doc.Add(vos.TransfersID, c.Base+"/transfers", vosi.Full, methods...)
	doc.Add(vos.OldSyncID, c.Base+"/synctrans", vosi.Full, methods...)
	doc.Add(vos.SyncID, c.Base+"/synctrans", vosi.Full, methods...)
	doc.Add(vos.DeleteID, c.Base+"/async-delete", vosi.Full, methods...)
	return c.reply(http.StatusOK, doc)
}

func (s *Service) availability(c *call) error {
	if _, err := s.Space.Used(c.Context(), "check"); err != nil {
		s.Log.ErrorContext(c.Context(), "the store does not answer", "error", err)
		return c.reply(http.StatusOK, vosi.Availability{Notes: []string{"the store does not answer"}})
	}
	return c.reply(http.StatusOK, vosi.Availability{Available: true})
}

func uris(all ...string) (list []vos.Property) {
	for _, uri := range all {
		list = append(list, vos.Property{URI: uri})
	}
	return list
}

var (
	acceptedViews = vos.List{Views: uris(vos.AnyView)}
	providedViews = vos.List{Views: uris(vos.DefaultView, vos.BinaryView)}
	// ourProperties are those that the service keeps, and nobody sets.
	ourProperties = []string{vos.Length, vos.MD5, vos.Date, vos.Born, vos.Changed, vos.Modified, vos.Creator, vos.Quota, vos.AvailableSpace}
)

func (c *call) support(name string, doc vos.Support) error {
	doc.XMLName, doc.Root = xml.Name{Local: "vos:" + name}, vos.Top
	return c.reply(http.StatusOK, doc)
}

// protocols accepts those with which the service itself calls another.
func (s *Service) protocols(c *call) error {
	support := vos.Support{Provides: vos.List{Protocols: uris(vos.HTTPGet, vos.HTTPSGet, vos.HTTPPut, vos.HTTPSPut)}}
	if s.Outside != nil {
		support.Accepts.Protocols = uris(vos.HTTPGet, vos.HTTPSGet)
	}
	return c.support("protocols", support)
}

func (*Service) views(c *call) error {
	return c.support("views", vos.Support{Accepts: acceptedViews, Provides: providedViews})
}

// properties lists no user's own, which are nobody else's business. Any property is accepted, and kept as text.
func (*Service) properties(c *call) error {
	ours := vos.List{Properties: uris(slices.DeleteFunc(slices.Clone(ourProperties), func(uri string) bool { return uri == vos.Changed })...)} // which is not kept
	return c.support("properties", vos.Support{Provides: ours, Contains: &ours})
}
