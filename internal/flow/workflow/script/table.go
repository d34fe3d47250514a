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

// tableValue is a table in a script: a sequence of rows, each a dict. It cannot be changed, and is read only when it is looked into.
type tableValue struct {
	// stored has no hash if the script has made it.
	stored  Table
	content func() votable.Table
}

func storedTable(t Table, data []byte) *tableValue {
	return &tableValue{t, sync.OnceValue(func() votable.Table {
		content, err := votable.Read(data, "")
		if err != nil {
			panic(fmt.Errorf("a stored table is damaged: %w", err)) // Starlark's interfaces have no place for it
		}
		return content
	})}
}

func madeTable(t votable.Table) *tableValue {
	return &tableValue{Table{Rows: len(t.Rows), Columns: len(t.Fields)}, func() votable.Table { return t }}
}

func (t *tableValue) String() string {
	return fmt.Sprintf("<VOTable of %d rows and %d columns>", t.stored.Rows, t.stored.Columns)
}
func (*tableValue) Type() string                 { return string(VOTable) }
func (*tableValue) Freeze()                      {}
func (t *tableValue) Truth() starlark.Bool       { return t.stored.Rows > 0 }
func (*tableValue) Hash() (uint32, error)        { return 0, errors.New("a table cannot be a key") }
func (t *tableValue) Len() int                   { return t.stored.Rows }
func (t *tableValue) Iterate() starlark.Iterator { return &rows{table: t} }
func (*tableValue) AttrNames() []string          { return []string{"column", "columns", "name", "units"} }

func (t *tableValue) Index(i int) starlark.Value {
	content := t.content()
	row := starlark.NewDict(len(content.Fields))
	for column, f := range content.Fields {
		_ = row.SetKey(starlark.String(f.Name), toStarlark(content.Rows[i][column], nil)) // text can be a key
	}
	return row
}

func (t *tableValue) Slice(start, end, step int) starlark.Value {
	part := t.content()
	part.Rows = nil
	for i := start; (end-i)*step > 0; i += step {
		part.Rows = append(part.Rows, t.content().Rows[i])
	}
	return madeTable(part)
}

func (t *tableValue) Binary(op syntax.Token, other starlark.Value, side starlark.Side) (starlark.Value, error) {
	if _, ok := other.(*tableValue); !ok || op != syntax.PLUS || side != starlark.Left {
		return nil, nil
	}
	return starlark.Call(&starlark.Thread{}, starlark.NewBuiltin("table", newTable), starlark.Tuple{starlark.Tuple{t, other}}, nil)
}

func (t *tableValue) Attr(name string) (starlark.Value, error) {
	names, units := []any{}, map[string]any{}
	for _, f := range t.content().Fields {
		names, units[f.Name] = append(names, f.Name), f.Unit
	}
	if name == "column" {
		return starlark.NewBuiltin(name, t.column), nil
	} else if v, ok := map[string]any{"columns": names, "name": t.content().Name, "units": units}[name]; ok {
		return toStarlark(v, nil), nil
	}
	return nil, nil
}

func (t *tableValue) column(_ *starlark.Thread, b *starlark.Builtin, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
	var name string
	if err := starlark.UnpackPositionalArgs(b.Name(), args, named, 1, &name); err != nil {
		return nil, err
	}
	var names []string
	for _, f := range t.content().Fields {
		names = append(names, f.Name)
	}
	column := slices.Index(names, name)
	if column < 0 {
		return nil, fmt.Errorf("there is no column %s; %s", fault.Quote(name), yamldoc.Suggest(name, names))
	}
	cells := make([]any, t.Len())
	for i, row := range t.content().Rows {
		cells[i] = row[column]
	}
	return toStarlark(cells, nil), nil
}

type rows struct {
	table *tableValue
	next  int
}

func (r *rows) Done() {}

func (r *rows) Next(row *starlark.Value) bool {
	if r.next == r.table.Len() {
		return false
	}
	*row, r.next = r.table.Index(r.next), r.next+1
	return true
}

// builder gathers a table whose columns are known only once all rows are.
type builder struct {
	fields  []votable.Field
	columns map[string]int
	rows    [][]any
}

func (b *builder) column(f votable.Field) int {
	if _, known := b.columns[f.Name]; !known {
		b.columns[f.Name], b.fields = len(b.fields), append(b.fields, f)
	}
	return b.columns[f.Name]
}

func (b *builder) set(column int, cell any) {
	row := &b.rows[len(b.rows)-1]
	*row = append(*row, make([]any, max(column+1-len(*row), 0))...)
	(*row)[column] = cell
}

func (b *builder) addTable(t votable.Table) {
	columns := make([]int, len(t.Fields))
	for i, f := range t.Fields {
		columns[i] = b.column(f)
	}
	for _, row := range t.Rows {
		b.rows = append(b.rows, nil)
		for i, cell := range row {
			b.set(columns[i], cell)
		}
	}
}

func (b *builder) addRow(row *starlark.Dict, like votable.Table) error {
	b.rows = append(b.rows, nil)
	for key, value := range row.Entries() {
		name, ok := starlark.AsString(key)
		if !ok || name == "" {
			return fmt.Errorf("the name of a column must be text, and is %s", fault.Clip(key.String(), 80))
		}
		cell, err := (&packer{}).value(value, 0)
		if err != nil {
			return err
		}
		f := votable.Field{Name: name}
		if _, known := b.columns[name]; !known {
			if i := slices.IndexFunc(like.Fields, func(f votable.Field) bool { return f.Name == name }); i >= 0 {
				f = like.Fields[i]
			}
		}
		b.set(b.column(f), cell)
	}
	return nil
}

// newTable makes one of rows, or of other tables' rows. A column that like has is described as it is there.
func newTable(_ *starlark.Thread, builtin *starlark.Builtin, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
	var items starlark.Iterable
	var name string
	like, units := madeTable(votable.Table{}), starlark.NewDict(0)
	if err := starlark.UnpackArgs(builtin.Name(), args, named, "rows", &items, "like??", &like, "units??", &units, "name?", &name); err != nil {
		return nil, err
	}
	if whole, ok := items.(*tableValue); ok {
		items = starlark.Tuple{whole}
	}
	b := builder{columns: map[string]int{}}
	for item := range starlark.Elements(items) {
		switch item := item.(type) {
		case *tableValue:
			b.addTable(item.content())
		case *starlark.Dict:
			if err := b.addRow(item, like.content()); err != nil {
				return nil, err
			}
		default:
			return nil, fmt.Errorf("table: each row must be a dict, or a whole table; got %s", item.Type())
		}
	}
	if len(b.fields) == 0 {
		b.fields = slices.Clone(like.content().Fields)
	}
	for i, row := range b.rows {
		b.rows[i] = append(row, make([]any, len(b.fields)-len(row))...)
	}
	for i, f := range b.fields {
		if unit, given, _ := units.Get(starlark.String(f.Name)); given {
			b.fields[i].Unit, _ = starlark.AsString(unit)
		}
	}
	t, err := votable.New(b.fields, b.rows)
	t.Name = name
	return madeTable(t), err
}
