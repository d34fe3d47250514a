package workflow

import (
	"fmt"
	"maps"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// A branch "resets" a variable when it gives the variable a whole new value that does not depend on the old value,
// as in n = 0. Several branches may reset the same variable, and the last branch wins, as it would in a loop.
// But if two branches each compute n = n + 1, one result would be lost. That is a conflict, and it fails the workflow.

// branchLog records what one parallel branch has done with the variables since it began.
type branchLog struct {
	changes []change
	// readInitial has the variables that the branch has read before any reset of them.
	// What the branch read then still depended on the value from outside the branch.
	readInitial map[string]bool
	// reset has the variables that the branch has reset.
	reset map[string]bool
	// appended has the lists to which the branch has appended items.
	appended map[string]appendedItems
}

// appendedItems locates the items that a branch has appended to one list.
type appendedItems struct {
	// firstIndex is the index of the first such item, in the list as the branch sees it.
	firstIndex int
	// changeIndex is the index, in branchLog.changes, of the one change that holds all of these items.
	changeIndex int
}

func newBranchLog() *branchLog {
	return &branchLog{readInitial: map[string]bool{}, reset: map[string]bool{}, appended: map[string]appendedItems{}}
}

func (l *branchLog) recordReads(names []string) {
	for _, name := range names {
		if !l.reset[name] {
			l.readInitial[name] = true
		}
	}
}

// recordChange records a change. before is the variable's value before the change.
func (l *branchLog) recordChange(next change, before any) {
	switch {
	case next.replacesValue():
		l.recordReplacement(next)
	case next.Append:
		items, _ := before.([]any)
		l.recordAppend(next, len(items))
	default:
		l.recordItemChange(next)
	}
}

func (l *branchLog) recordReplacement(next change) {
	// The old value may have reached the new value through another variable, in an earlier step.
	if l.readInitial[next.Name] {
		next.Derived = true
	}
	if !next.Derived {
		l.reset[next.Name] = true
	}

	delete(l.appended, next.Name)
	l.changes = append(l.changes, next)
}

// recordAppend records an append to a list that has the given length. All appends to one list become a single change.
func (l *branchLog) recordAppend(next change, length int) {
	added := next.Value.V.([]any)
	if appended, ok := l.appended[next.Name]; ok {
		earlier := &l.changes[appended.changeIndex]
		earlier.Value.V = append(earlier.Value.V.([]any), added...)
		return
	}

	next.Value.V = slices.Clone(added) // The log may later change these items in place.
	l.appended[next.Name] = appendedItems{firstIndex: length, changeIndex: len(l.changes)}
	l.changes = append(l.changes, next)
}

// recordItemChange records a change to one item. An item that the branch has appended will have another index once
// the branches are merged, so a change to such an item is made part of the append.
func (l *branchLog) recordItemChange(next change) {
	appended, hasAppended := l.appended[next.Name]
	index, isIndex := next.Key.V.(int64)
	if hasAppended && isIndex && int(index) >= appended.firstIndex {
		earlier := &l.changes[appended.changeIndex]
		earlier.Value.V = setListItem(earlier.Value.V.([]any), int(index)-appended.firstIndex, next.Value.V)
		return
	}
	l.changes = append(l.changes, next)
}

// merge applies the changes of parallel branches, in the order of the branches. No branch has seen the changes of another.
// If one branch would undo another's change, merge changes nothing, and returns the name of that variable or item.
func (s *scope) merge(branches []*branchLog) (conflict string) {
	if conflict := findConflict(branches); conflict != "" {
		return conflict
	}

	var changes []change
	for _, branch := range branches {
		changes = append(changes, branch.changes...)
	}
	s.apply(changes)

	// This scope may itself be a branch, and then depends on every variable that the merged branches have read.
	for _, branch := range branches {
		s.noteReads(slices.Collect(maps.Keys(branch.readInitial)))
	}
	return ""
}

// findConflict returns the name of the first variable or item over which two branches conflict, or an empty string.
func findConflict(branches []*branchLog) string {
	finder := conflictFinder{
		reset:            map[string]bool{},
		derived:          map[string]bool{},
		branchOfVariable: map[string]int{},
		branchOfItem:     map[variableItem]int{},
	}
	for i, branch := range branches {
		if conflict := finder.addBranch(i, branch.changes); conflict != "" {
			return conflict
		}
	}
	return ""
}

// conflictFinder remembers the changes of the branches that it has seen so far.
type conflictFinder struct {
	// reset has the variables that any branch has reset.
	reset map[string]bool
	// derived has the variables that any branch has replaced by a value computed from the old value.
	derived map[string]bool
	// branchOfVariable and branchOfItem give the index of the first branch that has changed a variable or an item, other than by a reset.
	branchOfVariable map[string]int
	branchOfItem     map[variableItem]int
}

// variableItem identifies one item of a list or a map.
type variableItem struct {
	name string
	key  any
}

func (f *conflictFinder) addBranch(branch int, changes []change) (conflict string) {
	resetHere := map[string]bool{}
	for _, next := range changes {
		if next.replacesValue() && !next.Derived {
			resetHere[next.Name] = true
			f.reset[next.Name] = true
		}
		if resetHere[next.Name] { // After its reset, a branch works on a value of its own, which cannot conflict.
			continue
		}
		if conflict := f.addChange(branch, next); conflict != "" {
			return conflict
		}
	}
	return ""
}

// addChange checks a change that builds on the value which a variable had before the branches began.
// It returns the name of the variable or item in conflict, or an empty string.
func (f *conflictFinder) addChange(branch int, next change) (conflict string) {
	// If an earlier branch has reset the variable, the value from before the branches is gone. Only an append still makes sense.
	if f.reset[next.Name] && !next.Append {
		return next.Name
	}

	// Two branches must not set the same item.
	if next.Key.V != nil {
		item := variableItem{name: next.Name, key: next.Key.V}
		other, isChanged := f.branchOfItem[item]
		if isChanged && other != branch {
			return fmt.Sprintf("%s[%s]", next.Name, fault.Quote(script.Format(next.Key.V)))
		}
		f.branchOfItem[item] = branch
	}

	// If a branch computes a whole new value from the old value, no other branch may change the variable.
	if next.Derived {
		f.derived[next.Name] = true
	}
	first, isChanged := f.branchOfVariable[next.Name]
	if !isChanged {
		f.branchOfVariable[next.Name] = branch
		return ""
	}
	if first != branch && f.derived[next.Name] {
		return next.Name
	}
	return ""
}
