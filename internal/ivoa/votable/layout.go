package votable

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// elementKind says what sort of values a datatype holds.
type elementKind int

const (
	booleanKind elementKind = iota
	bitKind
	integerKind
	floatKind
	textKind
)

const (
	bitsPerByte  = 8
	float32Bytes = 4
	utf16Bytes   = 2
)

// datatype is one of the standard's primitive types.
type datatype struct {
	kind elementKind
	// elementBytes is the size of one element, or of one character, in the binary forms.
	elementBytes int
	// isComplex says that each value has two elements: its real part and its imaginary part.
	isComplex bool
}

var datatypes = map[string]datatype{
	"boolean":       {kind: booleanKind, elementBytes: 1},
	"bit":           {kind: bitKind, elementBytes: 1},
	"unsignedByte":  {kind: integerKind, elementBytes: 1},
	"short":         {kind: integerKind, elementBytes: 2},
	"int":           {kind: integerKind, elementBytes: 4},
	"long":          {kind: integerKind, elementBytes: 8},
	"float":         {kind: floatKind, elementBytes: 4},
	"double":        {kind: floatKind, elementBytes: 8},
	"floatComplex":  {kind: floatKind, elementBytes: 4, isComplex: true},
	"doubleComplex": {kind: floatKind, elementBytes: 8, isComplex: true},
	"char":          {kind: textKind, elementBytes: 1},
	"unicodeChar":   {kind: textKind, elementBytes: 2},
}

func (d datatype) elementBits() int { return bitsPerByte * d.elementBytes }

func (d datatype) isFloat32() bool { return d.kind == floatKind && d.elementBytes == float32Bytes }

// isUnsigned reports whether an integer type has no sign. In the standard, only unsignedByte, the type of one byte, has no sign.
func (d datatype) isUnsigned() bool { return d.elementBytes == 1 }

// integerRange returns the lowest and the highest value of an integer type.
func (d datatype) integerRange() (lowest, highest int64) {
	if d.isUnsigned() {
		return 0, math.MaxUint8
	}
	unusedBits := 64 - d.elementBits()
	return math.MinInt64 >> unusedBits, math.MaxInt64 >> unusedBits
}

// canHoldElement reports whether the type can store an element. Every type can store a null.
func (d datatype) canHoldElement(element any) bool {
	switch element := element.(type) {
	case nil:
		return true
	case bool:
		return d.kind == booleanKind || d.kind == bitKind
	case int64:
		if d.kind == integerKind {
			lowest, highest := d.integerRange()
			return lowest <= element && element <= highest
		}
		return d.kind == floatKind && !d.isFloat32() // A column of doubles also takes integers; see storedFloat.
	case float64:
		if d.isFloat32() {
			return math.IsNaN(element) || widen(float32(element)) == element
		}
		return d.kind == floatKind
	default:
		return false
	}
}

// widen returns the float64 that is written with the same decimal digits as a float32, so that 0.1 stays 0.1.
func widen(narrow float32) float64 {
	digits := strconv.FormatFloat(float64(narrow), 'g', -1, 32)
	wide, _ := strconv.ParseFloat(digits, 64) // ParseFloat reads everything that FormatFloat writes.
	return wide
}

// columnLayout says how the cells of one column are stored.
type columnLayout struct {
	datatype
	// count is the number of elements in a cell. If the length is variable, a cell has any multiple of count.
	count int
	// variable says that cells may differ in length. The arraysize then ends in a star.
	variable bool
	// null is the integer that stands for null, if the column has one.
	null *int64
}

