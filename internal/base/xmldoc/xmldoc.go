// Package xmldoc reads XML as people and services really save it.
package xmldoc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

var declared = regexp.MustCompile(`^\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)`)

// UTF8 returns a document's text. What is valid UTF-8 is taken for that whatever it declares, since editors save
// files anew and leave the declaration. Any other is in the declared encoding, or else each stray byte is in Windows-1252.
func UTF8(data []byte) []byte {
	if text, wide := yamldoc.FromUTF16(data); wide {
		data = text
	}
	if data = bytes.TrimLeft(data, "\ufeff"); bytes.IndexByte(data, '\n') < 0 {
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n")) // which are all that count as lines
	}
	if utf8.Valid(data) {
		return data
	}
	if m := declared.FindSubmatch(data); m != nil && !strings.HasPrefix(strings.ToLower(string(m[1])), "utf") {
		if encoding, err := htmlindex.Get(string(m[1])); err == nil {
			text, _ := encoding.NewDecoder().Bytes(data) // which replaces what it cannot read
			return text
		}
	}
	text := make([]byte, 0, len(data))
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(data[0])
		}
		text, data = utf8.AppendRune(text, r), data[size:]
	}
	return text
}

// NewDecoder returns one that takes any encoding, and HTML's names for characters.
func NewDecoder(data []byte) *xml.Decoder {
	d := xml.NewDecoder(bytes.NewReader(UTF8(data)))
	d.Entity, d.CharsetReader = xml.HTMLEntity, func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return d
}

// Mistake turns a decoder's error into an issue with a line.
func Mistake(d *xml.Decoder, err error) fault.Issue {
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		return fault.Issue{Line: syntax.Line, Text: "it is not well-formed XML: " + fault.Clip(syntax.Msg, 200)}
	}
	line, _ := d.InputPos()
	return fault.Issue{Line: line, Text: fault.Clip(err.Error(), 500)}
}

// Element is one of a small document that has been read whole. Names have no prefixes.
type Element struct {
	Name       string
	Attributes []xml.Attr
	Children   []*Element
	// Text is all that is directly in it, from TextLine on.
	Text           string
	Line, TextLine int
}

// Parse reads a document that is within the limits of package yamldoc.
func Parse(data []byte) (*Element, error) {
	d, top := NewDecoder(data), &Element{}
	open := []*Element{top}
	for count := 0; ; {
		line, _ := d.InputPos()
		token, err := d.Token()
		if errors.Is(err, io.EOF) && len(top.Children) == 1 {
			return top.Children[0], nil
		} else if errors.Is(err, io.EOF) {
			err = errors.New("there must be exactly one element at the top")
		}
		if err != nil {
			return nil, fault.At(fault.Invalid, Mistake(d, err))
		}
		switch parent := open[len(open)-1]; t := token.(type) {
		case xml.StartElement:
			if count++; count > yamldoc.MaxValues || len(open) > yamldoc.MaxDepth {
				return nil, fault.New(fault.OverLimit, "line %d: the limit is %d elements, %d deep", line, yamldoc.MaxValues, yamldoc.MaxDepth)
			}
			e := &Element{Name: t.Name.Local, Attributes: t.Attr, Line: line, TextLine: line}
			parent.Children, open = append(parent.Children, e), append(open, e)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			if parent.Text == "" {
				parent.TextLine = line
			}
			parent.Text += string(t)
		case xml.Comment: // whose lines still count
			if parent.Text != "" {
				parent.Text += strings.Repeat("\n", bytes.Count(t, []byte("\n")))
			}
		}
	}
}
