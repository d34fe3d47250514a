package workflow

import (
	"maps"
	"reflect"
	"slices"

	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// change is one that a step makes to a variable: to the whole, to the item at a Key, or by adding items at the end.
// A step stores no more than that, so that the changes of branches can be put together.
type change struct {
	Name   string       `json:"name"`
	Key    script.Value `json:"key,omitzero"`
	Append bool         `json:"append,omitempty"`
	Value  script.Value `json:"value"`
	// Derived says that a new whole was worked out from the old one.
	Derived bool `json:"derived,omitempty"`
}

func (c change) whole() bool { return c.Key.V == nil && !c.Append }

// scope is the variables as one branch sees them.
type scope struct {
	values map[string]any
	// place is its turn in each loop around it, and width how many branches it may have at one time.
	place string
	width int
	// A branch has a log. Otherwise changed is told of the variables.
	*log
	changed func(map[string]any)
}

func newScope(w *language.Workflow) *scope {
	s := &scope{values: map[string]any{}, width: language.MaxParallel}
	for _, v := range w.Variables {
		s.values[v.Name] = v.Value
	}
	return s
}

// branch returns one of so many that run at the same time. Each sees the variables as they are now, and its own changes.
func (s *scope) branch(among int) *scope {
	return &scope{values: maps.Clone(s.values), place: s.place, width: max(s.width/among, 1), log: newLog()}
}

// apply copies each collection once, and then changes the copy, which nobody else holds yet.
func (s *scope) apply(changes []change) {
	copied := map[string]bool{}
	for _, c := range changes {
		items, _ := s.values[c.Name].([]any)
		entries, _ := s.values[c.Name].(map[string]any)
		if s.log != nil {
			s.record(c, len(items))
		}
		if !copied[c.Name] && !c.whole() {
			items, entries, copied[c.Name] = slices.Clone(items), maps.Collect(maps.All(entries)), true
		}
		switch key := c.Key.V.(type) {
		case string:
			entries[key], s.values[c.Name] = c.Value.V, entries
		case int64:
			s.values[c.Name] = setItem(items, int(key), c.Value.V)
		default:
			if added, _ := c.Value.V.([]any); c.Append {
				s.values[c.Name] = append(items, added...)
			} else {
				s.values[c.Name], copied[c.Name] = c.Value.V, false
			}
		}
	}
	if s.changed != nil && changes != nil {
		s.changed(s.values)
	}
}

// setItem makes the list longer if need be.
func setItem(items []any, index int, v any) []any {
	items = append(items, make([]any, max(index+1-len(items), 0))...)
	items[index] = v
	return items
}

// difference returns the changes that turn the value of a variable into one that was worked out from it.
func difference(name string, before, after any) (changes []change) {
	set := func(key, old, value any) {
		if !reflect.DeepEqual(old, value) {
			changes = append(changes, change{Name: name, Key: script.Value{V: key}, Value: script.Value{V: value}})
		}
	}
	whole := []change{{Name: name, Value: script.Value{V: after}, Derived: true}}
	switch old := before.(type) {
	case []any:
		items, ok := after.([]any)
		if !ok || len(items) < len(old) {
			return whole
		}
		for i := range old {
			set(int64(i), old[i], items[i])
		}
		if len(items) > len(old) {
			changes = append(changes, change{Name: name, Append: true, Value: script.Value{V: items[len(old):]}})
		}
	case map[string]any:
		entries, ok := after.(map[string]any)
		if !ok || slices.ContainsFunc(slices.Collect(maps.Keys(old)), func(key string) bool { _, kept := entries[key]; return !kept }) {
			return whole
		}
		for _, key := range slices.Sorted(maps.Keys(entries)) {
			if _, had := old[key]; had {
				set(key, old[key], entries[key])
			} else {
				set(key, struct{}{}, entries[key])
			}
		}
	default:
		return whole
	}
	return changes
}
