package vospaceapi

import (
	"encoding/xml"
	"slices"

	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/ivoa/vosi"
)

// This file has the routes with which the service describes itself. They use these terms of VOSpace:
//
//   - A view is a format in which a file's bytes are uploaded or downloaded. A service may convert between views. This one never does.
//   - A protocol is a way to move the bytes, such as HTTP GET.
//   - A property is a named value on a node, such as the node's length.
//
// Each view, protocol and property is named by a URI.

var (
	// acceptedViews are the formats that an upload may have. vos.AnyView stands for every format.
	acceptedViews = vos.List{Views: uriList(vos.AnyView)}
	// providedViews are the formats that a download may ask for. vos.DefaultView leaves the choice to the service,
	// and vos.BinaryView asks for the bytes as they were stored. Here both give the stored bytes.
	providedViews = vos.List{Views: uriList(vos.DefaultView, vos.BinaryView)}

	// readOnlyProperties are the properties that only the service may set.
	readOnlyProperties = []string{
		vos.Length, vos.MD5, vos.Date, vos.CreationTime, vos.MetadataChangeTime, vos.ModificationTime,
		vos.Creator, vos.Quota, vos.AvailableSpace,
	}
)

// uriList returns the items of a vos.List, one for each URI. An item has the type vos.Property even if it names a view
// or a protocol, because all three are written as an XML element with the attribute "uri".
func uriList(uris ...string) []vos.Property {
	var list []vos.Property
	for _, uri := range uris {
		list = append(list, vos.Property{URI: uri})
	}
	return list
}

// getCapabilities sends the VOSI capabilities document. A capability pairs the standard ID of a feature with the URL
// that serves the feature here. The document has an "interface" for each way to sign in at that URL.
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

// probeOwner is an arbitrary name, whose usage getAvailability reads only to see whether the read fails.
// No such user has to exist: the usage of an unknown user is zero, and not an error.
const probeOwner = "check"

// getAvailability sends the VOSI availability document, which says whether the service works. It works if the store answers a read.
func (s *Service) getAvailability(c *httpapi.Call, _ caller) error {
	if _, err := s.Space.Used(c.Context(), probeOwner); err != nil {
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

// getProperties sends the standard's three lists of properties:
//
//   - Provides has the properties that the service sets itself.
//   - Accepts has the properties that a client may set and that the service understands. It is empty here,
//     because the service keeps any other property as text, and gives it no meaning.
//   - Contains has the properties that are in use on any node. Here it only repeats Provides,
//     because the properties that a user has set are private.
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