// layout interprets the field's datatype, arraysize and null value.
func (f Field) layout() (columnLayout, error) {
	primitive, known := datatypes[f.Datatype]
	if !known {
		return columnLayout{}, fmt.Errorf("column %s has the datatype %s, which is none of the standard's",
			fault.Quote(f.Name), fault.Quote(f.Datatype))
	}
	layout := columnLayout{datatype: primitive, count: 1, variable: strings.HasSuffix(f.Arraysize, "*")}
	if primitive.isComplex {
		layout.count = 2
	}

	dimensions := strings.FieldsFunc(f.Arraysize, func(char rune) bool { return char == 'x' })
	if layout.variable {
		dimensions = dimensions[:len(dimensions)-1] // The last dimension is the variable one, as in 2x*.
	}
	for _, dimension := range dimensions {
		length, err := strconv.ParseUint(dimension, 10, 31) // With 31 bits, the length fits an int on every system.
		if err != nil {
			return columnLayout{}, f.badArraysize()
		}
		layout.count *= int(length)
		if layout.count > MaxCells {
			return columnLayout{}, f.badArraysize()
		}
	}

	if f.Values != nil && primitive.kind == integerKind {
		if null, err := parseInteger(strings.TrimSpace(f.Values.Null)); err == nil {
			layout.null = &null
		}
	}
	return layout, nil
}

func (f Field) badArraysize() error {
	return fmt.Errorf("column %s has the arraysize %s, which is not one like 3, 2x3 or *", fault.Quote(f.Name), fault.Quote(f.Arraysize))
}

func (l columnLayout) isScalar() bool { return l.count == 1 && !l.variable }

// allowsLength reports whether a cell may have this number of elements.
func (l columnLayout) allowsLength(length int) bool {
	if l.count == 0 {
		return false
	}
	if l.variable {
		return length%l.count == 0
	}
	return length == l.count
}

// canHoldCell reports whether the column can store a cell unchanged.
func (l columnLayout) canHoldCell(cell any) bool {
	if cell == nil {
		return true
	}
	if l.kind == textKind {
		_, isText := cell.(string)
		return isText
	}

	elements, isArray := cell.([]any)
	if !isArray {
		return l.isScalar() && l.canHoldElement(cell)
	}
	if l.isScalar() || !l.allowsLength(len(elements)) {
		return false
	}
	return !slices.ContainsFunc(elements, func(element any) bool { return !l.canHoldElement(element) })
}

// cellOf returns the cell that has these elements.
func (l columnLayout) cellOf(elements []any) any {
	if len(elements) == 0 {
		return nil
	}
	if l.isScalar() {
		return elements[0]
	}
	return elements
}

// elementsOf is the reverse of cellOf. In a column of fixed length, a null cell has l.count null elements.
func (l columnLayout) elementsOf(cell any) []any {
	if elements, isArray := cell.([]any); isArray {
		return elements
	}
	if cell != nil {
		return []any{cell}
	}
	if l.variable {
		return nil
	}
	return make([]any, l.count)
}

// integerElement returns the element for a stored integer, which is nil for the column's null value.
func (l columnLayout) integerElement(stored int64) any {
	if l.null != nil && stored == *l.null {
		return nil
	}
	return stored
}

// storedInteger is the reverse of integerElement. A null is stored as zero if the column has no null value.
func (l columnLayout) storedInteger(element any) int64 {
	if integer, ok := element.(int64); ok {
		return integer
	}
	if l.null != nil {
		return *l.null
	}
	return 0
}

// floatElement returns the element for a stored floating-point number, which is nil for NaN.
func floatElement(stored float64) any {
	if math.IsNaN(stored) {
		return nil
	}
	return stored
}

// storedFloat is the reverse of floatElement. It also converts an integer.
func storedFloat(element any) float64 {
	switch element := element.(type) {
	case int64:
		return float64(element)
	case float64:
		return element
	default:
		return math.NaN()
	}
}

// booleanElements gives the element for each spelling of a boolean, in lower case.
var booleanElements = map[string]any{
	"t": true, "1": true, "true": true,
	"f": false, "0": false, "false": false,
	"?": nil,
}

// storedBoolean returns the letter that stands for a boolean element.
func storedBoolean(element any) byte {
	switch element {
	case true:
		return 'T'
	case false:
		return 'F'
	default:
		return '?'
	}
}
