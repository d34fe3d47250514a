package votable

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/xmldoc"
)

// ErrService is wrapped by the error of Read when a document holds a service's error message instead of a table.
var ErrService = errors.New(serviceErrorText)

// ServiceErrorPrefix starts the text of every error that wraps ErrService.
// A caller that has only an error's text, from another process, can recognise such an error by this prefix.
const ServiceErrorPrefix = serviceErrorText + ": "

const (
	serviceErrorText       = "the service says"
	defaultServiceMessage  = "there was an error"
	maxServiceMessageBytes = 1000

	// maxResourceDepth bounds the recursion. Resources that are nested deeper are skipped.
	maxResourceDepth = 100
)

func serviceError(message string) error {
	return fmt.Errorf("%w: %s", ErrService, fault.Truncate(message, maxServiceMessageBytes))
}

// Read returns one table of a document, which may be gzipped.
// selector is the table's name, its ID, or its position counted from 1. If it is empty, Read returns the first table.
func Read(data []byte, selector string) (Table, error) {
	data, err := gunzipIfNeeded(data)
	if err != nil {
		return Table{}, err
	}
	if len(data) > MaxBytes {
		return Table{}, errTooLarge
	}

	r := &reader{decoder: xmldoc.NewDecoder(data), selector: selector, fieldsByTableID: map[string][]Field{}}
	err = r.readDocument()
	if errors.Is(err, ErrService) {
		return Table{}, err
	}
	if err != nil {
		// The message gains the line at which reading stopped.
		return Table{}, errors.New(xmldoc.IssueOf(r.decoder, err).String())
	}

	switch {
	case r.selected != nil:
		r.selected.Overflow = r.overflow
		return *r.selected, nil
	case r.legacyError != "":
		return Table{}, serviceError(r.legacyError)
	case selector != "":
		return Table{}, fmt.Errorf("none of its %d tables is %s", r.tableCount, fault.Quote(selector))
	default:
		return Table{}, errors.New("it has no table")
	}
}

// gunzipIfNeeded stops one byte past MaxBytes, so that the caller can see that the content is too large.
func gunzipIfNeeded(data []byte) ([]byte, error) {
	unzipper, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return data, nil // The data has no gzip header.
	}
	content, err := io.ReadAll(io.LimitReader(unzipper, MaxBytes+1))
	if err != nil {
		return nil, fmt.Errorf("its gzip packing is damaged: %w", err)
	}
	return content, nil
}

// reader walks through a document once. Each method that reads an element is called just after the element's start tag,
// and reads through its end tag.
type reader struct {
	decoder  *xml.Decoder
	selector string

	// fieldsByTableID has the fields of the tables so far, because a later table may reuse them through its attribute "ref".
	fieldsByTableID map[string][]Field
	tableCount      int
	cellCount       int

	// selected is the table that the selector names, once it has been read.
	selected *Table
	// overflow becomes Table.Overflow. The service may report it before or after the table.
	overflow bool
	// legacyError is an error message in the form that services used before TAP, the Table Access Protocol:
	// an INFO or a PARAM with the name "error". It counts only if no table is selected.
	legacyError string
}

// attribute returns the value of an element's attribute, or "" if it has no such attribute.
func attribute(element xml.StartElement, name string) string {
	for _, attr := range element.Attr {
		if attr.Name.Local == name {
			return attr.Value
		}
	}
	return ""
}

// readChildren calls readChild for each child of the current element. readChild must read the child through its end tag.
func (r *reader) readChildren(readChild func(xml.StartElement) error) error {
	for {
		token, err := r.decoder.Token()
		if err != nil {
			return err
		}
		switch token := token.(type) {
		case xml.StartElement:
			if err := readChild(token); err != nil {
				return err
			}
		case xml.EndElement:
			return nil
		}
	}
}

// readText returns the text of the current element, without surrounding space. It skips any children.
func (r *reader) readText() (string, error) {
	var text []byte
	for {
		token, err := r.decoder.Token()
		if err != nil {
			return "", err
		}
		switch token := token.(type) {
		case xml.CharData:
			text = append(text, token...)
		case xml.StartElement:
			if err := r.decoder.Skip(); err != nil {
				return "", err
			}
		case xml.EndElement:
			return string(bytes.TrimSpace(text)), nil
		}
	}
}

