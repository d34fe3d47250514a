package vos

import (
	"encoding/xml"
	"strings"
)

// NodeType is the kind of a node.
type NodeType string

// These are the types of node that execplan's service has.
const (
	PlainNode            NodeType = "vos:Node"
	DataNode             NodeType = "vos:DataNode"
	UnstructuredDataNode NodeType = "vos:UnstructuredDataNode"
	ContainerNode        NodeType = "vos:ContainerNode"
	LinkNode             NodeType = "vos:LinkNode"
)

// Root holds the attributes that only the top element of a document has.
// The types of this package spell out the prefixes "vos" and "xsi", because some clients match them as text.
type Root struct {
	VOS     string `xml:"xmlns:vos,attr,omitempty"`
	XSI     string `xml:"xmlns:xsi,attr,omitempty"`
	Version string `xml:"version,attr,omitempty"`
}

// DefaultRoot holds the attributes for the top element of every document that execplan writes.
var DefaultRoot = Root{
	VOS:     "http://www.ivoa.net/xml/VOSpace/v2.0",
	XSI:     "http://www.w3.org/2001/XMLSchema-instance",
	Version: "2.1",
}

// Node describes a file, a folder or a link. It is either a whole document or a child of a folder.
// The standard calls a folder a container.
type Node struct {
	XMLName xml.Name `xml:"vos:node"`
	Root
	Type       NodeType    `xml:"xsi:type,attr"`
	URI        string      `xml:"uri,attr"`
	Busy       bool        `xml:"busy,attr,omitempty"`
	Properties *Properties `xml:"vos:properties"`
	// Target is where a link leads.
	Target string `xml:"vos:target,omitempty"`
	// Accepts and Provides list the views in which the node can be written and read.
	Accepts  *List     `xml:"vos:accepts"`
	Provides *List     `xml:"vos:provides"`
	Children *Children `xml:"vos:nodes"`
}

// AllProperties returns the node's properties, or nil if it has no element for them.
func (n Node) AllProperties() []Property {
	if n.Properties == nil {
		return nil
	}
	return n.Properties.List
}

// Children is the element that lists the nodes in a container.
type Children struct {
	List []Node `xml:"vos:node"`
}

// Properties is the element that lists the properties of a node.
type Properties struct {
	List []Property `xml:"vos:property"`
}

// Property is a value that is named by a URI. The type also serves for the parameters of a transfer and the items of a List.
type Property struct {
	URI      string `xml:"uri,attr"`
	ReadOnly bool   `xml:"readOnly,attr,omitempty"`
	// Nil, in a request, asks the service to remove the property.
	Nil   bool   `xml:"xsi:nil,attr,omitempty"`
	Value string `xml:",chardata"`
}

// PropertyValue returns the value of the property with the given URI, without surrounding white space.
// It returns "" if there is no such property.
func PropertyValue(properties []Property, uri string) string {
	for _, property := range properties {
		if property.URI == uri {
			return strings.TrimSpace(property.Value)
		}
	}
	return ""
}

// List is an element that lists the URIs of views, of protocols or of properties. Only one of its fields is used at a time.
type List struct {
	Views      []Property `xml:"vos:view"`
	Protocols  []Property `xml:"vos:protocol"`
	Properties []Property `xml:"vos:property"`
}

// Support is a document that says which protocols, views or properties a service supports. XMLName says which of the three.
type Support struct {
	XMLName xml.Name
	Root
	Accepts  List  `xml:"vos:accepts"`
	Provides List  `xml:"vos:provides"`
	Contains *List `xml:"vos:contains"`
}

// Transfer is a request for a transfer, or the service's reply with its details.
type Transfer struct {
	XMLName xml.Name `xml:"vos:transfer"`
	Root
	Target    string     `xml:"vos:target"`
	Direction string     `xml:"vos:direction"`
	View      *View      `xml:"vos:view"`
	Protocols []Protocol `xml:"vos:protocol"`
	// KeepBytes is true for a copy, and false for a move.
	KeepBytes *bool      `xml:"vos:keepBytes"`
	Params    []Property `xml:"vos:param"`
}

// View names the format in which the bytes of a node are transferred.
type View struct {
	URI string `xml:"uri,attr"`
}

// Protocol is one way to move the bytes of a transfer.
type Protocol struct {
	URI string `xml:"uri,attr"`
	// Endpoint is the URL to which the bytes go, or from which they come.
	Endpoint string     `xml:"vos:endpoint,omitempty"`
	Params   []Property `xml:"vos:param"`
}

// Address returns the endpoint, without the white space that a document may have around it.
func (p Protocol) Address() string { return strings.TrimSpace(p.Endpoint) }
