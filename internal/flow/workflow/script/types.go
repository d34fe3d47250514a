package script

import (
	"fmt"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// Type is that of a variable. With [] after it, it is an array of that. The empty one takes any value.
type Type string

// The paper's types, and boolean.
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

// Types lists them.
var Types = []Type{Int, Double, Boolean, String, VOTable, DataHandler, List, Dict}

// ParseType reads one in any letter case.
func ParseType(text string) (_ Type, ok bool) {
	name, array := strings.CutSuffix(strings.ReplaceAll(text, " ", ""), "[]")
	i := slices.IndexFunc(Types, func(t Type) bool { return strings.EqualFold(string(t), name) })
	switch {
	case i < 0:
		return "", false
	case array:
		return Types[i] + "[]", true
	}
	return Types[i], true
}

// TypeOf returns that of a value. Nil has none.
func TypeOf(v any) Type {
	switch v.(type) {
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
	}
	return ""
}

// Element returns the type of what a collection holds. ok is false for any other type.
func (t Type) Element() (_ Type, ok bool) {
	if element, array := strings.CutSuffix(string(t), "[]"); array {
		return Type(element), true
	}
	return "", t == List || t == Dict || t == ""
}

// IsList reports whether it is a List or an array.
func (t Type) IsList() bool { return t == List || strings.HasSuffix(string(t), "[]") }

// IsText reports whether its values are written as text, even if they look like numbers.
func (t Type) IsText() bool {
	t = Type(strings.TrimSuffix(string(t), "[]"))
	return t == String || t == DataHandler
}

// Zero returns the value of a variable that was given none.
func (t Type) Zero() any {
	if t.IsList() {
		return []any{}
	}
	return map[Type]any{Int: int64(0), Double: 0.0, Boolean: false, String: "", Dict: map[string]any{}}[t]
}

// Fit returns a value as one of the type. An int will do for a double, a place for a file, and None for anything.
func (t Type) Fit(v any) (any, error) {
	switch given := TypeOf(v); {
	case v == nil, t == "", given == t:
		return v, nil
	case given == Int && t == Double:
		return float64(v.(int64)), nil
	case given == String && t == DataHandler:
		return FileAt(v.(string)), nil
	case given != List || !t.IsList():
		return nil, fmt.Errorf("it must be of the type %s, and is the %s %s", t, given, fault.Quote(Text(v)))
	}
	element, _ := t.Element()
	items := slices.Clone(v.([]any))
	for i := range items {
		var err error
		if items[i], err = element.Fit(items[i]); err != nil {
			return nil, fmt.Errorf("item %d: %w", i, err)
		}
	}
	return items, nil
}
