package yamldoc

import (
	"encoding/json"
	"regexp"
	"strings"
)

// Keys returns the keys of every mapping in the value, at any depth.
func (v Value) Keys() []string { return v.node.keys(nil) }

func (n *node) keys(all []string) []string {
	for _, item := range n.items {
		all = item.keys(all)
	}
	for _, e := range n.entries {
		all = e.value.keys(append(all, e.key))
	}
	return all
}

// JSON writes the value as JSON, in its own order. replace may give each scalar another value.
func (v Value) JSON(replace func(text string, quoted bool) (_ any, changed bool)) json.RawMessage {
	return v.node.appendJSON(nil, replace)
}

var literal = regexp.MustCompile(`^(true|false|-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d{1,2})?)$`)

func (n *node) appendJSON(out []byte, replace func(string, bool) (any, bool)) []byte {
	add := func(v any) {
		text, _ := json.Marshal(v) // of text or a number
		out = append(out, text...)
	}
	comma := func(i int) {
		if i > 0 {
			out = append(out, ',')
		}
	}
	switch n.kind {
	case null:
		add(nil)
	case scalar:
		if value, changed := replace(n.text, n.quoted); changed {
			add(value)
		} else if !n.quoted && literal.MatchString(n.text) {
			out = append(out, n.text...)
		} else {
			add(n.text)
		}
	case list:
		out = append(out, '[')
		for i, item := range n.items {
			comma(i)
			out = item.appendJSON(out, replace)
		}
		out = append(out, ']')
	case mapping:
		out = append(out, '{')
		for i, e := range n.entries {
			comma(i)
			add(e.key)
			out = e.value.appendJSON(append(out, ':'), replace)
		}
		out = append(out, '}')
	}
	return out
}

// Defer excuses each scalar in the value that has a marker in it. It is to be filled in later, and checked then.
func (v Value) Defer(marker string) { v.node.leaveOpen(marker) }

func (n *node) leaveOpen(marker string) {
	n.open = n.kind == scalar && strings.Contains(n.text, marker)
	for _, item := range n.items {
		item.leaveOpen(marker)
	}
	for _, e := range n.entries {
		e.value.leaveOpen(marker)
	}
}
