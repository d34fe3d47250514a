package yamldoc

import (
	"encoding/json"
	"regexp"
	"strings"
)

// This file has the methods for a value that is a template, in which some scalars are filled in later.
// They must not be called on an absent Value.

// Keys returns the keys of every mapping in the value, at any depth.
func (v Value) Keys() []string { return v.node.appendKeys(nil) }

func (n *node) appendKeys(keys []string) []string {
	for _, item := range n.items {
		keys = item.appendKeys(keys)
	}
	for _, entry := range n.entries {
		keys = append(keys, entry.key)
		keys = entry.value.appendKeys(keys)
	}
	return keys
}

// ReplaceFunc is given the text of a scalar, and whether it was quoted. If replaced is true, value is written in
// the place of the scalar. The value must be one that json.Marshal can encode.
type ReplaceFunc func(text string, quoted bool) (value any, replaced bool)

// JSON returns the value as JSON, with its keys in the order of the document. It calls replace for each scalar.
func (v Value) JSON(replace ReplaceFunc) json.RawMessage {
	return v.node.appendJSON(nil, replace)
}

func (n *node) appendJSON(out []byte, replace ReplaceFunc) []byte {
	switch n.kind {
	case scalarKind:
		return n.appendScalarJSON(out, replace)
	case listKind:
		return n.appendListJSON(out, replace)
	case mappingKind:
		return n.appendMappingJSON(out, replace)
	default:
		return append(out, "null"...)
	}
}

// jsonBooleanOrNumber matches the scalars that are written to JSON without quotes.
var jsonBooleanOrNumber = regexp.MustCompile(`^(true|false|-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d{1,2})?)$`)

func (n *node) appendScalarJSON(out []byte, replace ReplaceFunc) []byte {
	if value, replaced := replace(n.text, n.quoted); replaced {
		return appendEncoded(out, value)
	}
	if !n.quoted && jsonBooleanOrNumber.MatchString(n.text) {
		return append(out, n.text...)
	}
	return appendEncoded(out, n.text)
}

func (n *node) appendListJSON(out []byte, replace ReplaceFunc) []byte {
	out = append(out, '[')
	for i, item := range n.items {
		if i > 0 {
			out = append(out, ',')
		}
		out = item.appendJSON(out, replace)
	}
	return append(out, ']')
}

func (n *node) appendMappingJSON(out []byte, replace ReplaceFunc) []byte {
	out = append(out, '{')
	for i, entry := range n.entries {
		if i > 0 {
			out = append(out, ',')
		}
		out = appendEncoded(out, entry.key)
		out = append(out, ':')
		out = entry.value.appendJSON(out, replace)
	}
	return append(out, '}')
}

func appendEncoded(out []byte, value any) []byte {
	encoded, _ := json.Marshal(value) // The value is text, or comes from a ReplaceFunc, so it can be encoded.
	return append(out, encoded...)
}

// DeferChecks puts off the checks of every scalar in the value that contains marker: Fail records nothing for such a scalar.
// The caller fills the scalar in later, and checks it then.
func (v Value) DeferChecks(marker string) { v.node.deferScalars(marker) }

func (n *node) deferScalars(marker string) {
	n.deferred = n.kind == scalarKind && strings.Contains(n.text, marker)
	for _, item := range n.items {
		item.deferScalars(marker)
	}
	for _, entry := range n.entries {
		entry.value.deferScalars(marker)
	}
}
