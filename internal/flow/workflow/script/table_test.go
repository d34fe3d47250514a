package script_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/testkit"
)

const starsDocument = `<VOTABLE><RESOURCE type="results">
<TABLE name="stars">
  <FIELD name="id" datatype="char" arraysize="*"/>
  <FIELD name="mag" datatype="double" unit="mag" ucd="phot.mag"/>
  <DATA><TABLEDATA>
    <TR><TD>Vega</TD><TD>0.03</TD></TR>
    <TR><TD>Sirius</TD><TD>-1.46</TD></TR>
    <TR><TD>Mira</TD><TD/></TR>
  </TABLEDATA></DATA>
</TABLE>
<TABLE name="counts">
  <FIELD name="n" datatype="int"/>
  <DATA><TABLEDATA><TR><TD>5</TD></TR></TABLEDATA></DATA>
</TABLE>
</RESOURCE></VOTABLE>`

// newTableRunner returns a runner whose variable t holds the table of stars.
func newTableRunner(t *testing.T) *runner {
	r := newRunner(t, dict{"x": nil})
	stars := testkit.Must(sandbox.Convert(t.Context(), []byte(starsDocument), "stars", votable.Binary2))
	r.variables["t"] = stars.Table
	r.tables.contents[stars.Hash] = stars.Data
	return r
}

// evaluateTable evaluates an expression that makes a table, and returns what was stored for it.
func (r *runner) evaluateTable(text string) votable.Table {
	r.t.Helper()
	reference := r.evaluate(text).(script.Table)
	data := r.tables.contents[reference.Hash]
	table := testkit.Must(votable.Read(data, ""))

	want := script.Table{Hash: fmt.Sprintf("%x", sha256.Sum256(data)), Rows: len(table.Rows), Columns: len(table.Fields)}
	testkit.Equal(r.t, text+": reference", reference, want)
	return table
}

// describeColumns returns "name:datatype:unit:ucd" for each column.
func describeColumns(table votable.Table) string {
	var columns []string
	for _, field := range table.Fields {
		columns = append(columns, strings.TrimRight(field.Name+":"+field.Datatype+":"+field.Unit+":"+field.UCD, ":"))
	}
	return strings.Join(columns, " ")
}

func TestAScriptReadsATable(t *testing.T) {
	newTableRunner(t).expectValues(dict{
		"len(t)":                         int64(3),
		"str(t), type(t)":                list{"<VOTable of 3 rows and 2 columns>", "VOTable"},
		"bool(t), bool(t[:0])":           list{true, false},
		"t.name, t.columns, t.units":     list{"stars", list{"id", "mag"}, dict{"id": "", "mag": "mag"}},
		"dir(t)":                         list{"column", "columns", "name", "units"},
		"t[0]":                           dict{"id": "Vega", "mag": 0.03},
		"t[-1]":                          dict{"id": "Mira", "mag": nil},
		"t.column('mag')":                list{0.03, -1.46, nil},
		"[row['id'] for row in t]":       list{"Vega", "Sirius", "Mira"},
		"t[1:].column('id')":             list{"Sirius", "Mira"},
		"t[::-2].column('id')":           list{"Mira", "Vega"},
		"t[2:1].column('id')":            list{},
		"(t[:1] + t[2:]).column('id')":   list{"Vega", "Mira"},
		"t[0].pop('id'), t[0].get('id')": list{"Vega", "Vega"},
	})
}

func TestAScriptMakesATable(t *testing.T) {
	r := newTableRunner(t)
	for _, test := range []struct {
		text, name, columns string
		rows                [][]any
	}{
		{
			text:    "table([{'n': 1, 'ok': True}, {'x': 0.5, 'n': 2}], units={'x': 'deg'}, name='made')",
			name:    "made",
			columns: "n:long ok:boolean x:double:deg",
			rows:    [][]any{{int64(1), true, nil}, {int64(2), nil, 0.5}},
		},
		{
			text:    "table([{'mag': 2.5, 'n': 1}], like=t)",
			columns: "mag:double:mag:phot.mag n:long",
			rows:    [][]any{{2.5, int64(1)}},
		},
		{
			text:    "table([{'mag': 2.5}], like=None, units=None)",
			columns: "mag:double",
			rows:    [][]any{{2.5}},
		},
		{
			text:    "table([], like=t)",
			columns: "id:char mag:double:mag:phot.mag",
		},
		{
			text:    "table(t[:1], units={'mag': 'mmag'})",
			columns: "id:char mag:double:mmag:phot.mag",
			rows:    [][]any{{"Vega", 0.03}},
		},
		{
			text:    "table([{'n': 1, 'mag': 9.5}]) + t[:1]",
			columns: "n:long mag:double id:char",
			rows:    [][]any{{int64(1), 9.5, ""}, {nil, 0.03, "Vega"}},
		},
		{
			text:    "t[1:2]",
			name:    "stars",
			columns: "id:char mag:double:mag:phot.mag",
			rows:    [][]any{{"Sirius", -1.46}},
		},
	} {
		table := r.evaluateTable(test.text)
		testkit.Equal(t, test.text+": name", table.Name, test.name)
		testkit.Equal(t, test.text+": columns", describeColumns(table), test.columns)
		testkit.Equal(t, test.text+": rows", table.Rows, test.rows)
	}
}

