package script

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"

	"go.starlark.net/starlark"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/votable"
)

const (
	// maxValueParts limits the number of lists, maps and items that one script or expression may return. Each takes at least two bytes
	// of JSON, so a larger number could never fit in MaxValueBytes.
	maxValueParts = MaxValueBytes / 2
	// maxQuotedKeyBytes limits how much of a dict's key an error quotes.
	maxQuotedKeyBytes = 80
)

// toStarlark converts a value for a script to use. tables holds the content of each table in the value, by hash.
// Pass nil for a value that holds no table, such as a cell.
func toStarlark(value any, tables map[string][]byte) starlark.Value {
	switch value := value.(type) {
	case bool:
		return starlark.Bool(value)
	case int64:
		return starlark.MakeInt64(value)
	case float64:
		return starlark.Float(value)
	case string:
		return starlark.String(value)
	case File:
		return fileValue(value)
	case Table:
		return storedTable(value, tables[value.Hash])
	case []any:
		items := make([]starlark.Value, len(value))
		for i, item := range value {
			items[i] = toStarlark(item, tables)
		}
		return starlark.NewList(items)
	case map[string]any:
		// The keys are sorted so that a script sees them in the same order in every run.
		dict := starlark.NewDict(len(value))
		for _, key := range slices.Sorted(maps.Keys(value)) {
			item := toStarlark(value[key], tables)
			_ = dict.SetKey(starlark.String(key), item) // A string key in a new dict cannot fail.
		}
		return dict
	default:
		return starlark.None
	}
}

// converter turns the Starlark values that a script has made back into values, within the limits on their size.
type converter struct {
	// newTables receives the content of each table that the script has made, by hash. It is nil when the converter is
	// for the cells of a table.
	newTables map[string][]byte
	// parts counts the lists, maps and items that have been converted.
	parts int
}

// fromStarlark converts one value. depth is the number of lists and dicts around the value.
func (c *converter) fromStarlark(value starlark.Value, depth int) (any, error) {
	c.parts++
	if depth > maxValueDepth || c.parts > maxValueParts {
		return nil, ErrTooLarge
	}

	switch value := value.(type) {
	case starlark.NoneType:
		return nil, nil
	case starlark.Bool:
		return bool(value), nil
	case starlark.Float:
		return float64(value), nil
	case starlark.String:
		return string(value), nil
	case starlark.Int:
		integer, fits := value.Int64()
		if !fits {
			return nil, errors.New("an int is limited to 64 bits")
		}
		return integer, nil
	case fileValue:
		return File(value), nil
	case *tableValue:
		return c.fromTable(value)
	case *starlark.Dict:
		return c.fromDict(value, depth)
	case starlark.Iterable: // A list, a tuple, a set or a range.
		return c.fromIterable(value, depth)
	default:
		return nil, fmt.Errorf("a variable cannot hold a %s", value.Type())
	}
}

func (c *converter) fromDict(dict *starlark.Dict, depth int) (map[string]any, error) {
	entries := make(map[string]any, dict.Len())
	for key, item := range dict.Entries() {
		name, isText := starlark.AsString(key)
		if !isText {
			quoted := fault.Truncate(key.String(), maxQuotedKeyBytes)
			return nil, fmt.Errorf("the keys of a Map must be text, and one is the %s %s", key.Type(), quoted)
		}
		value, err := c.fromStarlark(item, depth+1)
		if err != nil {
			return nil, err
		}
		entries[name] = value
	}
	return entries, nil
}

func (c *converter) fromIterable(iterable starlark.Iterable, depth int) ([]any, error) {
	items := []any{}
	for item := range starlark.Elements(iterable) {
		value, err := c.fromStarlark(item, depth+1)
		if err != nil {
			return nil, err
		}
		items = append(items, value)
	}
	return items, nil
}

// fromTable returns a reference to a table. It encodes a new table only once, however many variables hold the table.
func (c *converter) fromTable(table *tableValue) (Table, error) {
	if table.reference.Hash != "" {
		return table.reference, nil
	}
	reference, err := c.encodeTable(table.content(), votable.Binary2)
	if err != nil {
		return Table{}, err
	}
	table.reference = reference
	return reference, nil
}

// encodeTable writes a table in one of votable.Forms, adds it to c.newTables, and returns a reference to it.
func (c *converter) encodeTable(table votable.Table, form string) (Table, error) {
	if c.newTables == nil {
		return Table{}, errors.New("a cell cannot hold a table")
	}
	data, err := votable.Write(table, form)
	if err != nil {
		return Table{}, err
	}

	hash := fmt.Sprintf("%x", sha256.Sum256(data))
	c.newTables[hash] = data
	return Table{Hash: hash, Rows: len(table.Rows), Columns: len(table.Fields)}, nil
}
