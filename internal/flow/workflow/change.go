package workflow

import (
	"maps"
	"reflect"
	"slices"

	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// change is one change that a step makes to a variable. It sets one item, appends items, or replaces the whole value.
// A step stores only what it changes, so that the changes of parallel branches can be merged.
type change struct {
	// Name is the name of the variable.
	Name string `json:"name"`
	// Key chooses the item that gets Value. Key.V is an int64 for a list, a string for a map, and nil if no single item is set.
	Key script.Value `json:"key,omitzero"`
	// Append says that Value is a list of items that are added at the end of the variable.
	Append bool         `json:"append,omitempty"`
	Value  script.Value `json:"value"`
	// Derived says that Value replaces the whole value, and may have been computed from the old value.
	Derived bool `json:"derived,omitempty"`
}

func itemChange(name string, key, value any) change {
	return change{Name: name, Key: script.Value{V: key}, Value: script.Value{V: value}}
}

// replacesValue reports whether the change gives the variable a whole new value.
func (c change) replacesValue() bool {
	return c.Key.V == nil && !c.Append
}

// applyTo returns a variable's value after the change. It changes a list or a map in place only if inPlace is true.
func (c change) applyTo(before any, inPlace bool) any {
	if c.replacesValue() {
		return c.Value.V
	}

	if key, isMapKey := c.Key.V.(string); isMapKey {
		entries, isMap := before.(map[string]any)
		if !inPlace || !isMap {
			entries = maps.Collect(maps.All(entries)) // Unlike maps.Clone, this never returns nil.
		}
		entries[key] = c.Value.V
		return entries
	}

	items, _ := before.([]any)
	if !inPlace {
		items = slices.Clone(items)
	}
	if index, isIndex := c.Key.V.(int64); isIndex {
		return setListItem(items, int(index), c.Value.V)
	}
	added, _ := c.Value.V.([]any)
	return append(items, added...)
}

// setListItem sets an item in place. If the list is too short, it is first filled up with nil.
func setListItem(items []any, index int, value any) []any {
	if index >= len(items) {
		missing := index + 1 - len(items)
		items = append(items, make([]any, missing)...)
	}
	items[index] = value
	return items
}

// difference returns the changes that turn before into after. The value after may have been computed from before.
// The changes set single items where possible. If an item was removed, or the values are not lists or maps,
// one change replaces the whole value.
func difference(name string, before, after any) []change {
	switch before := before.(type) {
	case []any:
		items, isList := after.([]any)
		if isList && len(items) >= len(before) {
			return listDifference(name, before, items)
		}
	case map[string]any:
		entries, isMap := after.(map[string]any)
		if isMap && keepsAllKeys(before, entries) {
			return mapDifference(name, before, entries)
		}
	}
	return []change{{Name: name, Value: script.Value{V: after}, Derived: true}}
}

// listDifference returns the changes between two lists. after must be at least as long as before.
func listDifference(name string, before, after []any) []change {
	var changes []change
	for i := range before {
		if !reflect.DeepEqual(before[i], after[i]) {
			changes = append(changes, itemChange(name, int64(i), after[i]))
		}
	}

	added := after[len(before):]
	if len(added) > 0 {
		changes = append(changes, change{Name: name, Append: true, Value: script.Value{V: added}})
	}
	return changes
}

// mapDifference returns the changes between two maps. after must have every key of before.
func mapDifference(name string, before, after map[string]any) []change {
	var changes []change
	for _, key := range slices.Sorted(maps.Keys(after)) {
		old, existed := before[key]
		if !existed || !reflect.DeepEqual(old, after[key]) {
			changes = append(changes, itemChange(name, key, after[key]))
		}
	}
	return changes
}

func keepsAllKeys(before, after map[string]any) bool {
	for key := range before {
		if _, isKept := after[key]; !isKept {
			return false
		}
	}
	return true
}
