package votable_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"math"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/testkit"
)

func document(fields, data string) string {
	return `<?xml version="1.0" encoding="UTF-8"?>` + "\n<VOTABLE><RESOURCE><TABLE name='t'>\n" +
		fields + "\n<DATA>" + data + "</DATA></TABLE></RESOURCE></VOTABLE>\n"
}

var everyType = document(`
<FIELD name="b" datatype="boolean"/>
<FIELD name="bits" datatype="bit" arraysize="3"/>
<FIELD name="u" datatype="unsignedByte"/>
<FIELD name="s" datatype="short"><VALUES null="-1"/></FIELD>
<FIELD name="i" datatype="int" arraysize="2"><VALUES null="9"/></FIELD>
<FIELD name="l" datatype="long"/>
<FIELD name="f" datatype="float" unit="mag"><DESCRIPTION>a &lt; b</DESCRIPTION></FIELD>
<FIELD name="d" datatype="double" arraysize="2x*"/>
<FIELD name="z" datatype="floatComplex"/>
<FIELD name="c" datatype="char" arraysize="8"/>
<FIELD name="c" datatype="unicodeChar" arraysize="*"/>`, `<TABLEDATA>
<TR><TD>T</TD><TD>101</TD><TD>0xFF</TD><TD>-32768</TD><TD>9 -7</TD><TD>9007199254740993</TD>
<TD>0.1</TD><TD>1 +Inf NaN 4e-300</TD><TD>1 -2</TD><TD> a&amp;b </TD><TD>Ångström</TD></TR>
<TR><TD>?</TD><TD>0 0 1</TD><TD/><TD>-1</TD><TD>1 2</TD><TD></TD><TD>NaN</TD><TD/><TD>0 0</TD></TR></TABLEDATA>`)

var everyCell = [][]any{
	{
		true, []any{true, false, true}, int64(255), int64(-32768), []any{nil, int64(-7)}, int64(9007199254740993),
		0.1, []any{1.0, math.Inf(1), nil, 4e-300}, []any{1.0, -2.0}, "a&b", "Ångström",
	},
	{nil, []any{false, false, true}, nil, nil, []any{int64(1), int64(2)}, nil, nil, nil, []any{0.0, 0.0}, "", ""},
}

func TestEveryTypeComesThroughEveryFormAndEveryWayOfSaving(t *testing.T) {
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	testkit.Must(packer.Write([]byte(everyType)))
	testkit.Check(t, packer.Close())
	files := map[string]string{
		"plain":                   everyType,
		"gzip":                    packed.String(),
		"marked, with CRLF":       "\ufeff" + strings.ReplaceAll(everyType, "\n", "\r\n"),
		"Latin-1 that says UTF-8": testkit.Must(charmap.ISO8859_1.NewEncoder().String(everyType)),
		"UTF-8 that says Latin-1": strings.Replace(everyType, "UTF-8", "ISO-8859-1", 1),
		"UTF-16":                  testkit.Must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(everyType)),
		"prefixed":                strings.NewReplacer("<?", "<?", "</", "</v:", "<", "<v:").Replace(everyType),
	}
	for _, form := range votable.Forms {
		files[form] = string(testkit.Must(votable.Write(testkit.Must(votable.Read([]byte(everyType), "")), form)))
	}
	t.Run("what is written fits the schema", func(t *testing.T) {
		testkit.ValidateXML(t, files[votable.TableData], files[votable.Binary], files[votable.Binary2])
	})
	for name, text := range files {
		t.Run(name, func(t *testing.T) {
			got, err := votable.Read([]byte(text), "t")
			testkit.Check(t, err)
			testkit.Equal(t, "the rows", got.Rows, everyCell)
			testkit.Equal(t, "the unit", got.Fields[6].Unit, "mag")
			testkit.Equal(t, "the description", got.Fields[6].Description, "a < b")
			testkit.Equal(t, "the name of the second column called c", got.Fields[10].Name, "c_11")
		})
	}
}