func (r *reader) readDocument() error {
	for {
		token, err := r.decoder.Token()
		if errors.Is(err, io.EOF) {
			return errors.New("it is not a VOTable, nor any XML")
		}
		if err != nil {
			return err
		}

		top, isElement := token.(xml.StartElement)
		if !isElement {
			continue
		}
		if top.Name.Local != "VOTABLE" {
			return fmt.Errorf("it is not a VOTable: its top element is %s", fault.Quote(top.Name.Local))
		}
		return r.readResource(0)
	}
}

// readResource reads a RESOURCE, which groups tables and other resources, or the VOTABLE element itself.
func (r *reader) readResource(depth int) error {
	return r.readChildren(func(child xml.StartElement) error {
		name := child.Name.Local
		switch {
		case name == "RESOURCE" && depth < maxResourceDepth:
			return r.readResource(depth + 1)
		case name == "TABLE":
			return r.readTable(child)
		case name == "INFO", name == "PARAM":
			return r.readInfo(child)
		default:
			return r.decoder.Skip()
		}
	})
}

// readInfo reads an INFO or a PARAM. Each is a named value beside the tables, in which a service may report an error,
// or an overflow (see Table.Overflow).
func (r *reader) readInfo(element xml.StartElement) error {
	name := cmp.Or(attribute(element, "name"), attribute(element, "ID"))
	value := attribute(element, "value")

	text, err := r.readText()
	// A failed query is reported before err, because the failure matters more to the user than badly formed XML in the message.
	if name == "QUERY_STATUS" && value == "ERROR" {
		return serviceError(cmp.Or(text, defaultServiceMessage))
	}
	if err != nil {
		return err
	}

	if name == "QUERY_STATUS" && value == "OVERFLOW" {
		r.overflow = true
	}
	if strings.EqualFold(name, "error") {
		r.legacyError = strings.TrimSpace(value + " " + text)
	}
	return nil
}

// readTable reads the fields of every table, but the data only of the selected one.
func (r *reader) readTable(element xml.StartElement) error {
	r.tableCount++
	id := attribute(element, "ID")
	table := &Table{
		Name:   attribute(element, "name"),
		Fields: slices.Clone(r.fieldsByTableID[attribute(element, "ref")]),
	}
	matchingSelectors := []string{"", strconv.Itoa(r.tableCount), table.Name, id}
	isSelected := r.selected == nil && slices.Contains(matchingSelectors, r.selector)

	usedNames := map[string]bool{}
	err := r.readChildren(func(child xml.StartElement) error {
		name := child.Name.Local
		switch {
		case name == "DESCRIPTION":
			description, err := r.readText()
			table.Description = description
			return err
		case name == "FIELD":
			return r.readField(child, table, usedNames)
		case name == "DATA" && isSelected:
			return r.readData(table)
		default:
			return r.decoder.Skip()
		}
	})
	if err != nil {
		return err
	}

	if id != "" {
		r.fieldsByTableID[id] = table.Fields
	}
	if isSelected {
		r.selected = table
	}
	return nil
}

// datatypeAliases gives the standard's name for each other datatype that services use.
var datatypeAliases = map[string]string{
	"":              "char",
	"string":        "char",
	"unicodeString": "unicodeChar",
	"int16":         "short",
	"int32":         "int",
	"int64":         "long",
	"float32":       "float",
	"float64":       "double",
	"unsignedInt":   "long",
	"unsignedShort": "int",
}

// readField adds a field to the table, with a name that is not among usedNames and a datatype of the standard.
func (r *reader) readField(element xml.StartElement, table *Table, usedNames map[string]bool) error {
	var field Field
	if err := r.decoder.DecodeElement(&field, &element); err != nil {
		return err
	}

	field.Name = unusedName(cmp.Or(field.Name, attribute(element, "ID")), usedNames)
	usedNames[field.Name] = true
	if standard, isAlias := datatypeAliases[field.Datatype]; isAlias {
		field.Datatype = standard
	}
	field.Arraysize = strings.ReplaceAll(field.Arraysize, " ", "")
	field.Description = strings.TrimSpace(field.Description)

	table.Fields = append(table.Fields, field)
	return nil
}

// unusedName returns the name for the next column. If the third column has no name, it becomes "col3".
// If it has the name "a", and that name is already used, it becomes "a_3", or else "a_4", and so on.
func unusedName(wanted string, usedNames map[string]bool) string {
	position := len(usedNames) + 1
	wanted = cmp.Or(wanted, "col"+strconv.Itoa(position))

	name := wanted
	for suffix := position; usedNames[name]; suffix++ {
		name = wanted + "_" + strconv.Itoa(suffix)
	}
	return name
}
