package vospaceapi

import (
	"encoding/xml"
	"slices"

	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/ivoa/vosi"
)

var (
	acceptedViews = vos.List{Views: uriList(vos.AnyView)}
	providedViews = vos.List{Views: uriList(vos.DefaultView, vos.BinaryView)}

	// readOnlyProperties are the properties that only the service may set.
	readOnlyProperties = []string{
		vos.Length, vos.MD5, vos.Date, vos.CreationTime, vos.MetadataChangeTime, vos.ModificationTime,
		vos.Creator, vos.Quota, vos.AvailableSpace,
	}
)

// uriList returns elements that have just a URI each, as a list of views, protocols or properties does.
func uriList(uris ...string) []vos.Property {
	var list []vos.Property
	for _, uri := range uris {
		list = append(list, vos.Property{URI: uri})
	}
	return list
}

func getCapabilities(c *httpapi.Call, who caller) error {
	doc := vosi.NewCapabilities()
	doc.Add(vosi.CapabilitiesID, who.rootURL+"/capabilities", vosi.Full)
	doc.Add(vosi.AvailabilityID, who.rootURL+"/availability", vosi.Full)
	doc.Add(vos.ProtocolsID, who.rootURL+"/protocols", vosi.Full)
	doc.Add(vos.ViewsID, who.rootURL+"/views", vosi.Full)
	doc.Add(vos.PropertiesID, who.rootURL+"/properties", vosi.Full)

	// The capabilities below need a sign-in. Each still lists an interface without a security method,
	// because CADC's client uses that interface whenever it has a token.
	methods := []string{vosi.NoSecurityMethod}
	if who.securityMethods != nil {
		methods = append(methods, who.securityMethods()...)
	}
	doc.Add(vos.NodesID, who.rootURL+"/nodes", vosi.Base, methods...)
	doc.Add(vos.FilesID, who.rootURL+"/files", vosi.Base, methods...)
	doc.Add(vos.TransfersID, who.rootURL+"/transfers", vosi.Full, methods...)
	doc.Add(vos.OldSyncID, who.rootURL+"/synctrans", vosi.Full, methods...)
	doc.Add(vos.SyncID, who.rootURL+"/synctrans", vosi.Full, methods...)
	doc.Add(vos.DeleteID, who.rootURL+"/async-delete", vosi.Full, methods...)
	return replyXML(c, doc)
}

func (s *Service) getAvailability(c *httpapi.Call, _ caller) error {
	// Any read shows whether the store answers. There need not be a user of this name.
	if _, err := s.Space.Used(c.Context(), "check"); err != nil {
		s.Log.ErrorContext(c.Context(), "the store does not answer", "error", err)
		return replyXML(c, vosi.Availability{Notes: []string{"the store does not answer"}})
	}
	return replyXML(c, vosi.Availability{Available: true})
}

// getProtocols sends the protocols that the service "provides" as a server, and that it "accepts" as a client of other servers.
func (s *Service) getProtocols(c *httpapi.Call, _ caller) error {
	var support vos.Support
	support.Provides.Protocols = uriList(vos.HTTPGet, vos.HTTPSGet, vos.HTTPPut, vos.HTTPSPut)
	if s.Fetcher != nil {
		support.Accepts.Protocols = uriList(vos.HTTPGet, vos.HTTPSGet)
	}
	return replyWithSupport(c, "protocols", support)
}

func getViews(c *httpapi.Call, _ caller) error {
	return replyWithSupport(c, "views", vos.Support{Accepts: acceptedViews, Provides: providedViews})
}

// getProperties sends the properties that the service provides. It accepts any other property and keeps it as text,
// but does not list those, because one user's properties are private.
func getProperties(c *httpapi.Call, _ caller) error {
	// vos.MetadataChangeTime is read-only, but the service does not keep it.
	kept := slices.DeleteFunc(slices.Clone(readOnlyProperties), func(uri string) bool { return uri == vos.MetadataChangeTime })
	provided := vos.List{Properties: uriList(kept...)}
	return replyWithSupport(c, "properties", vos.Support{Provides: provided, Contains: &provided})
}

// replyWithSupport sends a list of what the service supports, under a root element of the given name.
func replyWithSupport(c *httpapi.Call, element string, doc vos.Support) error {
	doc.XMLName = xml.Name{Local: "vos:" + element}
	doc.Root = vos.DefaultRoot
	return replyXML(c, doc)
}
