// Package vosi writes the availability and capabilities documents of IVOA VOSI.
package vosi

import (
	"encoding/xml"
	"time"
)

// The standards of VOSI's own endpoints.
const (
	AvailabilityID = "ivo://ivoa.net/std/VOSI#availability"
	CapabilitiesID = "ivo://ivoa.net/std/VOSI#capabilities"
)

// Availability says whether a service works.
type Availability struct {
	XMLName   xml.Name   `xml:"http://www.ivoa.net/xml/VOSIAvailability/v1.0 availability"`
	Available bool       `xml:"available"`
	UpSince   *time.Time `xml:"upSince"`
	Notes     []string   `xml:"note"`
}

// Capabilities lists what a service offers. Only its root element is in a namespace.
type Capabilities struct {
	XMLName xml.Name     `xml:"vosi:capabilities"`
	VOSI    string       `xml:"xmlns:vosi,attr"`
	VS      string       `xml:"xmlns:vs,attr"`
	XSI     string       `xml:"xmlns:xsi,attr"`
	List    []capability `xml:"capability"`
}

type capability struct {
	StandardID string `xml:"standardID,attr"`
	Interfaces []way  `xml:"interface"`
}

type way struct {
	Type      string `xml:"xsi:type,attr"`
	Role      string `xml:"role,attr"`
	AccessURL struct {
		Use string `xml:"use,attr"`
		URL string `xml:",chardata"`
	} `xml:"accessURL"`
	Security *securityMethod `xml:"securityMethod"`
}

type securityMethod struct {
	StandardID string `xml:"standardID,attr"`
}

// NewCapabilities returns an empty list.
func NewCapabilities() *Capabilities {
	return &Capabilities{
		VOSI: "http://www.ivoa.net/xml/VOSICapabilities/v1.0",
		VS:   "http://www.ivoa.net/xml/VODataService/v1.1",
		XSI:  "http://www.w3.org/2001/XMLSchema-instance",
	}
}

// Use says whether a URL is called as it is, or has more appended.
type Use string

// The uses of a URL.
const (
	Full Use = "full"
	Base Use = "base"
)

// Add lists one standard and where it is served, with an interface for each way to sign in. An empty one is none.
func (c *Capabilities) Add(standardID, url string, use Use, securityMethods ...string) {
	entry, w := capability{StandardID: standardID}, way{Type: "vs:ParamHTTP", Role: "std"}
	w.AccessURL.Use, w.AccessURL.URL = string(use), url
	for _, id := range securityMethods {
		if w.Security = nil; id != "" {
			w.Security = &securityMethod{id}
		}
		entry.Interfaces = append(entry.Interfaces, w)
	}
	if len(securityMethods) == 0 {
		entry.Interfaces = []way{w}
	}
	c.List = append(c.List, entry)
}
