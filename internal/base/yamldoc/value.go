package yamldoc

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
)

// Value is one place in a document, which may be absent.
type Value struct {
	Path string

	doc    *Document
	node   *node
	parent string
	line   int
}

func (v Value) child(e entry) Value {
	return Value{Path: keyPath(v.Path, e.key), doc: v.doc, node: e.value, parent: v.Path, line: e.line}
}

// Present reports whether there is a value here, other than null.
func (v Value) Present() bool { return v.node != nil && v.node.kind != null }

// IsText reports whether the value is a scalar.
func (v Value) IsText() bool { return v.node != nil && v.node.kind == scalar }

// IsMapping reports whether the value is a mapping.
func (v Value) IsMapping() bool { return v.node != nil && v.node.kind == mapping }

// IsList reports whether the value is a list.
func (v Value) IsList() bool { return v.node != nil && v.node.kind == list }

// Quoted reports whether a scalar was written so that it can only be text.
func (v Value) Quoted() bool { return v.node != nil && v.node.quoted }

// Line returns the one on which a scalar's text starts, or else that of the value's key.
func (v Value) Line() int {
	switch {
	case !v.IsText():
		return v.line
	case v.node.block:
		return v.node.line + 1
	}
	return v.node.line
}

// Issue returns a remark on this place.
func (v Value) Issue(format string, args ...any) fault.Issue {
	return fault.Issue{Path: v.Path, Line: v.line, Text: fmt.Sprintf(format, args...)}
}

// Fail records that the value is wrong.
func (v Value) Fail(format string, args ...any) {
	if v.node == nil || !v.node.open {
		v.Add(v.Issue(format, args...))
	}
}

// Add records that something is wrong with the value's document.
func (v Value) Add(issue fault.Issue) { v.doc.issues = append(v.doc.issues, issue) }

// Exceed records that the value is past a limit.
func (v Value) Exceed(format string, args ...any) {
	v.doc.overLimit = true
	v.Fail(format, args...)
}

var kindNames = map[kind]string{scalar: "text", list: "a list", mapping: "a mapping (key: value)"}

func (v Value) expect(want kind) bool {
	if v.Present() && v.node.kind != want {
		v.Fail("expected %s, found %s", kindNames[want], kindNames[v.node.kind])
		return false
	}
	return v.Present()
}

// List returns the items of a list of at most limit. Any other value is a list of one.
func (v Value) List(limit int) []Value {
	if !v.Present() {
		return nil
	}
	if v.node.kind != list {
		v.Path = itemPath(v.Path, 0)
		return []Value{v}
	}
	if v.tooLong(len(v.node.items), limit) {
		return nil
	}
	values := make([]Value, len(v.node.items))
	for i, item := range v.node.items {
		values[i] = Value{Path: itemPath(v.Path, i), doc: v.doc, node: item, line: item.line}
	}
	return values
}

// Pair is one entry of a mapping whose keys are the user's own.
type Pair struct {
	Key   string
	Value Value
}

// Pairs returns the at most limit entries of a mapping, with their keys as typed.
func (v Value) Pairs(limit int) []Pair {
	if !v.expect(mapping) || v.tooLong(len(v.node.entries), limit) {
		return nil
	}
	pairs := make([]Pair, len(v.node.entries))
	for i, e := range v.node.entries {
		pairs[i] = Pair{e.key, v.child(e)}
	}
	return pairs
}

func (v Value) tooLong(length, limit int) bool {
	if length > limit {
		v.Exceed("has %d entries; the limit is %d", length, limit)
	}
	return length > limit
}

// Text returns a scalar as it was typed: 1.10 is "1.10" and no is "no".
func (v Value) Text() string {
	if !v.expect(scalar) {
		return ""
	}
	if strings.ContainsRune(v.node.text, 0) {
		v.Fail("must not contain a NUL character")
	}
	return v.node.text
}

