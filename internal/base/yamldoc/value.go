package yamldoc

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
)

// Value is one place in a document. The document may have nothing at that place, and then the Value is absent.
//
// The methods that read a Value return zero if the Value is absent or null. If the Value is wrong, they record an issue in the Document.
type Value struct {
	// Path names the place in messages, like "datetime[0].minduration".
	Path string

	doc *Document
	// node is nil if the value is absent.
	node *node
	// parentPath is the path of the mapping that holds the value.
	parentPath string
	// line is the line that Issue reports. For a value in a mapping, it is the line of the value's key. An item of a list,
	// or the root, has its own first line. An absent value has the line of the mapping that lacks it.
	line int
}

// child returns the value of one entry of the mapping v.
func (v Value) child(entry entry) Value {
	return Value{
		Path:       keyPath(v.Path, entry.key),
		doc:        v.doc,
		node:       entry.value,
		parentPath: v.Path,
		line:       entry.line,
	}
}

// Present reports whether there is a value here, other than null.
func (v Value) Present() bool { return v.node != nil && v.node.kind != nullKind }

// IsText reports whether the value is a scalar.
func (v Value) IsText() bool { return v.node != nil && v.node.kind == scalarKind }

// IsMapping reports whether the value is a mapping.
func (v Value) IsMapping() bool { return v.node != nil && v.node.kind == mappingKind }

// IsList reports whether the value is a list.
func (v Value) IsList() bool { return v.node != nil && v.node.kind == listKind }

// Quoted reports whether a scalar can only be text: it has quotes, is a block (after | or >), or has the tag !!str.
// For a list or a mapping, the result has no meaning.
func (v Value) Quoted() bool { return v.node != nil && v.node.quoted }

// Line returns the line on which the text of a scalar starts. For any other value, it returns the same line as Issue reports.
func (v Value) Line() int {
	if !v.IsText() {
		return v.line
	}
	if v.node.block {
		return v.node.line + 1 // The text of a block starts on the line after its | or >.
	}
	return v.node.line
}

// Issue returns an issue about this place. It does not record the issue.
func (v Value) Issue(format string, args ...any) fault.Issue {
	return fault.Issue{Path: v.Path, Line: v.line, Text: fmt.Sprintf(format, args...)}
}

// AddIssue records an issue, about any place, in the value's document.
func (v Value) AddIssue(issue fault.Issue) { v.doc.issues = append(v.doc.issues, issue) }

// Fail records that the value is wrong, unless DeferChecks has put off its checks.
func (v Value) Fail(format string, args ...any) {
	if v.node != nil && v.node.deferred {
		return
	}
	v.AddIssue(v.Issue(format, args...))
}

// FailOverLimit records that the value is past a limit. The document is then refused with the code fault.OverLimit.
// Unlike Fail, it records the issue even after DeferChecks.
func (v Value) FailOverLimit(format string, args ...any) {
	v.doc.overLimit = true
	v.AddIssue(v.Issue(format, args...))
}

var kindNames = map[nodeKind]string{
	scalarKind:  "text",
	listKind:    "a list",
	mappingKind: "a mapping (key: value)",
}

// expect reports whether the value is present and of the wanted kind. It records an issue if the value is of another kind.
func (v Value) expect(want nodeKind) bool {
	if !v.Present() {
		return false
	}
	if v.node.kind != want {
		v.Fail("expected %s, found %s", kindNames[want], kindNames[v.node.kind])
		return false
	}
	return true
}

// checkLength reports whether the length of a list or mapping is within a limit. It records an issue if it is not.
func (v Value) checkLength(length, limit int) bool {
	if length > limit {
		v.FailOverLimit("has %d entries; the limit is %d", length, limit)
		return false
	}
	return true
}

// List returns the items of a list, which may have at most limit items. A scalar or a mapping counts as a list of one item.
// An absent or null value has no items.
func (v Value) List(limit int) []Value {
	if !v.Present() {
		return nil
	}
	if v.node.kind != listKind {
		v.Path = itemPath(v.Path, 0)
		return []Value{v}
	}
	if !v.checkLength(len(v.node.items), limit) {
		return nil
	}

	values := make([]Value, len(v.node.items))
	for i, item := range v.node.items {
		values[i] = Value{Path: itemPath(v.Path, i), doc: v.doc, node: item, line: item.line}
	}
	return values
}

