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

// bytesPerBase64Line is how many bytes of data go on one line. In base64 they make 76 characters.
const bytesPerBase64Line = 57

// Write returns a VOTable 1.4 document with one table. The table must come from Read or New, and form must be one of Forms.
func Write(table Table, form string) ([]byte, error) {
	if !slices.Contains(Forms, form) {
		return nil, fmt.Errorf("%s is not one of %s", fault.Quote(form), strings.Join(Forms, ", "))
	}

	w := &writer{}
	w.writeHeader(table)
	layouts, err := w.writeFields(table, form)
	if err != nil {
		return nil, err
	}
	if len(layouts) == 0 {
		w.WriteString("<GROUP/>\n") // The schema needs at least one element that describes the table.
	} else {
		w.writeData(table.Rows, layouts, form)
	}
	w.WriteString("</TABLE>\n</RESOURCE>\n</VOTABLE>\n")

	if w.Len() > MaxBytes {
		return nil, errTooLarge
	}
	return w.Bytes(), nil
}

// writer builds a document in memory.
type writer struct {
	bytes.Buffer
}

// writeEscaped writes text, escaped for XML, between two pieces of markup.
func (w *writer) writeEscaped(before, text, after string) {
	w.WriteString(before)
	_ = xml.EscapeText(w, []byte(text)) // Writing to memory cannot fail.
	w.WriteString(after)
}

// writeHeader writes everything that comes before the first field.
func (w *writer) writeHeader(table Table) {
	w.WriteString(xml.Header)
	// VOTable 1.4 keeps the namespace of version 1.3.
	w.WriteString(`<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">` + "\n")
	w.WriteString("<RESOURCE>\n<TABLE")
	if table.Name != "" {
		w.writeEscaped(` ID="_table" name="`, table.Name, `"`)
	}
	w.WriteString(">\n")
	if table.Description != "" {
		w.writeEscaped("<DESCRIPTION>", table.Description, "</DESCRIPTION>\n")
	}
}

// writeFields writes the FIELD elements, and returns the layouts that they declare.
func (w *writer) writeFields(table Table, form string) ([]columnLayout, error) {
	layouts := make([]columnLayout, len(table.Fields))
	for column := range table.Fields {
		field, err := table.fieldToWrite(column, form)
		if err != nil {
			return nil, err
		}
		layouts[column], err = field.layout()
		if err != nil {
			return nil, err
		}

		start := xml.StartElement{Name: xml.Name{Local: "FIELD"}}
		if err := xml.NewEncoder(w).EncodeElement(field, start); err != nil {
			return nil, fmt.Errorf("write column %s: %w", fault.Quote(field.Name), err)
		}
		w.WriteString("\n")
	}
	return layouts, nil
}

func (w *writer) writeData(rows [][]any, layouts []columnLayout, form string) {
	w.WriteString("<DATA><" + form + ">\n")
	if form == TableData {
		w.writeTableData(rows, layouts)
	} else {
		w.writeStream(rows, layouts, form == Binary2)
	}
	w.WriteString("</" + form + "></DATA>\n")
}

func (w *writer) writeTableData(rows [][]any, layouts []columnLayout) {
	for _, row := range rows {
		w.WriteString("<TR>")
		for column, layout := range layouts {
			w.writeEscaped("<TD>", layout.formatCell(row[column]), "</TD>")
		}
		w.WriteString("</TR>\n")
	}
}

func (w *writer) writeStream(rows [][]any, layouts []columnLayout, hasNullFlags bool) {
	var data []byte
	for _, row := range rows {
		data = appendRow(data, row, layouts, hasNullFlags)
	}

	w.WriteString(`<STREAM encoding="base64">` + "\n")
	for line := range slices.Chunk(data, bytesPerBase64Line) {
		w.WriteString(base64.StdEncoding.EncodeToString(line) + "\n")
	}
	w.WriteString("</STREAM>\n")
}

// fieldToWrite returns the field of a column, changed so that every reader understands it in the same way.
// Bits become booleans, text gets a variable length, and integers get a null value if they need one in this form.
func (t Table) fieldToWrite(column int, form string) (Field, error) {
	field := t.Fields[column]
	field.Values = nil // The null value that was read is dropped. One is chosen below if it is needed.
	layout, err := field.layout()
	if err != nil {
		return Field{}, err
	}

	switch {
	case layout.kind == bitKind:
		field.Datatype = "boolean"

	case layout.kind == textKind:
		field.Arraysize = "*"
		field.Datatype = "char"
		if t.needsUnicode(column) {
			field.Datatype = "unicodeChar"
		}

	case layout.kind == integerKind && t.needsNullValue(column, layout, form):
		null := t.lowestUnusedInteger(column, layout)
		field.Values = &valuesElement{Null: strconv.FormatInt(null, 10)}
		if !layout.canHoldElement(null) {
			field.Datatype = "int" // The column uses every value of its own type, so the null value needs a wider type.
		}
	}
	return field, nil
}

// needsUnicode reports whether a column of text has any character above printable ASCII.
func (t Table) needsUnicode(column int) bool {
	for _, row := range t.Rows {
		text, _ := row[column].(string)
		if strings.ContainsFunc(text, func(char rune) bool { return char > '~' }) {
			return true
		}
	}
	return false
}

// needsNullValue reports whether a column of integers has a null that the form cannot express in another way.
func (t Table) needsNullValue(column int, layout columnLayout, form string) bool {
	for _, row := range t.Rows {
		cell := row[column]
		if cell == nil && form != Binary {
			continue // For a whole cell, TABLEDATA has the empty TD and BINARY2 has the null flag.
		}
		if slices.Contains(layout.elementsOf(cell), nil) {
			return true
		}
	}
	return false
}

// lowestUnusedInteger returns the lowest value of the column's type that no cell uses. If the cells use every value,
// the result is one more than the type's highest value.
func (t Table) lowestUnusedInteger(column int, layout columnLayout) int64 {
	used := map[any]bool{}
	for _, row := range t.Rows {
		for _, element := range layout.elementsOf(row[column]) {
			used[element] = true
		}
	}

	candidate, _ := layout.integerRange()
	for used[candidate] {
		candidate++
	}
	return candidate
}
