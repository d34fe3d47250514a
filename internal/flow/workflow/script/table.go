package script

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"go.starlark.net/starlark"
	"go.starlark.net/syntax"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/ivoa/votable"
)

// tableValue is a table as a script sees it: a sequence of rows, each of which is a dict. A script cannot change it.
// It implements starlark.Sequence, Sliceable, HasBinary and HasAttrs, which give a script len(t) and loops, t[i] and t[i:j], a + b,
// and attributes such as t.columns. Starlark calls Freeze to make a value immutable, and Truth for the value in a condition.
type tableValue struct {
	// reference.Hash is empty if the script has made the table, and the table has not been encoded yet.
	reference Table
	// content returns the rows and columns. A stored table is decoded on the first call, so len(t) costs nothing.
	content func() votable.Table
}

// storedTable wraps a table that the script was given. data is its encoded content.
func storedTable(reference Table, data []byte) *tableValue {
	decode := func() votable.Table {
		content, err := votable.Read(data, "") // The empty selector chooses the first table.
		if err != nil {
			// Starlark's Index and Slice cannot return an error. The worker recovers, and reports the panic as an error.
			panic(fmt.Errorf("a stored table is damaged: %w", err))
		}
		return content
	}
	return &tableValue{reference: reference, content: sync.OnceValue(decode)}
}

// unstoredTable wraps a table that the script has made.
func unstoredTable(content votable.Table) *tableValue {
	return &tableValue{
		reference: Table{Rows: len(content.Rows), Columns: len(content.Fields)},
		content:   func() votable.Table { return content },
	}
}

func (t *tableValue) String() string {
	return fmt.Sprintf("<VOTable of %d rows and %d columns>", t.reference.Rows, t.reference.Columns)
}

func (*tableValue) Type() string                 { return string(VOTable) }
func (*tableValue) Freeze()                      {}
func (t *tableValue) Truth() starlark.Bool       { return t.reference.Rows > 0 }
func (*tableValue) Hash() (uint32, error)        { return 0, errors.New("a table cannot be a key") }
func (t *tableValue) Len() int                   { return t.reference.Rows }
func (t *tableValue) Iterate() starlark.Iterator { return &rowIterator{table: t} }
func (*tableValue) AttrNames() []string          { return []string{"column", "columns", "name", "units"} }

// Index returns one row as a new dict.
func (t *tableValue) Index(i int) starlark.Value {
	content := t.content()
	row := starlark.NewDict(len(content.Fields))
	for column, field := range content.Fields {
		cell := toStarlark(content.Rows[i][column], nil)
		_ = row.SetKey(starlark.String(field.Name), cell) // A string key in a new dict cannot fail.
	}
	return row
}

// Slice returns a table with some of the rows. The step may be negative.
func (t *tableValue) Slice(start, end, step int) starlark.Value {
	whole := t.content()
	part := whole
	part.Rows = nil
	for i := start; (step > 0 && i < end) || (step < 0 && i > end); i += step {
		part.Rows = append(part.Rows, whole.Rows[i])
	}
	return unstoredTable(part)
}

// Binary implements a + b for two tables, which is the same as table([a, b]). side says on which side of the operator t is.
func (t *tableValue) Binary(op syntax.Token, other starlark.Value, side starlark.Side) (starlark.Value, error) {
	right, isTable := other.(*tableValue)
	if !isTable || op != syntax.PLUS || side != starlark.Left {
		return nil, nil // This tells Starlark that the operation is not defined.
	}

	builder := newTableBuilder(unstoredTable(votable.Table{})) // The empty table stands for no argument "like"; see newTable.
	builder.addTable(t.content())
	builder.addTable(right.content())
	return builder.build("", starlark.NewDict(0)) // The new table has no name, and no unit is changed.
}

func (t *tableValue) Attr(name string) (starlark.Value, error) {
	switch name {
	case "column":
		return starlark.NewBuiltin(name, t.column), nil
	case "columns":
		var names []starlark.Value
		for _, column := range t.columnNames() {
			names = append(names, starlark.String(column))
		}
		return starlark.NewList(names), nil
	case "name":
		return starlark.String(t.content().Name), nil
	case "units":
		units := map[string]any{}
		for _, field := range t.content().Fields {
			units[field.Name] = field.Unit
		}
		return toStarlark(units, nil), nil
	default:
		return nil, nil // This tells Starlark that there is no such attribute.
	}
}

func (t *tableValue) columnNames() []string {
	var names []string
	for _, field := range t.content().Fields {
		names = append(names, field.Name)
	}
	return names
}

// column implements the method t.column(name), which returns the cells of one column as a list.
func (t *tableValue) column(
	_ *starlark.Thread, builtin *starlark.Builtin, args starlark.Tuple, kwargs []starlark.Tuple,
) (starlark.Value, error) {
	var name string
	// The 1 is the number of required arguments.
	if err := starlark.UnpackPositionalArgs(builtin.Name(), args, kwargs, 1, &name); err != nil {
		return nil, err
	}

	names := t.columnNames()
	index := slices.Index(names, name)
	if index < 0 {
		return nil, fmt.Errorf("there is no column %s; %s", fault.Quote(name), yamldoc.Suggest(name, names))
	}

	cells := make([]any, t.Len())
	for i, row := range t.content().Rows {
		cells[i] = row[index]
	}
	return toStarlark(cells, nil), nil
}

// rowIterator implements starlark.Iterator over the rows of a table.
type rowIterator struct {
	table *tableValue
	next  int
}

func (r *rowIterator) Done() {}

func (r *rowIterator) Next(row *starlark.Value) bool {
	if r.next == r.table.Len() {
		return false
	}
	*row = r.table.Index(r.next)
	r.next++
	return true
}
