package vos

import (
	"encoding/xml"
	"strings"
)

// NodeType is the kind of a node.
type NodeType string

// These are the types of node that execplan's service has.
const (
	PlainNode            NodeType = "vos:Node"                 // The base type, which has only properties.
	DataNode             NodeType = "vos:DataNode"             // A file.
	UnstructuredDataNode NodeType = "vos:UnstructuredDataNode" // A file whose bytes the service does not interpret.
	ContainerNode        NodeType = "vos:ContainerNode"        // A folder.
	LinkNode             NodeType = "vos:LinkNode"             // A link to another URI.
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
	Busy       bool        `xml:"busy,attr,omitempty"` // The node's data is not available, as during an upload.
	Properties *Properties `xml:"vos:properties"`
	// Target is where a link leads.
	Target string `xml:"vos:target,omitempty"`
	// Accepts and Provides list the views (data formats; see View) in which the node can be written and read.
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
	// Accepts lists what the service takes from others: the views in which data may be uploaded, the properties that
	// a client may set, or the protocols that the service can use as a client of another server.
	Accepts List `xml:"vos:accepts"`
	// Provides lists what the service itself supplies: the views in which data may be downloaded, the properties that
	// the service sets, or the protocols that it serves.
	Provides List `xml:"vos:provides"`
	// Contains lists the properties that are in use on nodes of the service. It is nil for protocols and for views.
	Contains *List `xml:"vos:contains"`
}

// Transfer is a request for a transfer, or the service's reply with its details.
type Transfer struct {
	XMLName xml.Name `xml:"vos:transfer"`
	Root
	// Target is the URI of the node whose bytes are transferred, or which is moved or copied.
	Target string `xml:"vos:target"`
	// Direction is a constant such as PushToVOSpace, or else the URI of the destination of a move or a copy.
	Direction string     `xml:"vos:direction"`
	View      *View      `xml:"vos:view"`
	Protocols []Protocol `xml:"vos:protocol"`
	// KeepBytes is true for a copy, and false for a move. It is nil if the document does not say.
	KeepBytes *bool      `xml:"vos:keepBytes"`
	Params    []Property `xml:"vos:param"`
}

// View is VOSpace's word for a data format, named by a URI. A transfer names the view in which it wants a node's data,
// because the standard lets a service convert data, such as a table, to another format. execplan's service converts nothing.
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
