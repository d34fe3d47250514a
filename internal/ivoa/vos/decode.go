package vos

import (
	"encoding/xml"
	"strings"

	"github.com/execplan/execplan/internal/base/xmldoc"
)

// Decode reads a document into one of this package's types, whatever namespace prefixes and encoding it has.
func Decode(data []byte, target any) error {
	tokens := prefixRewriter{source: xmldoc.NewDecoder(data)}
	return xml.NewTokenDecoder(tokens).Decode(target)
}

// prefixRewriter is an xml.TokenReader that gives every name the prefix that execplan writes.
// So the same struct tags serve for reading and for writing.
type prefixRewriter struct {
	source *xml.Decoder
}

func (p prefixRewriter) Token() (xml.Token, error) {
	token, err := p.source.Token()
	if err != nil {
		return nil, err
	}
	switch token := token.(type) {
	case xml.StartElement:
		return xml.StartElement{Name: rewriteElementName(token.Name), Attr: rewriteAttributes(token.Attr)}, nil
	case xml.EndElement:
		return xml.EndElement{Name: rewriteElementName(token.Name)}, nil
	default:
		return token, nil
	}
}

// rewriteElementName puts the prefix into the local name, because encoding/xml takes a tag like "vos:node" as one plain name.
func rewriteElementName(name xml.Name) xml.Name {
	return xml.Name{Local: "vos:" + name.Local}
}

// rewriteAttributes gives the attributes "type" and "nil" the prefixes that execplan writes. It drops the declarations of namespaces.
func rewriteAttributes(attributes []xml.Attr) []xml.Attr {
	var rewritten []xml.Attr
	for _, attribute := range attributes {
		name := attribute.Name.Local
		if attribute.Name.Space == "xmlns" || name == "xmlns" {
			continue
		}

		value := attribute.Value
		switch name {
		case "type":
			name = "xsi:type"
			value = "vos:" + withoutPrefix(value)
		case "nil":
			name = "xsi:nil"
		}
		rewritten = append(rewritten, xml.Attr{Name: xml.Name{Local: name}, Value: value})
	}
	return rewritten
}

func withoutPrefix(name string) string {
	if _, local, hasPrefix := strings.Cut(name, ":"); hasPrefix {
		return local
	}
	return name
}
