package votable

import (
	"bytes"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// The forms in which a table's data can be written.
const (
	TableData = "TABLEDATA"
	Binary    = "BINARY"
	Binary2   = "BINARY2"
)

// Forms lists them.
var Forms = []string{TableData, Binary, Binary2}

// Write returns a VOTable 1.4 with one table, which Read or New has made.
func Write(t Table, form string) ([]byte, error) {
	if !slices.Contains(Forms, form) {
		return nil, fmt.Errorf("%s is not one of %s", fault.Quote(form), strings.Join(Forms, ", "))
	}
	out := &writer{}
	out.WriteString(xml.Header + `<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">` + "\n<RESOURCE>\n<TABLE")
	if t.Name != "" {
		out.wrap(` ID="_table" name="`, t.Name, `"`)
	}
	if out.WriteString(">\n"); t.Description != "" {
		out.wrap("<DESCRIPTION>", t.Description, "</DESCRIPTION>\n")
	}
	layouts := make([]layout, len(t.Fields))
	for i := range t.Fields {
		f, err := t.storable(i, form)
		if err != nil {
			return nil, err
		}
		layouts[i], _ = f.layout()                                                                 // which storable has checked
		_ = xml.NewEncoder(out).EncodeElement(f, xml.StartElement{Name: xml.Name{Local: "FIELD"}}) // of text
		out.WriteString("\n")
	}
	if len(layouts) == 0 { // the schema asks for some description of the table
		out.WriteString("<GROUP/>\n")
	} else if out.WriteString("<DATA><" + form + ">\n"); form == TableData {
		out.rows(t, layouts)
	} else {
		out.stream(t, layouts, form == Binary2)
	}
	if len(layouts) > 0 {
		out.WriteString("</" + form + "></DATA>\n")
	}
	if out.WriteString("</TABLE>\n</RESOURCE>\n</VOTABLE>\n"); out.Len() > MaxBytes {
		return nil, errTooLarge
	}
	return out.Bytes(), nil
}

// storable returns a field that every reader takes in the same way, and that has a value for null if the form needs one.
func (t Table) storable(column int, form string) (Field, error) {
	f := t.Fields[column]
	f.Values = nil
	l, err := f.layout()
	switch {
	case err != nil:
		return f, err
	case l.kind == bits:
		f.Datatype = "boolean"
	case l.kind == text:
		f.Datatype, f.Arraysize = "char", "*"
		if slices.ContainsFunc(t.Rows, func(row []any) bool {
			typed, _ := row[column].(string)
			return strings.ContainsFunc(typed, func(r rune) bool { return r > '~' })
		}) {
			f.Datatype = "unicodeChar"
		}
	case l.kind == integer:
		return t.withNull(f, l, column, form), nil
	}
	return f, nil
}

func (t Table) withNull(f Field, l layout, column int, form string) Field {
	needed := func(row []any) bool {
		return (row[column] != nil || form == Binary) && slices.Contains(l.elements(row[column]), nil)
	}
	if !slices.ContainsFunc(t.Rows, needed) {
		return f
	}
	used := map[any]bool{}
	for _, row := range t.Rows {
		for _, element := range l.elements(row[column]) {
			used[element] = true
		}
	}
	null, most := l.bounds()
	for used[null] {
		null++
	}
	if null > most { // every value of a narrow type is taken
		f.Datatype = "int"
	}
	f.Values = &values{strconv.FormatInt(null, 10)}
	return f
}

type writer struct{ bytes.Buffer }

func (w *writer) wrap(before, text, after string) {
	w.WriteString(before)
	_ = xml.EscapeText(w, []byte(text)) // to memory
	w.WriteString(after)
}

func (w *writer) rows(t Table, layouts []layout) {
	for _, row := range t.Rows {
		w.WriteString("<TR>")
		for i, l := range layouts {
			w.wrap("<TD>", l.format(row[i]), "</TD>")
		}
		w.WriteString("</TR>\n")
	}
}

func (w *writer) stream(t Table, layouts []layout, flagged bool) {
	var data []byte
	for _, row := range t.Rows {
		if flagged {
			nulls := make([]byte, (len(row)+7)/8)
			for i, cell := range row {
				if cell == nil {
					nulls[i/8] |= 0x80 >> (i % 8)
				}
			}
			data = append(data, nulls...)
		}
		for i, l := range layouts {
			data = l.encode(data, row[i])
		}
	}
	w.WriteString(`<STREAM encoding="base64">` + "\n")
	for line := range slices.Chunk(data, 57) {
		w.WriteString(base64.StdEncoding.EncodeToString(line) + "\n")
	}
	w.WriteString("</STREAM>\n")
}
