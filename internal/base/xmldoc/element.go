package xmldoc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

// Element is an element of a small document that has been read into memory.
type Element struct {
	// Name has no namespace prefix.
	Name       string
	Attributes []xml.Attr
	Children   []*Element
	// Text is all the text that is directly inside the element.
	Text string
	// Line is the line on which the element starts, and TextLine is the line on which its Text starts.
	Line     int
	TextLine int
}

var errNotOneRoot = errors.New("there must be exactly one element at the top")

// Parse reads a document and returns its top element. It applies package yamldoc's limits on the number of values and on depth.
func Parse(data []byte) (*Element, error) {
	decoder := NewDecoder(data)
	document := &Element{}       // The top element becomes its child.
	open := []*Element{document} // The elements whose end tag has not come yet, outermost first.
	elements := 0

	for {
		line, _ := decoder.InputPos()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, fault.FromIssues(fault.Invalid, IssueOf(decoder, err))
		}

		current := open[len(open)-1]
		switch token := token.(type) {
		case xml.StartElement:
			elements++
			if elements > yamldoc.MaxValues || len(open) > yamldoc.MaxDepth {
				return nil, tooLarge(line)
			}
			child := &Element{Name: token.Name.Local, Attributes: token.Attr, Line: line, TextLine: line}
			current.Children = append(current.Children, child)
			open = append(open, child)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			current.addText(token, line)
		case xml.Comment:
			current.addLinesOf(token)
		}
	}

	if len(document.Children) != 1 {
		return nil, fault.FromIssues(fault.Invalid, IssueOf(decoder, errNotOneRoot))
	}
	return document.Children[0], nil
}

func tooLarge(line int) error {
	return fault.New(fault.OverLimit, "line %d: the limit is %d elements, %d deep", line, yamldoc.MaxValues, yamldoc.MaxDepth)
}

func (e *Element) addText(text xml.CharData, line int) {
	if e.Text == "" {
		e.TextLine = line
	}
	e.Text += string(text)
}

// addLinesOf adds a comment's line breaks to the element's text, so that later lines of the text keep their numbers.
func (e *Element) addLinesOf(comment xml.Comment) {
	if e.Text != "" {
		e.Text += strings.Repeat("\n", bytes.Count(comment, []byte("\n")))
	}
}