// Literal is Text for a place where ~ and null are words like any other.
func (v Value) Literal() string {
	if v.node != nil && v.node.kind == null {
		return v.node.text
	}
	return v.Text()
}

// Word returns a scalar in lower case, without surrounding space.
func (v Value) Word() string { return fold(v.Text()) }

// OneOf returns whichever of choices the value is, in any letter case.
func (v Value) OneOf(choices ...string) string {
	if !v.expect(scalar) {
		return ""
	}
	return v.Match(v.Text(), choices...)
}

// Match is OneOf for a part of the value's text.
func (v Value) Match(text string, choices ...string) string {
	i := slices.IndexFunc(choices, func(choice string) bool { return fold(choice) == fold(text) })
	if i < 0 {
		v.Fail("%s is not one of %s", fault.Quote(text), strings.Join(choices, ", "))
		return ""
	}
	return choices[i]
}

// Duration returns a duration, which may be zero.
func (v Value) Duration() iso8601.Duration {
	d, _ := parsed(v, iso8601.ParseDuration)
	return d
}

// PositiveDuration returns a duration that must be more than zero.
func (v Value) PositiveDuration() iso8601.Duration { return positive(v, iso8601.ParseDuration) }

// Number returns a number that is not negative.
func (v Value) Number() float64 {
	n, _ := parsed(v, ParseNumber)
	return n
}

// PositiveNumber returns a number that must be more than zero.
func (v Value) PositiveNumber() float64 { return positive(v, ParseNumber) }

// Count returns a whole number that must be more than zero.
func (v Value) Count() int {
	n := v.PositiveNumber()
	if n != math.Trunc(n) {
		v.Fail("must be a whole number")
	}
	return int(n)
}

// Size returns a size in GiB that must be more than zero.
func (v Value) Size() float64 { return positive(v, ParseSize) }

func parsed[T any](v Value, parse func(string) (T, error)) (value T, ok bool) {
	if !v.expect(scalar) {
		return value, false
	}
	value, err := parse(v.node.text)
	if err != nil {
		v.Fail("%v", err)
	}
	return value, err == nil
}

func positive[T comparable](v Value, parse func(string) (T, error)) T {
	var zero T
	value, ok := parsed(v, parse)
	if ok && value == zero {
		v.Fail("must be more than zero; leave it out for the default")
	}
	return value
}

// largestNumber keeps every product of a number with a unit inside an int64.
const largestNumber = 1e9

var quantity = regexp.MustCompile(`(?i)^([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?)[\s\x{a0}]*(?:([kmgtp])i?b?)?$`)

// ParseNumber reads a decimal number that is not negative.
func ParseNumber(text string) (float64, error) {
	m := quantity.FindStringSubmatch(strings.TrimSpace(text))
	if m == nil || m[2] != "" {
		return 0, fmt.Errorf("%s is not a number; write it like 2 or 0.5", fault.Quote(text))
	}
	return scaled(text, m[1], 1)
}

// ParseSize reads a size as GiB. A lone number is GiB, and 16G, 16GB and 16 GiB are the same.
func ParseSize(text string) (float64, error) {
	m := quantity.FindStringSubmatch(strings.TrimSpace(text))
	if m == nil {
		return 0, fmt.Errorf("%s is not a size; write a number of GiB, or a size like 512MiB or 1.5T", fault.Quote(text))
	}
	if m[2] == "" {
		return scaled(text, m[1], 1)
	}
	return scaled(text, m[1], math.Pow(1024, float64(strings.Index("kmgtp", strings.ToLower(m[2]))-2)))
}

func scaled(text, digits string, unit float64) (float64, error) {
	n, err := strconv.ParseFloat(digits, 64)
	switch n *= unit; {
	case n < 0:
		return 0, fmt.Errorf("%s is negative", fault.Quote(text))
	case err != nil, n > largestNumber:
		return 0, fmt.Errorf("%s is too large; the limit is %.0f", fault.Quote(text), largestNumber)
	}
	return n, nil
}
