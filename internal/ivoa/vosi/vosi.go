// Package vosi writes the availability and capabilities documents of IVOA VOSI.
// VOSI, the Virtual Observatory Support Interfaces, is how any service says whether it works and which standards it implements.
package vosi

import (
	"encoding/xml"
	"time"
)

// The IDs under which a capabilities document lists VOSI's own endpoints.
const (
	AvailabilityID = "ivo://ivoa.net/std/VOSI#availability"
	CapabilitiesID = "ivo://ivoa.net/std/VOSI#capabilities"
)

// Availability is the document that says whether a service works.
type Availability struct {
	XMLName   xml.Name   `xml:"http://www.ivoa.net/xml/VOSIAvailability/v1.0 availability"`
	Available bool       `xml:"available"`
	UpSince   *time.Time `xml:"upSince"`
	Notes     []string   `xml:"note"`
}

// Capabilities is the document that lists the standards that a service implements. Only its root element is in a namespace.
type Capabilities struct {
	XMLName xml.Name `xml:"vosi:capabilities"`
	// VOSI, VS and XSI declare the namespace prefixes "vosi", "vs" and "xsi".
	VOSI string       `xml:"xmlns:vosi,attr"`
	VS   string       `xml:"xmlns:vs,attr"`
	XSI  string       `xml:"xmlns:xsi,attr"`
	List []capability `xml:"capability"`
}

// capability is one standard that the service implements.
type capability struct {
	StandardID string          `xml:"standardID,attr"`
	Interfaces []httpInterface `xml:"interface"`
}

// httpInterface is one way to call a capability: a URL, and at most one way to sign in.
type httpInterface struct {
	Type      string          `xml:"xsi:type,attr"`
	Role      string          `xml:"role,attr"`
	AccessURL accessURL       `xml:"accessURL"`
	Security  *securityMethod `xml:"securityMethod"`
}

type accessURL struct {
	Use Use    `xml:"use,attr"`
	URL string `xml:",chardata"`
}

// securityMethod is a way to sign in, named by the identifier of its standard, such as ivo://ivoa.net/sso#BasicAA.
type securityMethod struct {
	StandardID string `xml:"standardID,attr"`
}

// Use says how a client uses the URL of a capability.
type Use string

const (
	// Full means that the URL is called as it is.
	Full Use = "full"
	// Base means that the client appends more to the URL.
	Base Use = "base"
)

// NoSecurityMethod stands for an interface that names no way to sign in.
const NoSecurityMethod = ""

// NewCapabilities returns a document that lists nothing yet.
func NewCapabilities() *Capabilities {
	return &Capabilities{
		VOSI: "http://www.ivoa.net/xml/VOSICapabilities/v1.0",
		VS:   "http://www.ivoa.net/xml/VODataService/v1.1",
		XSI:  "http://www.w3.org/2001/XMLSchema-instance",
	}
}

// Add lists one standard and the URL at which it is served, with an interface for each security method.
// If no method is given, there is one interface, with NoSecurityMethod.
func (c *Capabilities) Add(standardID, url string, use Use, securityMethods ...string) {
	if len(securityMethods) == 0 {
		securityMethods = []string{NoSecurityMethod}
	}

	added := capability{StandardID: standardID}
	for _, method := range securityMethods {
		// "vs:ParamHTTP" is an interface that is called over HTTP with parameters. The role "std" says that the standard defines it.
		entry := httpInterface{Type: "vs:ParamHTTP", Role: "std", AccessURL: accessURL{Use: use, URL: url}}
		if method != NoSecurityMethod {
			entry.Security = &securityMethod{StandardID: method}
		}
		added.Interfaces = append(added.Interfaces, entry)
	}
	c.List = append(c.List, added)
}
