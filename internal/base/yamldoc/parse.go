// Package yamldoc reads YAML and JSON documents as people save them, and keeps the text, path and line of each value.
// It also writes YAML that means the same to every reader.
//
// To read a document, call Parse, walk down from Document.Root with the methods of Value and Fields, and then call
// Document.Err for everything that was wrong.
//
// The package uses YAML's terms. A scalar is a single value, such as text or a number, and a mapping has keys with values.
// An anchor (&name) labels a value, and an alias (*name) repeats that value. A merge key (<<) copies the entries of
// another mapping. A tag, such as !!str, states the type of a value. A block is text on the lines that follow | or >.
package yamldoc

import (
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/execplan/execplan/internal/base/fault"
)

// Limits of a document. Values and text are counted with every alias expanded.
const (
	MaxBytes  = 1 << 20
	MaxDepth  = 32
	MaxValues = 20_000
)

const (
	maxMiB = MaxBytes >> 20

	// maxKeyBytesShown is how much of a user's key appears in a path.
	maxKeyBytesShown = 80
)

// nodeKind says what sort of value a node is.
type nodeKind int

const (
	nullKind nodeKind = iota
	scalarKind
	listKind
	mappingKind
)

// node is a parsed value, with its aliases and merge keys resolved.
type node struct {
	kind nodeKind
	// text is the text of a scalar, with its quotes removed and its escapes decoded. For a YAML null, it is what the user typed.
	text string
	// quoted says that a scalar can only be text: it has quotes, is a block, or has the tag !!str.
	quoted bool
	// block says that a scalar was written with | or >, so its text starts on the line after that sign.
	block bool
	// deferred says that a scalar is filled in later, and is not checked now. See Value.DeferChecks.
	deferred bool
	line     int
	// items are the content of a list, and entries are the content of a mapping.
	items   []*node
	entries []entry
}

// entry is one key of a mapping, with its value.
type entry struct {
	key  string
	line int
	// merged says that the entry came through a merge key (<<), so the mapping's own keys override it.
	merged bool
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

	// JSON has its own parser, because YAML parsers refuse some valid JSON, such as the surrogate pairs that Python writes:
	// two \u escapes for one character.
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

// TooLarge returns the refusal of a document that has more than MaxBytes.
func TooLarge() error {
	return fault.New(fault.OverLimit, "the document is larger than the limit of %d MiB", maxMiB)
}

func invalidAt(path string, line int, format string, args ...any) error {
	return fault.FromIssues(fault.Invalid, fault.Issue{Path: path, Line: line, Text: fmt.Sprintf(format, args...)})
}

func overLimitAt(path string, line int, format string, args ...any) error {
	return fault.FromIssues(fault.OverLimit, fault.Issue{Path: path, Line: line, Text: fmt.Sprintf(format, args...)})
}

func tooDeepAt(path string, line int) error {
	return overLimitAt(path, line, "nested deeper than the limit of %d levels", MaxDepth)
}

// sizeCounter stops a small document from growing into a large one through aliases or nesting.
type sizeCounter struct {
	values    int
	textBytes int
}

// add counts one value, and refuses it if that takes the document past a limit.
func (c *sizeCounter) add(path string, line, depth int, text string) error {
	c.values++
	c.textBytes += len(text)

	switch {
	case depth > MaxDepth:
		return tooDeepAt(path, line)
	case c.values > MaxValues:
		return overLimitAt(path, line, "the document has more than the limit of %d values, with aliases expanded", MaxValues)
	case c.textBytes > MaxBytes:
		return overLimitAt(path, line, "the document has more than the limit of %d MiB of text, with aliases expanded", maxMiB)
	default:
		return nil
	}
}

// keyPath returns a path like "resources.compute".
func keyPath(parent, key string) string {
	key = fault.Truncate(key, maxKeyBytesShown)
	if parent == "" {
		return key
	}
	return parent + "." + key
}

// itemPath returns a path like "datetime[0]".
func itemPath(parent string, index int) string {
	return parent + "[" + strconv.Itoa(index) + "]"
}

// keyLines holds the line of each key that one mapping has so far.
type keyLines map[string]int

// add records a key of the mapping at path, and refuses a key that the mapping already has.
func (k keyLines) add(path, key string, line int) error {
	if firstLine, seen := k[key]; seen {
		return invalidAt(keyPath(path, key), line, "duplicate key; it is also on line %d", firstLine)
	}
	k[key] = line
	return nil
}
