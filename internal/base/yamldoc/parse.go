// Package yamldoc reads YAML and JSON documents as people save them, keeping each
// value's text, path and line, and writes YAML that means the same to every reader.
package yamldoc

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"github.com/execplan/execplan/internal/base/fault"
)

// Limits of a document. Values and text are counted with every alias expanded.
const (
	MaxBytes  = 1 << 20
	MaxDepth  = 32
	MaxValues = 20_000
)

type kind int

const (
	null kind = iota
	scalar
	list
	mapping
)

// node is a value with aliases and merge keys resolved. A scalar keeps its text as typed.
type node struct {
	kind   kind
	text   string
	quoted bool
	// block says that its text starts on the next line. An open one is to be filled in later.
	block, open bool
	line        int
	items       []*node
	entries     []entry
}

type entry struct {
	key    string
	line   int
	merged bool // came through a merge key, so the mapping's own keys override it
	value  *node
}

// Parse reads one YAML or JSON document in UTF-8 or UTF-16.
func Parse(data []byte) (*Document, error) {
	if len(data) > MaxBytes {
		return nil, TooLarge()
	}
	text, err := toUTF8(data)
	if err != nil {
		return nil, err
	}
	// YAML parsers refuse some valid JSON, such as the surrogate pairs that Python writes.
	parse := parseYAML
	if json.Valid(text) {
		parse = parseJSON
	}
	root, err := parse(text)
	if err != nil {
		return nil, err
	}
	return &Document{root: root}, nil
}

// TooLarge is the refusal of a document past MaxBytes.
func TooLarge() error {
	return fault.New(fault.OverLimit, "the document is larger than the limit of %d MiB", MaxBytes>>20)
}

func toUTF8(data []byte) ([]byte, error) {
	if decoded, wide := FromUTF16(data); wide {
		if bytes.ContainsRune(decoded, utf8.RuneError) {
			return nil, invalid("", 1, "the file looks like UTF-16 but is damaged; save it as UTF-8")
		}
		data = decoded
	}
	data = bytes.TrimLeft(data, "\ufeff")
	for at := 0; at < len(data); {
		r, size := utf8.DecodeRune(data[at:])
		switch {
		case r == utf8.RuneError && size == 1:
			return nil, invalid("", lineAt(data, at), "byte 0x%02X is not UTF-8; save the file as UTF-8", data[at])
		case r < ' ' && r != '\t' && r != '\n' && r != '\r':
			return nil, invalid("", lineAt(data, at), "control character 0x%02X is not text; save the file as plain UTF-8", r)
		}
		at += size
	}
	return data, nil
}

// FromUTF16 returns text that is in UTF-16 as UTF-8, in which what cannot be read is replaced.
func FromUTF16(data []byte) (_ []byte, wide bool) {
	order, wide := utf16Order(data)
	if wide {
		data, _ = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(data)
	}
	return data, wide
}

// utf16Order knows UTF-16 by its byte-order mark, or by the zero half of its first character.
func utf16Order(data []byte) (_ unicode.Endianness, ok bool) {
	switch {
	case len(data) < 2:
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		return unicode.LittleEndian, true
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		return unicode.BigEndian, true
	}
	return unicode.BigEndian, false
}

func lineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], []byte("\n")) }

func invalid(path string, line int, format string, args ...any) error {
	return fault.At(fault.Invalid, fault.Issue{Path: path, Line: line, Text: fmt.Sprintf(format, args...)})
}

// budget stops a small document from growing into a large one through aliases or nesting.
type budget struct {
	values, bytes int
}

func (b *budget) spend(path string, line, depth int, text string) error {
	b.values++
	b.bytes += len(text)
	var problem string
	switch {
	case depth > MaxDepth:
		problem = fmt.Sprintf("nested deeper than the limit of %d levels", MaxDepth)
	case b.values > MaxValues:
		problem = fmt.Sprintf("the document has more than the limit of %d values, with aliases expanded", MaxValues)
	case b.bytes > MaxBytes:
		problem = fmt.Sprintf("the document has more than the limit of %d MiB of text, with aliases expanded", MaxBytes>>20)
	default:
		return nil
	}
	return fault.At(fault.OverLimit, fault.Issue{Path: path, Line: line, Text: problem})
}

func keyPath(parent, key string) string {
	if key = fault.Clip(key, 80); parent == "" {
		return key
	}
	return parent + "." + key
}

func itemPath(parent string, index int) string { return parent + "[" + strconv.Itoa(index) + "]" }

// keyLines remembers where each key of one mapping stands, to refuse a second use.
type keyLines map[string]int

func (k keyLines) add(path, key string, line int) error {
	if first, seen := k[key]; seen {
		return invalid(keyPath(path, key), line, "duplicate key; it is also on line %d", first)
	}
	k[key] = line
	return nil
}
