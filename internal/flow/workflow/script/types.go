package script

import (
	"fmt"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// Type is the type of a variable. A name followed by [], such as int[], is an array of that type.
// The empty Type accepts any value.
type Type string

// These are the types of the workflow language of the Japanese Virtual Observatory (JVO). Boolean is our own addition.
// A VOTable is a table, named after the IVOA's XML format for tables. A DataHandler is a file, named after a Java class.
// Dict is the type that users write as Map.
const (
	Int         Type = "int"
	Double      Type = "double"
	Boolean     Type = "boolean"
	String      Type = "String"
	VOTable     Type = "VOTable"
	DataHandler Type = "DataHandler"
	List        Type = "List"
	Dict        Type = "Map"
)

const arraySuffix = "[]"

// Types lists the types that are not arrays.
var Types = []Type{Int, Double, Boolean, String, VOTable, DataHandler, List, Dict}

// ParseType parses the name of a type. It ignores letter case and spaces.
func ParseType(text string) (parsed Type, ok bool) {
	text = strings.ReplaceAll(text, " ", "")
	name, isArray := strings.CutSuffix(text, arraySuffix)

	for _, known := range Types {
		if !strings.EqualFold(string(known), name) {
			continue
		}
		if isArray {
			return known + arraySuffix, true
		}
		return known, true
	}
	return "", false
}

// TypeOf returns the type of a value. For nil it returns the empty Type.
func TypeOf(value any) Type {
	switch value.(type) {
	case int64:
		return Int
	case float64:
		return Double
	case bool:
		return Boolean
	case string:
		return String
	case Table:
		return VOTable
	case File:
		return DataHandler
	case []any:
		return List
	case map[string]any:
		return Dict
	default:
		return ""
	}
}

// Element returns the type of a collection's items, and reports whether t can be a collection at all.
// The items of a List, a Map or the empty Type may be anything, so their type is the empty Type.
func (t Type) Element() (element Type, isCollection bool) {
	if name, isArray := strings.CutSuffix(string(t), arraySuffix); isArray {
		return Type(name), true
	}
	return "", t == List || t == Dict || t == ""
}

// IsList reports whether t is List or an array.
func (t Type) IsList() bool {
	return t == List || strings.HasSuffix(string(t), arraySuffix)
}

// IsText reports whether the values of t, or its items, are read as text even when they look like numbers.
func (t Type) IsText() bool {
	base := Type(strings.TrimSuffix(string(t), arraySuffix))
	return base == String || base == DataHandler
}

// Zero returns the value of a variable that is declared without one. For a table or a file it is nil.
func (t Type) Zero() any {
	if t.IsList() {
		return []any{}
	}
	switch t {
	case Int:
		return int64(0)
	case Double:
		return 0.0
	case Boolean:
		return false
	case String:
		return ""
	case Dict:
		return map[string]any{}
	default:
		return nil
	}
}

// Fit converts a value to the type t, or says why that is not possible. An int converts to a double, and a URL or
// path converts to a file. Nil fits every type.
func (t Type) Fit(value any) (any, error) {
	given := TypeOf(value)
	switch {
	case value == nil, t == "", given == t:
		return value, nil
	case given == Int && t == Double:
		return float64(value.(int64)), nil
	case given == String && t == DataHandler:
		return FileAt(value.(string)), nil
	case given == List && t.IsList():
		return t.fitItems(value.([]any))
	default:
		return nil, fmt.Errorf("it must be of the type %s, and is the %s %s", t, given, fault.Quote(Format(value)))
	}
}

// fitItems returns a new list in which each item is converted to the element type of the array type t.
func (t Type) fitItems(items []any) (any, error) {
	element, _ := t.Element()
	converted := make([]any, len(items))
	for i, item := range items {
		value, err := element.Fit(item)
		if err != nil {
			return nil, fmt.Errorf("item %d: %w", i, err)
		}
		converted[i] = value
	}
	return converted, nil
}
