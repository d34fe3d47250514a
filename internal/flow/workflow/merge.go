package workflow

import (
	"fmt"
	"maps"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// log is what a branch has done with the variables since it began.
type log struct {
	changes []change
	// It has read the value that it began with, or owns a variable by having set it afresh.
	read, owns map[string]bool
	// added has, for each list, where the items begin that it has appended, and which change has them all.
	added map[string]appendix
}

type appendix struct{ start, change int }

func newLog() *log {
	return &log{read: map[string]bool{}, owns: map[string]bool{}, added: map[string]appendix{}}
}

// reads notes variables on whose values all that follows may depend. l may be nil.
func (l *log) reads(names []string) {
	for _, name := range names {
		if l != nil && !l.owns[name] {
			l.read[name] = true
		}
	}
}

// record notes a change to a variable that has so many items. The items that a branch appends will
// have other places once the branches are merged, so a change to one of them becomes part of the append.
func (l *log) record(c change, length int) {
	own, appended := l.added[c.Name]
	switch index, indexed := c.Key.V.(int64); {
	case c.whole():
		c.Derived = c.Derived || l.read[c.Name]
		l.owns[c.Name] = l.owns[c.Name] || !c.Derived
		delete(l.added, c.Name)
	case appended && (c.Append || indexed && int(index) >= own.start):
		items := &l.changes[own.change].Value.V
		if c.Append {
			*items = append((*items).([]any), c.Value.V.([]any)...)
		} else {
			*items = setItem((*items).([]any), int(index)-own.start, c.Value.V)
		}
		return
	case c.Append:
		c.Value.V, l.added[c.Name] = slices.Clone(c.Value.V.([]any)), appendix{length, len(l.changes)}
	}
	l.changes = append(l.changes, c)
}

// merge applies the changes of branches, each of which saw only what was there before them all, in the order of the branches.
// Where one would undo another's, it returns what they clash over.
func (s *scope) merge(branches []*log) (clash string) {
	type item struct{ name, key any }
	changer, derived, replaced := map[item]int{}, map[item]bool{}, map[string]bool{}
	var all []change
	for n, branch := range branches {
		all = append(all, branch.changes...)
		own := map[string]bool{}
		for _, c := range branch.changes {
			if own[c.Name] = own[c.Name] || c.whole() && !c.Derived; own[c.Name] {
				replaced[c.Name] = true
				continue // it has started the variable afresh, so the last branch to do that counts
			} else if replaced[c.Name] && !c.Append {
				return c.Name
			}
			whole, part := item{c.Name, nil}, item{c.Name, c.Key.V}
			if first, seen := changer[part]; seen && first != n && c.Key.V != nil {
				return fmt.Sprintf("%s[%s]", c.Name, fault.Quote(script.Text(c.Key.V)))
			}
			derived[whole] = derived[whole] || c.Derived
			if first, seen := changer[whole]; !seen {
				changer[whole] = n
			} else if first != n && derived[whole] {
				return c.Name
			}
			if c.Key.V != nil {
				changer[part] = n
			}
		}
	}
	s.apply(all)
	for _, branch := range branches {
		s.reads(slices.Collect(maps.Keys(branch.read)))
	}
	return ""
}
