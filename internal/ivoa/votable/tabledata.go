package votable

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/execplan/execplan/internal/base/fault"
)

// This file converts cells to and from the text of a TD element.

// parseCell reads a cell of TABLEDATA. Empty text is a null, except in a column of text, where it stays "".
func (l columnLayout) parseCell(text string) (any, error) {
	if l.kind == textKind {
		return text, nil
	}

	words := l.splitElements(text)
	elements := make([]any, len(words))
	for i, word := range words {
		element, ok := l.parseElement(strings.ToLower(word))
		if !ok {
			return nil, fmt.Errorf("%s is not of the column's datatype", fault.Quote(word))
		}
		elements[i] = element
	}

	if len(elements) > 0 && !l.allowsLength(len(elements)) {
		return nil, fmt.Errorf("%s has %d values, which does not fit the column's arraysize", fault.Quote(text), len(elements))
	}
	return l.cellOf(elements), nil
}

// splitElements returns the text of each element of a cell.
func (l columnLayout) splitElements(text string) []string {
	// A comma is a separator only in an array. In a scalar it may be a decimal comma, which must be refused.
	commaSeparates := !l.isScalar()
	words := strings.FieldsFunc(text, func(char rune) bool { return unicode.IsSpace(char) || (commaSeparates && char == ',') })
	if l.kind == bitKind {
		// Bits need no separators, so each character is an element.
		return strings.Split(strings.Join(words, ""), "")
	}
	return words
}

// parseElement reads a word in lower case. It returns false if the word is not of the column's datatype.
func (l columnLayout) parseElement(word string) (element any, ok bool) {
	if word == "nan" || word == "null" {
		return nil, true
	}

	switch l.kind {
	case integerKind:
		integer, err := parseInteger(word)
		if err != nil {
			return nil, false
		}
		// The column's null value is accepted even if it is outside the range of the type.
		element = l.integerElement(integer)
		return element, l.canHoldElement(element)

	case floatKind:
		// A number that is out of range reads as an infinity.
		number, err := strconv.ParseFloat(word, l.elementBits())
		if err != nil && !errors.Is(err, strconv.ErrRange) {
			return nil, false
		}
		if l.isFloat32() {
			number = widen(float32(number))
		}
		return floatElement(number), true

	default:
		element, ok = booleanElements[word]
		return element, ok
	}
}

// parseInteger reads a decimal integer, or a hexadecimal one that starts with 0x.
func parseInteger(word string) (int64, error) {
	digits, isHex := strings.CutPrefix(strings.ToLower(word), "0x")
	if !isHex {
		return strconv.ParseInt(word, 10, 64)
	}
	unsigned, err := strconv.ParseUint(digits, 16, 64)
	return int64(unsigned), err
}

// formatCell returns the text of a cell of TABLEDATA. A null is empty.
func (l columnLayout) formatCell(cell any) string {
	if cell == nil {
		return ""
	}
	if text, isText := cell.(string); isText {
		return text
	}

	var words []string
	for _, element := range l.elementsOf(cell) {
		words = append(words, l.formatElement(element))
	}
	return strings.Join(words, " ")
}

func (l columnLayout) formatElement(element any) string {
	switch l.kind {
	case integerKind:
		return strconv.FormatInt(l.storedInteger(element), 10)
	case floatKind:
		return strconv.FormatFloat(storedFloat(element), 'g', -1, l.elementBits())
	default:
		return string(storedBoolean(element))
	}
}
