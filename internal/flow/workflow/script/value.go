// Package script runs the conditions and scripts of workflows, and defines the values that they work on.
//
// The language is Starlark, a dialect of Python. Compile checks a piece of code, and a Sandbox runs it.
//
// A value has the Go type any. It is nil, a bool, an int64, a float64, a string, a Table, a File, or an []any or a
// map[string]any of values. Values are shared without being copied, so Go code must never change a value in place.
package script

import (
	"encoding/json"
	"fmt"
	"math"
	"net/url"
	"path"
	"strconv"
	"strings"
)

const (
	// MaxValueBytes limits the stored size of one value. The content of a table or a file does not count.
	MaxValueBytes = 4 << 20
	// maxValueDepth limits how deeply lists and maps may be nested.
	maxValueDepth = 32
)

// ErrTooLarge reports that a value is too large, or is nested too deeply.
var ErrTooLarge = fmt.Errorf("a value is limited to %d MiB, and to %d levels; keep much data in a table or a file",
	MaxValueBytes>>20, maxValueDepth)

// Estimates of the memory that a decoded value needs, apart from its text.
const (
	memoryPerValue = 32
	memoryPerMap   = 256
)

// Size measures values without encoding them. A value may refer to the same list or text many times, so its encoding
// could need far more memory than the value does.
type Size struct {
	// Stored is a lower bound on the bytes that the values take when they are stored.
	Stored int64
	// Memory is about how many bytes the values take after they are read back.
	Memory int64
}

// Add adds a value to the totals. It stops early, and returns ErrTooLarge, as soon as Stored passes MaxValueBytes.
func (s *Size) Add(value any) error {
	s.Stored++
	s.Memory += memoryPerValue

	switch value := value.(type) {
	case string:
		s.Stored += int64(len(value))
		s.Memory += int64(len(value))
	case File:
		return s.Add([]any{value.Name, value.Place})
	case Table:
		return s.Add(value.Hash)
	case []any:
		for _, item := range value {
			if err := s.Add(item); err != nil {
				return err
			}
		}
	case map[string]any:
		s.Memory += memoryPerMap
		for key, item := range value {
			if err := s.Add(key); err != nil {
				return err
			}
			if err := s.Add(item); err != nil {
				return err
			}
		}
	}

	if s.Stored > MaxValueBytes {
		return ErrTooLarge
	}
	return nil
}

// Table refers to a VOTable, which is a table in the IVOA's XML format.
// The content is stored separately, under the SHA-256 hash of its bytes.
type Table struct {
	Hash    string `json:"hash"`
	Rows    int    `json:"rows"`
	Columns int    `json:"columns"`
}

// File refers to a file. It is the value of a variable of the type DataHandler.
type File struct {
	Name string `json:"name"`
	// Place says where the file is. It is usually a URL, or a path in the user's VOSpace; package workflow resolves it.
	Place string `json:"place"`
}

// IsURL reports whether a file's place is an HTTP or HTTPS URL.
func IsURL(place string) bool {
	return strings.HasPrefix(place, "http://") || strings.HasPrefix(place, "https://")
}

// FileAt returns the file at a URL or path. Its name is the last part of the path, or "file" if there is no such part.
func FileAt(place string) File {
	place = strings.TrimSpace(place)

	filePath := place
	if strings.Contains(place, "://") {
		if parsed, err := url.Parse(place); err == nil {
			filePath = parsed.Path
		}
	}

	name := path.Base(filePath)
	if name == "." || name == "/" || name == ".." {
		name = "file"
	}
	return File{Name: name, Place: place}
}

// ParseNumber parses a decimal number. The result is an int64 if the text is an integer in the range of int64, and otherwise
// a float64.
func ParseNumber(text string) (number any, ok bool) {
	integer, err := strconv.ParseInt(text, 10, 64)
	if err == nil {
		return integer, true
	}

	float, err := strconv.ParseFloat(text, 64)
	// ParseFloat also accepts "inf", "nan" and hexadecimal numbers, which must stay text.
	isDecimal := strings.Trim(text, "0123456789+-.eE") == ""
	return float, err == nil && isDecimal
}

// MapLeaves returns a copy of a value in which each leaf is replaced. A leaf is any value that is not a list or a map.
func MapLeaves(value any, replace func(leaf any) any) any {
	switch value := value.(type) {
	case []any:
		items := make([]any, len(value))
		for i, item := range value {
			items[i] = MapLeaves(item, replace)
		}
		return items
	case map[string]any:
		entries := make(map[string]any, len(value))
		for key, item := range value {
			entries[key] = MapLeaves(item, replace)
		}
		return entries
	default:
		return replace(value)
	}
}

// ToPlainJSON returns a copy of a value that can be written as ordinary JSON, for users and services to read.
// A table becomes its numbers of rows and columns. NaN and the infinities become text.
func ToPlainJSON(value any) any {
	return MapLeaves(value, plainLeaf)
}

func plainLeaf(leaf any) any {
	switch leaf := leaf.(type) {
	case Table:
		return map[string]any{"rows": leaf.Rows, "columns": leaf.Columns}
	case float64:
		if !isFinite(leaf) {
			return formatFloat(leaf)
		}
	}
	return leaf
}

func isFinite(number float64) bool {
	return !math.IsNaN(number) && !math.IsInf(number, 0)
}

// Format returns a value as it is written into a longer text. A string has no quotes, a file is its place, and a list
// or a map is JSON.
func Format(value any) string {
	switch value := value.(type) {
	case string:
		return value
	case File:
		return value.Place
	case float64:
		return formatFloat(value)
	default:
		text, _ := json.Marshal(ToPlainJSON(value)) // The result of ToPlainJSON can always be encoded.
		return string(text)
	}
}

// formatFloat writes a float64 so that it never looks like an int64. Like Python, it uses an exponent only for very
// small and very large numbers.
func formatFloat(number float64) string {
	format := byte('g') // For strconv, 'g' uses an exponent where one is needed, and 'f' never uses one.
	magnitude := math.Abs(number)
	if magnitude >= 1e-4 && magnitude < 1e16 {
		format = 'f'
	}

	text := strconv.FormatFloat(number, format, -1, 64)
	if isFinite(number) && !strings.ContainsAny(text, ".e") {
		text += ".0"
	}
	return text
}