func TestMistakesWithTables(t *testing.T) {
	const mixed = `line 10: column "a" must hold only numbers, only text, only booleans, or only flat lists of numbers`
	newTableRunner(t).expectFailures(map[string]string{
		"t.column('magn')":              `line 10: there is no column "magn"; the nearest known name is "mag"`,
		"t[3]":                          "line 10: VOTable index 3 out of range [-3:2]",
		"t[0] = {}":                     "line 10: VOTable value does not support item assignment",
		"t.rows":                        "line 10: VOTable has no .rows field or method",
		"t + 1":                         "line 10: unknown binary op: VOTable + int",
		"t - t":                         "line 10: unknown binary op: VOTable - VOTable",
		"{t: 1}":                        "line 10: a table cannot be a key",
		"table([1])":                    "line 10: table: each row must be a dict, or a whole table; got int",
		"table([{1: 2}])":               "line 10: the name of a column must be text, and is 1",
		"table([{'': 2}])":              `line 10: the name of a column must be text, and is ""`,
		"table([{'a': t[:1]}])":         "line 10: a cell cannot hold a table",
		"table([{'a': 1}, {'a': 'x'}])": mixed,

		"table([{'a': 1}]) + table([{'a': 'x'}])": mixed,
	})
}

func TestOnlyTheTablesThatCodeReadsAreLoadedAndEachOnlyOnce(t *testing.T) {
	r := newTableRunner(t)
	stars := r.variables["t"]
	r.variables["nested"] = dict{"a": list{stars, stars}}

	testkit.Must(r.run("t = None"))
	testkit.Equal(t, "loads for code that only assigns", r.tables.gets, 0)

	r.expectValues(dict{"nested['a'][1][0]['id']": "Vega"})
	testkit.Equal(t, "loads for a table that appears twice", r.tables.gets, 1)

	outcome := testkit.Must(r.run("x = t"))
	testkit.Equal(t, "changed variables", outcome.Changed, dict{"x": stars})
	testkit.Equal(t, "stored tables", len(r.tables.contents), 1)
}

func TestADamagedTableFailsOnlyWhenItsContentIsUsed(t *testing.T) {
	r := newRunner(t, dict{"t": someTable})
	r.tables.contents[someTable.Hash] = []byte("not a table")
	r.expectValues(dict{"len(t)": int64(3)})

	_, err := r.run("t[0]")
	if want := "line 10: a stored table is damaged: "; !strings.HasPrefix(errorText(err), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestTheTablesOfOneRunAreLimitedInTotal(t *testing.T) {
	r := newRunner(t, dict{"a": script.Table{Hash: "a"}, "b": script.Table{Hash: "b"}})
	justOverHalf := make([]byte, 32<<20+1)
	r.tables.contents = map[string][]byte{"a": justOverHalf, "b": justOverHalf}

	r.expectFailures(map[string]string{"len(a) + len(b)": "line 10: the tables that it names are past the limit of 64 MiB in all"})
}

func TestAFailureOfTheTableStoreIsPassedOn(t *testing.T) {
	r := newTableRunner(t)
	r.tables.err = testkit.ErrInjected
	for _, text := range []string{"x = len(t)", "x = table([{'a': 1}])"} {
		if _, err := r.run(text); !errors.Is(err, testkit.ErrInjected) {
			t.Errorf("%s: got %v, want the store's error", text, err)
		}
	}
}

func TestConvertWritesTheChosenTableInEachForm(t *testing.T) {
	testkit.Slow(t)
	for _, form := range votable.Forms {
		converted := testkit.Must(sandbox.Convert(t.Context(), []byte(starsDocument), "counts", form))
		hash := fmt.Sprintf("%x", sha256.Sum256(converted.Data))
		testkit.Equal(t, form+": reference", converted.Table, script.Table{Hash: hash, Rows: 1, Columns: 1})
		testkit.Equal(t, form+": overflow", converted.Overflow, false)
		testkit.Equal(t, form+": has its element", strings.Contains(string(converted.Data), "<"+form+">"), true)

		table := testkit.Must(votable.Read(converted.Data, ""))
		testkit.Equal(t, form+": rows", table.Rows, [][]any{{int64(5)}})
	}
}

func TestConvertReportsAnOverflow(t *testing.T) {
	testkit.Slow(t)
	document := strings.Replace(starsDocument, "</RESOURCE>", `<INFO name="QUERY_STATUS" value="OVERFLOW"/></RESOURCE>`, 1)
	converted := testkit.Must(sandbox.Convert(t.Context(), []byte(document), "stars", votable.Binary2))
	testkit.Equal(t, "overflow", converted.Overflow, true)
}

func TestConvertBlamesADocumentThatIsNoVOTable(t *testing.T) {
	testkit.Slow(t)
	_, err := sandbox.Convert(t.Context(), []byte("<html/>"), "", votable.Binary2)
	if fault.CodeOf(err) != fault.Invalid || !strings.Contains(err.Error(), `top element is "html"`) {
		t.Errorf("got %v", err)
	}
}