// Pair is one entry of a mapping whose keys the user chooses, such as environment variables.
type Pair struct {
	Key   string
	Value Value
}

// Pairs returns the entries of a mapping, which may have at most limit entries. The keys are as the user typed them.
func (v Value) Pairs(limit int) []Pair {
	if !v.expect(mappingKind) {
		return nil
	}
	if !v.checkLength(len(v.node.entries), limit) {
		return nil
	}

	pairs := make([]Pair, len(v.node.entries))
	for i, entry := range v.node.entries {
		pairs[i] = Pair{Key: entry.key, Value: v.child(entry)}
	}
	return pairs
}

// Text returns the text of a scalar, with its quotes removed and its escapes decoded. It never reads the text as a number or a boolean:
// `version: 1.10` gives "1.10", and `country: no` gives "no". A null, such as `name: null`, gives "".
func (v Value) Text() string {
	if !v.expect(scalarKind) {
		return ""
	}
	if strings.ContainsRune(v.node.text, 0) {
		v.Fail("must not contain a NUL character")
	}
	return v.node.text
}

// Literal is like Text, but for a YAML null it returns what the user typed, such as "null" or "~" (YAML's short form of null).
// It is for a place where those are ordinary words, such as a password or the command `[ls, ~]`. A null in JSON still gives "".
func (v Value) Literal() string {
	if v.node != nil && v.node.kind == nullKind {
		return v.node.text
	}
	return v.Text()
}

// Word returns a scalar in lower case, without surrounding space.
func (v Value) Word() string { return normalize(v.Text()) }

// OneOf returns the choice that the value equals, in any letter case. It records an issue if no choice matches.
func (v Value) OneOf(choices ...string) string {
	if !v.expect(scalarKind) {
		return ""
	}
	return v.Match(v.Text(), choices...)
}

// Match is like OneOf, but it compares the given text, which is usually a part of the value.
func (v Value) Match(text string, choices ...string) string {
	word := normalize(text)
	index := slices.IndexFunc(choices, func(choice string) bool { return normalize(choice) == word })
	if index < 0 {
		v.Fail("%s is not one of %s", fault.Quote(text), strings.Join(choices, ", "))
		return ""
	}
	return choices[index]
}

// Duration returns a duration, which may be zero.
func (v Value) Duration() iso8601.Duration {
	duration, _ := parseScalar(v, iso8601.ParseDuration)
	return duration
}

// PositiveDuration returns a duration that must be more than zero.
func (v Value) PositiveDuration() iso8601.Duration { return parsePositive(v, iso8601.ParseDuration) }

// Number returns a number that must not be negative.
func (v Value) Number() float64 {
	number, _ := parseScalar(v, ParseNumber)
	return number
}

// PositiveNumber returns a number that must be more than zero.
func (v Value) PositiveNumber() float64 { return parsePositive(v, ParseNumber) }

// Count returns a whole number that must be more than zero.
func (v Value) Count() int {
	number := v.PositiveNumber()
	if number != math.Trunc(number) {
		v.Fail("must be a whole number")
	}
	return int(number)
}

// SizeGiB returns a size in GiB that must be more than zero.
func (v Value) SizeGiB() float64 { return parsePositive(v, ParseSizeGiB) }

// parseScalar returns false if the value is absent or wrong. It records the error of parse as an issue.
func parseScalar[T any](v Value, parse func(string) (T, error)) (T, bool) {
	var zero T
	if !v.expect(scalarKind) {
		return zero, false
	}
	parsed, err := parse(v.node.text)
	if err != nil {
		v.Fail("%v", err)
		return zero, false
	}
	return parsed, true
}

// parsePositive refuses a value of zero. parse must itself refuse negative values.
func parsePositive[T comparable](v Value, parse func(string) (T, error)) T {
	var zero T
	parsed, ok := parseScalar(v, parse)
	if ok && parsed == zero {
		v.Fail("must be more than zero; leave it out for the default")
	}
	return parsed
}
