// Package votable reads and writes the IVOA's VOTable format, with data as TABLEDATA, BINARY or BINARY2.
//
// In this package, a cell is the content of one column in one row. An element is one boolean or number in a cell:
// a scalar cell has one element, and an array has several.
package votable

import (
	"fmt"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
)

// Limits of a table. MaxBytes is the size of its whole document. Against MaxCells, each element of an array counts as a cell.
const (
	MaxBytes = 32 << 20
	MaxCells = 2_000_000
)

var errTooLarge = fmt.Errorf("a table is limited to %d MiB and %d cells", MaxBytes>>20, MaxCells)

// These are the forms in which a table's data can be written.
const (
	TableData = "TABLEDATA" // As XML text: a TR element for each row, with a TD element for each cell.
	Binary    = "BINARY"    // As packed bytes, encoded in base64.
	Binary2   = "BINARY2"   // Like Binary, with flags in each row that mark the null cells.
)

// Forms lists the forms that Write accepts.
var Forms = []string{TableData, Binary, Binary2}

// Table is one table of a VOTable document.
type Table struct {
	Name, Description string
	Fields            []Field
	// Rows has one cell for each field in each row. A cell is a bool, an int64, a float64, a string, or a flat []any
	// of bools, int64s or float64s. A null is nil, and so is NaN, but null text is the empty string.
	// A complex number is an array of two numbers.
	Rows [][]any
	// Overflow says that the service which made the table left out some rows, because the result was over its limit on rows.
	Overflow bool
}

// Field describes a column. Datatype is a key of datatypes, and Arraysize is the shape of a cell: empty for a scalar,
// "3" or "2x3" for a fixed array, and "*" for any length. Text is an array of characters.
//
// Three attributes say what the values mean. UCD (Unified Content Descriptor) names the kind of quantity, such as "pos.eq.ra".
// Utype names the column's role in a data model. Xtype refines the datatype, such as "timestamp" for text.
type Field struct {
	Name        string         `xml:"name,attr"`
	Datatype    string         `xml:"datatype,attr"`
	Arraysize   string         `xml:"arraysize,attr,omitempty"`
	Unit        string         `xml:"unit,attr,omitempty"`
	UCD         string         `xml:"ucd,attr,omitempty"`
	Utype       string         `xml:"utype,attr,omitempty"`
	Xtype       string         `xml:"xtype,attr,omitempty"`
	Description string         `xml:"DESCRIPTION,omitempty"`
	Values      *valuesElement `xml:"VALUES"`
}

// valuesElement is the VALUES element of a field.
type valuesElement struct {
	// Null is the integer that stands for null in the column.
	Null string `xml:"null,attr"`
}

// fallbackTypes are tried in order for a column whose own type cannot hold its cells.
var fallbackTypes = []Field{
	{Datatype: "long"},
	{Datatype: "double"},
	{Datatype: "boolean"},
	{Datatype: "char", Arraysize: "*"},
	{Datatype: "long", Arraysize: "*"},
	{Datatype: "double", Arraysize: "*"},
	{Datatype: "boolean", Arraysize: "*"},
}

// New returns a table of cells that were not read from a file. A field keeps its type if that type can hold all its cells.
// Otherwise the field gets the first of fallbackTypes that can hold them. New changes fields in place.
func New(fields []Field, rows [][]any) (Table, error) {
	if len(fields)*len(rows) > MaxCells {
		return Table{}, errTooLarge
	}

	for column, field := range fields {
		candidates := append([]Field{field}, fallbackTypes...)
		chosen := slices.IndexFunc(candidates, func(candidate Field) bool { return candidate.canHoldColumn(rows, column) })
		if chosen < 0 {
			const rule = "must hold only numbers, only text, only booleans, or only flat lists of numbers"
			return Table{}, fmt.Errorf("column %s %s", fault.Quote(field.Name), rule)
		}
		fields[column].Datatype = candidates[chosen].Datatype
		fields[column].Arraysize = candidates[chosen].Arraysize
		fields[column].Values = nil
	}
	return Table{Fields: fields, Rows: rows}, nil
}

func (f Field) canHoldColumn(rows [][]any, column int) bool {
	layout, err := f.layout()
	if err != nil {
		return false
	}
	for _, row := range rows {
		if !layout.canHoldCell(row[column]) {
			return false
		}
	}
	return true
}