func TestColumnsOfOneNameEachGetANameThatIsFree(t *testing.T) {
	text := document(`<FIELD name="a"/><FIELD name="a_3"/><FIELD name="a"/>`, "<TABLEDATA/>")
	var names []string
	for _, field := range testkit.Must(votable.Read([]byte(text), "")).Fields {
		names = append(names, field.Name)
	}
	testkit.Equal(t, "the names", names, []string{"a", "a_3", "a_4"})
}

func TestABadFileIsRefusedWithItsCause(t *testing.T) {
	const number = `<FIELD name="n" datatype="short"/>`
	row := func(cells string) string { return "<TABLEDATA>\n<TR>" + cells + "</TR></TABLEDATA>" }
	for _, test := range []struct{ text, want string }{
		{"", "not a VOTable"},
		{"ra,dec\n1,2", "not a VOTable"},
		{everyType[:900], "not well-formed"},
		{"<VOTABLE/>", "has no table"},
		{"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03junk", "gzip"},
		{document(number, row("<TD>1,5</TD>")), `line 5: row 1, column "n": "1,5" is not of the column's datatype`},
		{document(number, row("<TD>40000</TD>")), `"40000" is not`},
		{document(number, row("<TD>1 2</TD>")), "does not fit"},
		{document(number, row("<TD/><TD/>")), "more cells than the 1 columns"},
		{document(number, `<BINARY><STREAM encoding="base64">AAAA</STREAM></BINARY>`), "ends in the middle of row 2"},
		{document(number, `<BINARY><STREAM href="file:///etc/passwd"/></BINARY>`), "in another file"},
		{document(number, `<FITS/>`), "only TABLEDATA, BINARY and BINARY2"},
		{document(`<FIELD name="n" datatype="real"/>`, row("")), "none of the standard's"},
		{document(`<FIELD name="n" datatype="int" arraysize="99999x99999"/>`, row("")), "arraysize"},
		{
			document(`<FIELD name="n" datatype="long" arraysize="*"/>`, `<BINARY><STREAM>/////w==</STREAM></BINARY>`),
			"ends in the middle",
		},
		{
			document(`<FIELD name="n" datatype="int" arraysize="1999999"/>`, "<TABLEDATA><TR/><TR/></TABLEDATA>"),
			"limited to",
		},
		{`<VOTABLE><INFO name="Error" value="no such cone"/></VOTABLE>`, "the service says: no such cone"},
	} {
		_, err := votable.Read([]byte(test.text), "")
		if !strings.Contains(fmt.Sprint(err), test.want) {
			t.Errorf("%.300q: got %v, want %s", test.text, err, test.want)
		}
	}
}

func TestANewColumnGetsATypeThatHoldsItsCells(t *testing.T) {
	for want, cells := range map[string][]any{
		"float":   {0.5, nil},
		"long":    {int64(1) << 60},
		"double":  {0.123456789012, int64(1)},
		"boolean": {true},
		"char*":   {"a", nil},
		"long*":   {[]any{int64(1)}, []any{}},
		"refused": {"a", 1.5},
	} {
		var rows [][]any
		for _, cell := range cells {
			rows = append(rows, []any{cell})
		}
		got := "refused"
		table, err := votable.New([]votable.Field{{Name: "x", Datatype: "float"}}, rows)
		if err == nil {
			got = table.Fields[0].Datatype + table.Fields[0].Arraysize
		}
		if got != want {
			t.Errorf("%v: got %s (%v), want %s", cells, got, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, form := range votable.Forms {
		f.Add(testkit.Must(votable.Write(testkit.Must(votable.Read([]byte(everyType), "")), form)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		table, err := votable.Read(data, "")
		if err != nil {
			return
		}
		for _, form := range votable.Forms {
			written, err := votable.Write(table, form)
			if err != nil {
				continue // The table may be too large in this form.
			}
			again, err := votable.Read(written, "")
			if err != nil {
				t.Fatalf("as %s: %v", form, err)
			}
			// Rows are lost if there are no columns, or in BINARY if the columns take no bytes.
			if len(table.Fields) > 0 && form != votable.Binary {
				testkit.Equal(t, "the number of rows as "+form, len(again.Rows), len(table.Rows))
			}
		}
	})
}
