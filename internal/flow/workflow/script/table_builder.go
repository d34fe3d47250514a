package script

import (
	"fmt"
	"slices"

	"go.starlark.net/starlark"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/votable"
)

// newTable implements table(rows, like=None, units=None, name="").
//
// Each item of rows is a dict, which adds one row, or a table, which adds all its rows. If the table "like" has a column
// of the same name, the new column takes its type, unit and description from that column.
// units maps the names of columns to their units.
func newTable(_ *starlark.Thread, builtin *starlark.Builtin, args starlark.Tuple, kwargs []starlark.Tuple) (starlark.Value, error) {
	var items starlark.Iterable
	var name string
	like := unstoredTable(votable.Table{})
	units := starlark.NewDict(0)
	// One ? marks an argument as optional. Two also allow None in its place.
	err := starlark.UnpackArgs(builtin.Name(), args, kwargs, "rows", &items, "like??", &like, "units??", &units, "name?", &name)
	if err != nil {
		return nil, err
	}

	// Reading a table row by row would lose the descriptions of its columns.
	if whole, isTable := items.(*tableValue); isTable {
		items = starlark.Tuple{whole}
	}

	builder := newTableBuilder(like)
	for item := range starlark.Elements(items) {
		switch item := item.(type) {
		case *tableValue:
			builder.addTable(item.content())
		case *starlark.Dict:
			if err := builder.addRow(item); err != nil {
				return nil, err
			}
		default:
			return nil, fmt.Errorf("table: each row must be a dict, or a whole table; got %s", item.Type())
		}
	}
	return builder.build(name, units)
}

// tableBuilder collects the rows of a new table. Any row may bring a new column, so earlier rows may be too short
// until build pads them. A field is VOTable's description of one column: its name, type, unit and so on.
type tableBuilder struct {
	// like is the script's argument of that name, or an empty table. It describes the columns that first appear in a dict.
	like        *tableValue
	fields      []votable.Field
	indexByName map[string]int
	rows        [][]any
}

func newTableBuilder(like *tableValue) *tableBuilder {
	return &tableBuilder{like: like, indexByName: map[string]int{}}
}

func (b *tableBuilder) addTable(table votable.Table) {
	indexes := make([]int, len(table.Fields))
	for i, field := range table.Fields {
		indexes[i] = b.addColumn(field)
	}

	for _, cells := range table.Rows {
		var row []any
		for i, cell := range cells {
			row = setCell(row, indexes[i], cell)
		}
		b.rows = append(b.rows, row)
	}
}

func (b *tableBuilder) addRow(dict *starlark.Dict) error {
	var row []any
	for key, value := range dict.Entries() {
		name, isText := starlark.AsString(key)
		if !isText || name == "" {
			return fmt.Errorf("the name of a column must be text, and is %s", fault.Truncate(key.String(), maxQuotedKeyBytes))
		}

		var cellConverter converter // Its newTables is nil, so it refuses a new table as a cell.
		cell, err := cellConverter.fromStarlark(value, 0)
		if err != nil {
			return err
		}

		index, exists := b.indexByName[name]
		if !exists {
			index = b.addColumn(b.describe(name))
		}
		row = setCell(row, index, cell)
	}
	b.rows = append(b.rows, row)
	return nil
}

// describe returns the field of that name in b.like, or else a field that has only the name.
func (b *tableBuilder) describe(name string) votable.Field {
	for _, field := range b.like.content().Fields {
		if field.Name == name {
			return field
		}
	}
	return votable.Field{Name: name}
}

// addColumn adds a column unless a column of the same name exists, and returns the column's index.
func (b *tableBuilder) addColumn(field votable.Field) int {
	if index, exists := b.indexByName[field.Name]; exists {
		return index
	}
	index := len(b.fields)
	b.indexByName[field.Name] = index
	b.fields = append(b.fields, field)
	return index
}

// build returns the finished table. If no row has brought a column, the table has the columns of b.like.
func (b *tableBuilder) build(name string, units *starlark.Dict) (starlark.Value, error) {
	if len(b.fields) == 0 {
		b.fields = slices.Clone(b.like.content().Fields)
	}
	for i, row := range b.rows {
		b.rows[i] = padRow(row, len(b.fields))
	}
	for i, field := range b.fields {
		unit, found, _ := units.Get(starlark.String(field.Name)) // Looking up a string cannot fail.
		if found {
			b.fields[i].Unit, _ = starlark.AsString(unit) // Anything but text, such as None, removes the unit.
		}
	}

	table, err := votable.New(b.fields, b.rows)
	if err != nil {
		return nil, err
	}
	table.Name = name
	return unstoredTable(table), nil
}

func setCell(row []any, index int, cell any) []any {
	row = padRow(row, index+1)
	row[index] = cell
	return row
}

// padRow appends null cells until the row has at least the given length.
func padRow(row []any, length int) []any {
	missing := max(length-len(row), 0)
	return append(row, make([]any, missing)...)
}
