package language

import (
	"encoding/xml"
	"iter"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/xmldoc"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// maxTagBytes limits how much of an element's name a message quotes.
const maxTagBytes = 80

// element is an XML element that is being read. It remembers what the reader has asked for, so that everything else
// can be reported as a mistake afterwards. Names match in any letter case; the reader gives them in lower case.
type element struct {
	source  *xmldoc.Element
	checker *checker
	line    int

	// knownNames lists the attributes and child elements that the reader has asked for.
	knownNames []string
	allowsText bool
	// refused is set when the whole element is a mistake. Its attributes and children are then not reported too.
	refused bool
}

func newElement(c *checker, source *xmldoc.Element) *element {
	return &element{source: source, checker: c, line: source.Line}
}

// tag returns the element's name in lower case.
func (e *element) tag() string {
	return fault.Truncate(strings.ToLower(e.source.Name), maxTagBytes)
}

// fail records a mistake on the element's line.
func (e *element) fail(format string, args ...any) {
	e.checker.fail(e.line, format, args...)
}

// lookupAttribute returns an attribute's value exactly as it was typed, and reports whether the attribute is there.
func (e *element) lookupAttribute(name string) (value string, found bool) {
	e.knownNames = append(e.knownNames, name)
	for _, attribute := range e.source.Attributes {
		// An attribute in the space "xmlns", such as xmlns:type, only declares a namespace. Any other prefix is ignored, as in xsi:type.
		if strings.EqualFold(attribute.Name.Local, name) && attribute.Name.Space != "xmlns" {
			return attribute.Value, true
		}
	}
	return "", false
}

// attribute returns an attribute's value without the white space around it, or "" if the attribute is absent.
func (e *element) attribute(name string) string {
	value, _ := e.lookupAttribute(name)
	return strings.TrimSpace(value)
}

// expressionAttribute returns an attribute as an expression. Its Text is empty if the attribute is absent.
func (e *element) expressionAttribute(name string) *script.Code {
	return newExpression(e.attribute(name), e.line)
}

// attributeOrChild returns text that may be given as an attribute, or as a child element. A child wins.
func (e *element) attributeOrChild(name string) string {
	text := e.attribute(name)
	for child := range e.children(name) {
		text = child.text()
	}
	return text
}

// text returns the element's own text without the white space around it.
func (e *element) text() string {
	e.allowsText = true
	return strings.TrimSpace(e.source.Text)
}

// children yields the child elements that have one of the names, in the document's order. After the caller's loop body has
// handled a child, any part of that child that the body has not read is recorded as a mistake.
func (e *element) children(names ...string) iter.Seq[*element] {
	e.knownNames = append(e.knownNames, names...)
	return func(yield func(*element) bool) {
		for _, source := range e.source.Children {
			if !slices.Contains(names, strings.ToLower(source.Name)) {
				continue
			}
			child := newElement(e.checker, source)
			if !yield(child) {
				return
			}
			child.reportUnread()
		}
	}
}

// reportUnread records a mistake for each attribute, child element and text that the reader has not asked for.
func (e *element) reportUnread() {
	if !e.refused {
		e.reportUnknownNames()
	}
	text := strings.TrimSpace(e.source.Text)
	if text != "" && !e.allowsText {
		e.fail("<%s> cannot hold the text %s", e.tag(), fault.Quote(text))
	}
}

func (e *element) reportUnknownNames() {
	for _, attribute := range e.source.Attributes {
		name := strings.ToLower(attribute.Name.Local)
		if !slices.Contains(e.knownNames, name) && !isSchemaAttribute(attribute.Name) {
			suggestion := yamldoc.Suggest(name, e.knownNames)
			e.fail("<%s> has no attribute %s; %s", e.tag(), fault.Quote(attribute.Name.Local), suggestion)
		}
	}
	for _, child := range e.source.Children {
		name := strings.ToLower(child.Name)
		if !slices.Contains(e.knownNames, name) {
			suggestion := yamldoc.Suggest(name, e.knownNames)
			e.checker.fail(child.Line, "<%s> cannot hold <%s>; %s", e.tag(), fault.Truncate(child.Name, maxTagBytes), suggestion)
		}
	}
}

// isSchemaAttribute reports whether an attribute declares a namespace or locates a schema. Any element may have such attributes.
func isSchemaAttribute(name xml.Name) bool {
	local := strings.ToLower(name.Local)
	return name.Space == "xmlns" || local == "xmlns" || strings.HasSuffix(local, "schemalocation")
}
