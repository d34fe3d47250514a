package script

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/execplan/execplan/internal/base/fault"
)

// Value wraps a value so that it keeps its type when it is written as JSON and read back. Workflows store their
// variables in this format.
//
// A float64 always has a decimal point or an exponent. Every JSON object has one key, which says what it holds:
// "map", "table", "file", or "float" for NaN and the infinities.
type Value struct{ V any }

// taggedValue is a JSON object in the format of Value. Exactly one field is set.
type taggedValue struct {
	// Map is a pointer so that an empty map is not left out.
	Map   *map[string]Value `json:"map,omitempty"`
	Table *Table            `json:"table,omitempty"`
	File  *File             `json:"file,omitempty"`
	Float string            `json:"float,omitempty"`
}

// MarshalJSON implements json.Marshaler.
func (v Value) MarshalJSON() ([]byte, error) {
	switch value := v.V.(type) {
	case float64:
		if isFinite(value) {
			return []byte(formatFloat(value)), nil
		}
		return json.Marshal(taggedValue{Float: formatFloat(value)})
	case []any:
		items := make([]Value, len(value))
		for i, item := range value {
			items[i] = Value{V: item}
		}
		return json.Marshal(items)
	case map[string]any:
		entries := make(map[string]Value, len(value))
		for key, item := range value {
			entries[key] = Value{V: item}
		}
		return json.Marshal(taggedValue{Map: &entries})
	case Table:
		return json.Marshal(taggedValue{Table: &value})
	case File:
		return json.Marshal(taggedValue{File: &value})
	default:
		return json.Marshal(value)
	}
}

// UnmarshalJSON implements json.Unmarshaler.
func (v *Value) UnmarshalJSON(data []byte) error {
	switch data[0] {
	case '[':
		var items []Value
		if err := json.Unmarshal(data, &items); err != nil {
			return err
		}
		list := make([]any, len(items))
		for i, item := range items {
			list[i] = item.V
		}
		v.V = list
	case '{':
		var tagged taggedValue
		if err := json.Unmarshal(data, &tagged); err != nil {
			return err
		}
		v.V = tagged.value()
	case '"', 't', 'f', 'n': // A string, true, false or null.
		return json.Unmarshal(data, &v.V)
	default:
		v.V, _ = ParseNumber(string(data)) // The JSON decoder has already checked the syntax.
	}
	return nil
}

func (t taggedValue) value() any {
	switch {
	case t.Table != nil:
		return *t.Table
	case t.File != nil:
		return *t.File
	case t.Map != nil:
		entries := make(map[string]any, len(*t.Map))
		for key, item := range *t.Map {
			entries[key] = item.V
		}
		return entries
	default:
		number, _ := strconv.ParseFloat(t.Float, 64) // MarshalJSON wrote this text, so it is valid.
		return number
	}
}

// maxQuotedJSONBytes limits how much of a bad document an error quotes.
const maxQuotedJSONBytes = 100

// FromJSON reads ordinary JSON, such as the answer of a service, as a value.
func FromJSON(data []byte) (any, error) {
	// Decode alone would accept a document with more text after its first value.
	if !json.Valid(data) {
		start := data[:min(len(data), maxQuotedJSONBytes)]
		return nil, fmt.Errorf("%s is not JSON", fault.Quote(string(start)))
	}

	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber() // Otherwise every integer would become a float64.
	var decoded any
	if err := decoder.Decode(&decoded); err != nil {
		return nil, fmt.Errorf("decode JSON: %w", err)
	}
	return MapLeaves(decoded, parseJSONNumber), nil
}

// parseJSONNumber turns a json.Number into an int64 or a float64, and leaves any other leaf as it is.
func parseJSONNumber(leaf any) any {
	text, isNumber := leaf.(json.Number)
	if !isNumber {
		return leaf
	}
	number, _ := ParseNumber(string(text)) // A number that is too large becomes an infinity.
	return number
}
