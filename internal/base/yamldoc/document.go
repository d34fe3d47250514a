package yamldoc

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/execplan/execplan/internal/base/fault"
)

// maxIssues bounds a reply about a document that is wrong throughout.
const maxIssues = 20

// Document is a parsed document that is being read. Reading never stops at a bad
// value: the value reads as zero and the issue is kept, so that Err lists them all.
type Document struct {
	root      *node
	issues    []fault.Issue
	overLimit bool
	opened    []*Fields
}

// Root returns the top value. If that is a mapping whose one key is among wrappers,
// it returns what the key holds, unless that is plain text.
func (d *Document) Root(wrappers ...string) Value {
	n := d.root
	entries := slices.DeleteFunc(slices.Clone(n.entries), func(e entry) bool { return isExtension(e.key) })
	if len(entries) == 1 && slices.Contains(wrappers, fold(entries[0].key)) && entries[0].value.kind != scalar {
		n = entries[0].value
	}
	return Value{doc: d, node: n, line: n.line}
}

// Err returns the issues met so far, or nil.
func (d *Document) Err() error {
	switch {
	case d.overLimit:
		return fault.At(fault.OverLimit, firstByLine(d.issues)...)
	case len(d.issues) > 0:
		return fault.At(fault.Invalid, firstByLine(d.issues)...)
	}
	return nil
}

// StrictErr is Err for a document in which an unknown key is an error too.
func (d *Document) StrictErr() error {
	d.issues = append(d.issues, d.Unknown()...)
	return d.Err()
}

// Unknown lists the keys that no reader asked for, each with the nearest key that one did.
func (d *Document) Unknown() []fault.Issue {
	var unknown []fault.Issue
	for _, f := range d.opened {
		for _, field := range f.fields {
			if !field.read && len(unknown) < maxIssues {
				unknown = append(unknown, field.value.Issue("unknown key; %s", f.advice(field.name)))
			}
		}
	}
	return firstByLine(unknown)
}

func firstByLine(issues []fault.Issue) []fault.Issue {
	slices.SortStableFunc(issues, func(a, b fault.Issue) int { return cmp.Compare(a.Line, b.Line) })
	return issues[:min(len(issues), maxIssues)]
}

// Fields is a mapping whose keys are matched in any letter case.
type Fields struct {
	owner  Value
	fields []field
	asked  []string
	inner  *Fields
}

type field struct {
	name  string
	value Value
	read  bool
}

// Fields opens v as a mapping. An absent value is an empty one. Keys that start with "x-" pass unread.
func (v Value) Fields() *Fields {
	f := &Fields{owner: v}
	v.doc.opened = append(v.doc.opened, f)
	if !v.expect(mapping) {
		return f
	}
	seen := map[string]bool{}
	for _, e := range v.node.entries {
		name := fold(e.key)
		if isExtension(name) || e.merged && seen[name] {
			continue
		}
		seen[name] = true
		f.fields = append(f.fields, field{name: name, value: v.child(e)})
	}
	return f
}

// Get returns the value of a key that may be spelled as any of names. Two of them at once are an error.
func (f *Fields) Get(names ...string) Value {
	f.asked = append(f.asked, names...)
	found := Value{doc: f.owner.doc, Path: keyPath(f.owner.Path, names[0]), line: f.owner.line}
	for i := range f.fields {
		field := &f.fields[i]
		if !slices.Contains(names, field.name) {
			continue
		}
		field.read = true
		value := field.value
		value.Path = keyPath(value.parent, field.name)
		if found.node != nil {
			value.Fail("duplicate key; %s on line %d says the same thing", found.Path, found.line)
			continue
		}
		found = value
	}
	return found
}

// Open opens the mapping under a key, and remembers it for advice on keys that strayed out of it.
func (f *Fields) Open(name string) *Fields {
	f.inner = f.Get(name).Fields()
	return f.inner
}

// Absorb makes the keys under name readable as if they stood beside it.
func (f *Fields) Absorb(name string) {
	inner := f.Get(name).Fields()
	f.fields, inner.fields = append(f.fields, inner.fields...), nil
}

// Has reports whether a key is there, without reading it.
func (f *Fields) Has(name string) bool {
	return slices.ContainsFunc(f.fields, func(field field) bool { return field.name == name })
}

// Empty reports whether the mapping has no keys.
func (f *Fields) Empty() bool { return len(f.fields) == 0 }

// Skip passes over all keys, for a mapping that is refused as a whole.
func (f *Fields) Skip() {
	for i := range f.fields {
		f.fields[i].read = true
	}
}

func (f *Fields) advice(name string) string {
	if f.inner != nil && slices.Contains(f.inner.asked, name) {
		return "it belongs inside " + f.inner.owner.Path
	}
	return Suggest(name, f.asked)
}

// Suggest names the known word that is nearest to an unknown one.
func Suggest(word string, known []string) string {
	if len(known) == 0 {
		return "none is known here"
	}
	word = fault.Clip(word, 80)
	distance := func(candidate string) int {
		// A word that is part of the other is a better guess than its edit distance says.
		if strings.Contains(candidate, word) || strings.Contains(word, candidate) {
			return 1
		}
		return levenshtein.ComputeDistance(word, candidate)
	}
	nearest := slices.MinFunc(known, func(a, b string) int { return cmp.Compare(distance(a), distance(b)) })
	return fmt.Sprintf("the nearest known name is %q", nearest)
}

func fold(key string) string { return strings.ToLower(strings.TrimSpace(key)) }

func isExtension(key string) bool { return strings.HasPrefix(fold(key), "x-") }
