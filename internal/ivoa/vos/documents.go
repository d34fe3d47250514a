package vos

import (
	"encoding/xml"
	"strings"

	"github.com/execplan/execplan/internal/base/xmldoc"
)

// The standards of a service's endpoints. The last two are CADC's, whose client needs them.
const (
	NodesID      = "ivo://ivoa.net/std/VOSpace/v2.0#nodes"
	TransfersID  = "ivo://ivoa.net/std/VOSpace/v2.0#transfers"
	OldSyncID    = "ivo://ivoa.net/std/VOSpace/v2.0#sync"
	SyncID       = "ivo://ivoa.net/std/VOSpace#sync-2.1"
	ProtocolsID  = "ivo://ivoa.net/std/VOSpace/v2.0#protocols"
	ViewsID      = "ivo://ivoa.net/std/VOSpace/v2.0#views"
	PropertiesID = "ivo://ivoa.net/std/VOSpace/v2.0#properties"
	FilesID      = "ivo://ivoa.net/std/VOSpace#files-proto"
	DeleteID     = "ivo://ivoa.net/std/VOSpace#recursive-delete-proto"
)

const core = "ivo://ivoa.net/vospace/core#"

// The standard's properties, protocols and views that we use.
const (
	Length         = core + "length"
	MD5            = core + "MD5"
	Date           = core + "date"
	Born           = core + "btime"
	Changed        = core + "ctime"
	Modified       = core + "mtime"
	Creator        = core + "creator"
	Quota          = core + "quota"
	AvailableSpace = core + "availableSpace"

	HTTPGet  = core + "httpget"
	HTTPSGet = core + "httpsget"
	HTTPPut  = core + "httpput"
	HTTPSPut = core + "httpsput"

	AnyView     = core + "anyview"
	DefaultView = core + "defaultview"
	BinaryView  = core + "binaryview"
)

// PutParts is our protocol for an upload that is too large for one call. The reply has it once for each
// part, in order, with that part's Length. It is offered only if the request has the file's Length and MD5.
const PutParts = "urn:execplan:vospace:httpput-parts"

// The directions of a transfer of bytes. That of a move or a copy is a node's URI.
const (
	Push  = "pushToVoSpace"
	Pull  = "pullFromVoSpace"
	Fetch = "pullToVoSpace"
)

// Type is the kind of a node.
type Type string

// The types that our service has.
const (
	Plain        Type = "vos:Node"
	Data         Type = "vos:DataNode"
	Unstructured Type = "vos:UnstructuredDataNode"
	Container    Type = "vos:ContainerNode"
	Link         Type = "vos:LinkNode"
)

// Root goes on the top element. The prefixes are spelled out because some clients match them as text.
type Root struct {
	VOS     string `xml:"xmlns:vos,attr,omitempty"`
	XSI     string `xml:"xmlns:xsi,attr,omitempty"`
	Version string `xml:"version,attr,omitempty"`
}

// Top is the Root of what we write.
var Top = Root{"http://www.ivoa.net/xml/VOSpace/v2.0", "http://www.w3.org/2001/XMLSchema-instance", "2.1"}

// Node is a node document, or one of its children.
type Node struct {
	XMLName xml.Name `xml:"vos:node"`
	Root
	Type       Type        `xml:"xsi:type,attr"`
	URI        string      `xml:"uri,attr"`
	Busy       bool        `xml:"busy,attr,omitempty"`
	Properties *Properties `xml:"vos:properties"`
	Target     string      `xml:"vos:target,omitempty"`
	Accepts    *List       `xml:"vos:accepts"`
	Provides   *List       `xml:"vos:provides"`
	Children   *Children   `xml:"vos:nodes"`
}

// Children are those of a container.
type Children struct {
	List []Node `xml:"vos:node"`
}

// Properties are those of a node.
type Properties struct {
	List []Property `xml:"vos:property"`
}

// Property is a value with a URI for a name. So is a parameter. A Nil one asks for its removal.
type Property struct {
	URI      string `xml:"uri,attr"`
	ReadOnly bool   `xml:"readOnly,attr,omitempty"`
	Nil      bool   `xml:"xsi:nil,attr,omitempty"`
	Value    string `xml:",chardata"`
}

// Find returns the value of one of some properties, or nothing.
func Find(properties []Property, uri string) string {
	for _, p := range properties {
		if p.URI == uri {
			return strings.TrimSpace(p.Value)
		}
	}
	return ""
}

// All returns the node's properties.
func (n Node) All() []Property {
	if n.Properties == nil {
		return nil
	}
	return n.Properties.List
}

// List names things of one kind.
type List struct {
	Views      []Property `xml:"vos:view"`
	Protocols  []Property `xml:"vos:protocol"`
	Properties []Property `xml:"vos:property"`
}

// Support is a document that says which protocols, views or properties a service has.
type Support struct {
	XMLName xml.Name
	Root
	Accepts  List  `xml:"vos:accepts"`
	Provides List  `xml:"vos:provides"`
	Contains *List `xml:"vos:contains"`
}

// Transfer asks for a transfer, or gives its details.
type Transfer struct {
	XMLName xml.Name `xml:"vos:transfer"`
	Root
	Target    string     `xml:"vos:target"`
	Direction string     `xml:"vos:direction"`
	View      *View      `xml:"vos:view"`
	Protocols []Protocol `xml:"vos:protocol"`
	KeepBytes *bool      `xml:"vos:keepBytes"`
	Params    []Property `xml:"vos:param"`
}

// View is the form in which bytes are wanted.
type View struct {
	URI string `xml:"uri,attr"`
}

// Protocol is a way to move the bytes, and in a reply where.
type Protocol struct {
	URI      string     `xml:"uri,attr"`
	Endpoint string     `xml:"vos:endpoint,omitempty"`
	Params   []Property `xml:"vos:param"`
}

// Address returns its endpoint, without the space that a document may have around that.
func (p Protocol) Address() string { return strings.TrimSpace(p.Endpoint) }

// Decode reads a document into one of this package's types, whatever its prefixes and its encoding.
func Decode(data []byte, v any) error {
	return xml.NewTokenDecoder(ourPrefixes{xmldoc.NewDecoder(data)}).Decode(v)
}

// ourPrefixes renames what it reads to the names that we write, so that one set of types serves for both.
type ourPrefixes struct{ source *xml.Decoder }

func (p ourPrefixes) Token() (xml.Token, error) {
	token, err := p.source.Token()
	switch t := token.(type) {
	case xml.StartElement:
		renamed := xml.StartElement{Name: xml.Name{Local: "vos:" + t.Name.Local}}
		for _, a := range t.Attr {
			switch name := a.Name.Local; {
			case a.Name.Space == "xmlns", name == "xmlns":
			case name == "type":
				renamed.Attr = append(renamed.Attr, xml.Attr{Name: xml.Name{Local: "xsi:type"}, Value: "vos:" + a.Value[strings.Index(a.Value, ":")+1:]})
			case name == "nil":
				renamed.Attr = append(renamed.Attr, xml.Attr{Name: xml.Name{Local: "xsi:nil"}, Value: a.Value})
			default:
				renamed.Attr = append(renamed.Attr, xml.Attr{Name: xml.Name{Local: name}, Value: a.Value})
			}
		}
		return renamed, err
	case xml.EndElement:
		return xml.EndElement{Name: xml.Name{Local: "vos:" + t.Name.Local}}, err
	}
	return token, err
}
