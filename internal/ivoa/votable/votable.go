// Package votable reads and writes the IVOA's VOTable, as TABLEDATA, BINARY and BINARY2.
package votable

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// Limits of a table. Each element of an array counts as a cell.
const (
	MaxBytes = 32 << 20
	MaxCells = 2_000_000
)

// Table is one table. A cell is a bool, an int64, a float64, a string, or a flat []any of the first three.
// A null is nil, and so is NaN; null text is empty. A complex number is an array of two.
type Table struct {
	Name, Description string
	Fields            []Field
	Rows              [][]any
	// Overflow says that a service has cut it short.
	Overflow bool
}

// Field describes a column.
type Field struct {
	Name        string  `xml:"name,attr"`
	Datatype    string  `xml:"datatype,attr"`
	Arraysize   string  `xml:"arraysize,attr,omitempty"`
	Unit        string  `xml:"unit,attr,omitempty"`
	UCD         string  `xml:"ucd,attr,omitempty"`
	Utype       string  `xml:"utype,attr,omitempty"`
	Xtype       string  `xml:"xtype,attr,omitempty"`
	Description string  `xml:"DESCRIPTION,omitempty"`
	Values      *values `xml:"VALUES"`
}

// values names the integer that stands for null.
type values struct {
	Null string `xml:"null,attr"`
}

type kind int

const (
	logical kind = iota
	bits
	integer
	floating
	text
)

// primitive is a datatype: what it holds, in how many bytes, and how many of them make one value.
type primitive struct {
	kind         kind
	bytes, parts int
}

var primitives = map[string]primitive{
	"boolean": {logical, 1, 1}, "bit": {bits, 1, 1},
	"unsignedByte": {integer, 1, 1}, "short": {integer, 2, 1}, "int": {integer, 4, 1}, "long": {integer, 8, 1},
	"float": {floating, 4, 1}, "double": {floating, 8, 1}, "floatComplex": {floating, 4, 2}, "doubleComplex": {floating, 8, 2},
	"char": {text, 1, 1}, "unicodeChar": {text, 2, 1},
}

func (p primitive) bounds() (least, most int64) {
	if p.bytes == 1 {
		return 0, math.MaxUint8
	}
	return math.MinInt64 >> (64 - 8*p.bytes), math.MaxInt64 >> (64 - 8*p.bytes)
}

// layout is how a field's cells are stored.
type layout struct {
	primitive
	// count is how many primitives a cell has or, if it is variable, how many each step of its length adds.
	count    int
	variable bool
	null     *int64
}

func (l layout) scalar() bool { return l.count == 1 && !l.variable }

func (f Field) layout() (l layout, _ error) {
	p, known := primitives[f.Datatype]
	if !known {
		return l, fmt.Errorf("column %s has the datatype %s, which is none of the standard's", fault.Quote(f.Name), fault.Quote(f.Datatype))
	}
	l = layout{primitive: p, count: p.parts, variable: strings.HasSuffix(f.Arraysize, "*")}
	sizes := strings.FieldsFunc(f.Arraysize, func(r rune) bool { return r == 'x' })
	if l.variable {
		sizes = sizes[:len(sizes)-1]
	}
	for _, size := range sizes {
		n, err := strconv.ParseUint(size, 10, 31)
		if l.count *= int(n); err != nil || l.count > MaxCells {
			return l, fmt.Errorf("column %s has the arraysize %s, which is not one like 3, 2x3 or *", fault.Quote(f.Name), fault.Quote(f.Arraysize))
		}
	}
	if f.Values != nil && p.kind == integer {
		if null, err := parseInteger(strings.TrimSpace(f.Values.Null)); err == nil {
			l.null = &null
		}
	}
	return l, nil
}

func parseInteger(word string) (int64, error) {
	if digits, hex := strings.CutPrefix(strings.ToLower(word), "0x"); hex {
		n, err := strconv.ParseUint(digits, 16, 64)
		return int64(n), err
	}
	return strconv.ParseInt(word, 10, 64)
}

// holds reports whether a cell can be stored as it is.
func (l layout) holds(cell any) bool {
	elements, isArray := cell.([]any)
	switch _, isText := cell.(string); {
	case cell == nil:
		return true
	case l.kind == text:
		return isText
	case !isArray:
		return l.scalar() && l.primitive.holds(cell)
	case l.scalar(), l.count == 0, len(elements)%l.count != 0, !l.variable && len(elements) != l.count:
		return false
	}
	return !slices.ContainsFunc(elements, func(e any) bool { return !l.primitive.holds(e) })
}

func (p primitive) holds(element any) bool {
	switch e := element.(type) {
	case bool:
		return p.kind == logical || p.kind == bits
	case int64:
		least, most := p.bounds()
		return p.kind == integer && least <= e && e <= most || p.kind == floating && p.bytes == 8
	case float64:
		return p.kind == floating && (p.bytes == 8 || math.IsNaN(e) || single(float32(e)) == e)
	}
	return element == nil
}

// single returns the double that is written with the same digits, so that 0.1 stays 0.1.
func single(f float32) float64 {
	d, _ := strconv.ParseFloat(strconv.FormatFloat(float64(f), 'g', -1, 32), 64) // of a number
	return d
}

// guesses are the types that a column may get, in the order in which they are tried.
var guesses = []Field{
	{Datatype: "long"}, {Datatype: "double"}, {Datatype: "boolean"}, {Datatype: "char", Arraysize: "*"},
	{Datatype: "long", Arraysize: "*"}, {Datatype: "double", Arraysize: "*"}, {Datatype: "boolean", Arraysize: "*"},
}

// New returns a table of cells that were not read from a file. A field keeps its type if that holds its cells, and else gets one that does.
func New(fields []Field, rows [][]any) (Table, error) {
	if len(fields)*len(rows) > MaxCells {
		return Table{}, errTooLarge
	}
	for i, f := range fields {
		fits := func(f Field) bool {
			l, err := f.layout()
			return err == nil && !slices.ContainsFunc(rows, func(row []any) bool { return !l.holds(row[i]) })
		}
		types := append([]Field{f}, guesses...)
		chosen := slices.IndexFunc(types, fits)
		if chosen < 0 {
			return Table{}, fmt.Errorf("column %s must hold only numbers, only text, only booleans, or only flat lists of numbers", fault.Quote(f.Name))
		}
		fields[i].Datatype, fields[i].Arraysize, fields[i].Values = types[chosen].Datatype, types[chosen].Arraysize, nil
	}
	return Table{Fields: fields, Rows: rows}, nil
}

var errTooLarge = fmt.Errorf("a table is limited to %d MiB and %d cells", MaxBytes>>20, MaxCells)
