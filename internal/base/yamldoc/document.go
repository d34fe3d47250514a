package yamldoc

import (
	"cmp"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
)

// maxIssues is the most issues that one refusal lists, however many the document has.
const maxIssues = 20

// Document is a parsed document that is being read. Reading never stops at a bad value. The value reads as zero
// and the document records an issue, so that Err can list all the issues.
type Document struct {
	root   *node
	issues []fault.Issue
	// overLimit says that a value was past a limit. It decides the code of the refusal.
	overLimit bool
	// mappings holds every mapping that was opened with Value.Fields, so that UnknownKeys can find the keys that nobody read.
	mappings []*Fields
}

// Root returns the top value.
//
// A user may wrap the whole document in one key, as in "request: {...}". If the only key at the top is one of wrappers,
// Root returns the value of that key, unless the value is a scalar. Keys that start with "x-" do not count.
func (d *Document) Root(wrappers ...string) Value {
	root := d.root
	entries := slices.DeleteFunc(slices.Clone(root.entries), func(top entry) bool { return isExtension(top.key) })
	if len(entries) == 1 {
		only := entries[0]
		if slices.Contains(wrappers, normalize(only.key)) && only.value.kind != scalarKind {
			root = only.value
		}
	}
	return Value{doc: d, node: root, line: root.line}
}

// Err returns a refusal that lists the issues recorded so far, or nil if there are none.
func (d *Document) Err() error {
	if d.overLimit {
		return fault.FromIssues(fault.OverLimit, firstIssues(d.issues)...)
	}
	if len(d.issues) > 0 {
		return fault.FromIssues(fault.Invalid, firstIssues(d.issues)...)
	}
	return nil
}

// StrictErr is like Err, but it also counts each unknown key as an issue.
func (d *Document) StrictErr() error {
	d.issues = append(d.issues, d.UnknownKeys()...)
	return d.Err()
}

// UnknownKeys returns an issue for each key that the calling code never asked for, up to maxIssues.
// Each issue suggests a key that the code did ask for.
func (d *Document) UnknownKeys() []fault.Issue {
	var issues []fault.Issue
	for _, mapping := range d.mappings {
		for _, field := range mapping.fields {
			if !field.read && len(issues) < maxIssues {
				issues = append(issues, field.value.Issue("unknown key; %s", mapping.adviceFor(field.name)))
			}
		}
	}
	return firstIssues(issues)
}

// firstIssues sorts issues by line, in place, and returns at most maxIssues of them.
func firstIssues(issues []fault.Issue) []fault.Issue {
	slices.SortStableFunc(issues, func(a, b fault.Issue) int { return cmp.Compare(a.Line, b.Line) })
	return issues[:min(len(issues), maxIssues)]
}
