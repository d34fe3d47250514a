// Package script is the language of workflows' conditions and scripts, which is Starlark, and the values that they work on.
package script

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"net/url"
	"path"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// A value is nil, a bool, an int64, a float64, a string, a Table, a File, or an []any or a map[string]any of values.
// Nobody changes one that others may hold.

// MaxValueBytes bounds one value as it is stored. The content of a table or a file is no part of it.
const MaxValueBytes = 4 << 20

// ErrTooLarge is the error of a value past that limit.
var ErrTooLarge = fmt.Errorf("a value is limited to %d MiB, and to 32 levels; keep much data in a table or a file", MaxValueBytes>>20)

// Size measures values without writing them out, which could take far more memory than they do: their parts may be shared.
type Size struct {
	// Stored is at most their bytes as they are stored. Memory is about what they take once they are read again.
	Stored, Memory int64
}

// Add counts one more. It stops early, with ErrTooLarge, once they are past the limit of one value.
func (s *Size) Add(v any) error {
	s.Stored, s.Memory = s.Stored+1, s.Memory+32
	switch v := v.(type) {
	case string:
		s.Stored, s.Memory = s.Stored+int64(len(v)), s.Memory+int64(len(v))
	case File:
		return s.Add([]any{v.Name, v.Place})
	case Table:
		return s.Add(v.Hash)
	case []any:
		for _, item := range v {
			if err := s.Add(item); err != nil {
				return err
			}
		}
	case map[string]any:
		s.Memory += 256
		for key, item := range v {
			if err := cmp.Or(s.Add(key), s.Add(item)); err != nil {
				return err
			}
		}
	}
	if s.Stored > MaxValueBytes {
		return ErrTooLarge
	}
	return nil
}

// Table stands for a VOTable, which is kept under the hash of its bytes.
type Table struct {
	Hash    string `json:"hash"`
	Rows    int    `json:"rows"`
	Columns int    `json:"columns"`
}

// File is the paper's DataHandler. Its Place is a URL, or a path in its user's VOSpace.
type File struct {
	Name  string `json:"name"`
	Place string `json:"place"`
}

// IsURL reports whether a place is one.
func IsURL(place string) bool {
	return strings.HasPrefix(place, "http://") || strings.HasPrefix(place, "https://")
}

// FileAt returns the file at a place, named as it is there.
func FileAt(place string) File {
	place = strings.TrimSpace(place)
	name := place
	if u, err := url.Parse(place); err == nil && strings.Contains(place, "://") {
		name = u.Path
	}
	if name = path.Base(name); name == "." || name == "/" || name == ".." {
		name = "file"
	}
	return File{name, place}
}

// Value gives a value a form in JSON from which it comes back the same. Each object there has one key, which says what it is.
type Value struct{ V any }

type tagged struct {
	Map   *map[string]Value `json:"map,omitempty"`
	Table *Table            `json:"table,omitempty"`
	File  *File             `json:"file,omitempty"`
	Float string            `json:"float,omitempty"`
}

// MarshalJSON implements json.Marshaler.
func (v Value) MarshalJSON() ([]byte, error) {
	switch v := v.V.(type) {
	case float64:
		if text := Text(v); !math.IsNaN(v) && !math.IsInf(v, 0) {
			return []byte(text), nil
		}
		return json.Marshal(tagged{Float: Text(v)})
	case []any:
		items := make([]Value, len(v))
		for i := range v {
			items[i].V = v[i]
		}
		return json.Marshal(items)
	case map[string]any:
		entries := make(map[string]Value, len(v))
		for key, item := range v {
			entries[key] = Value{item}
		}
		return json.Marshal(tagged{Map: &entries})
	case Table:
		return json.Marshal(tagged{Table: &v})
	case File:
		return json.Marshal(tagged{File: &v})
	default:
		return json.Marshal(v)
	}
}

// UnmarshalJSON implements json.Unmarshaler.
func (v *Value) UnmarshalJSON(data []byte) (err error) {
	switch data[0] {
	case '[':
		var items []Value
		err = json.Unmarshal(data, &items)
		list := make([]any, len(items))
		for i := range items {
			list[i] = items[i].V
		}
		v.V = list
	case '{':
		var t tagged
		err = json.Unmarshal(data, &t)
		v.V = t.value()
	case '"', 't', 'f', 'n':
		err = json.Unmarshal(data, &v.V)
	default:
		v.V, _ = Number(string(data))
	}
	return err
}

func (t tagged) value() any {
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
	}
	f, _ := strconv.ParseFloat(t.Float, 64) // which we wrote
	return f
}

// Number reads a decimal one: an int64 if it is written as one, and else a float64.
func Number(text string) (_ any, ok bool) {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return n, true
	}
	f, err := strconv.ParseFloat(text, 64)
	return f, err == nil && strings.Trim(text, "0123456789+-.eE") == ""
}

// FromJSON reads plain JSON.
func FromJSON(data []byte) (v any, _ error) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	if err := decoder.Decode(&v); err != nil || !json.Valid(data) {
		return nil, fmt.Errorf("%s is not JSON", fault.Quote(string(data[:min(len(data), 100)])))
	}
	return Map(v, func(leaf any) any {
		if number, ok := leaf.(json.Number); ok {
			leaf, _ = Number(string(number))
		}
		return leaf
	}), nil
}

// Map returns a copy of a value in which all but lists and maps have been replaced.
func Map(v any, replace func(leaf any) any) any {
	switch v := v.(type) {
	case []any:
		items := make([]any, len(v))
		for i := range v {
			items[i] = Map(v[i], replace)
		}
		return items
	case map[string]any:
		entries := make(map[string]any, len(v))
		for key, item := range v {
			entries[key] = Map(item, replace)
		}
		return entries
	}
	return replace(v)
}

// Plain returns a value that any JSON can hold.
func Plain(v any) any {
	return Map(v, func(leaf any) any {
		if t, ok := leaf.(Table); ok {
			return map[string]any{"rows": t.Rows, "columns": t.Columns}
		} else if f, ok := leaf.(float64); ok && (math.IsNaN(f) || math.IsInf(f, 0)) {
			return Text(f)
		}
		return leaf
	})
}

// Text returns a value as a part of some text. A float64 never looks like an int64.
func Text(v any) string {
	switch v := v.(type) {
	case string:
		return v
	case File:
		return v.Place
	case float64:
		text := strconv.FormatFloat(v, 'g', -1, 64)
		if size := math.Abs(v); size >= 1e-4 && size < 1e16 {
			text = strconv.FormatFloat(v, 'f', -1, 64)
		}
		if !strings.ContainsAny(text, ".eIN") {
			text += ".0"
		}
		return text
	}
	text, _ := json.Marshal(Plain(v)) // of a value
	return string(text)
}
