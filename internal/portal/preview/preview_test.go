package preview_test

import (
	"bytes"
	"fmt"
	"image"
	"image/png"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/execplan/execplan/internal/portal/preview"
	"github.com/execplan/execplan/internal/testkit"
)

func TestTablesReadAsPeopleSaveThem(t *testing.T) {
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	want := preview.Table{Head: []string{"name", "mag"}, Rows: [][]string{{"Véga", "0.03"}}}
	for name, text := range map[string]string{
		"plain.csv":   "name,mag\nVéga,0.03\n",
		"excel.CSV":   "\ufeffname;mag\r\n\"Véga\"; 0.03\r\n",
		"old.tsv":     "# made by hand\rname\tmag\rVéga\t0.03",
		"utf16.csv":   testkit.Must(utf16.String("name,mag\nVéga,0.03")),
		"sources.cat": "#   1 name  Its name\n#   2 mag   [mag]\n  Véga   0.03\n",
		"first.vot": `<?xml version="1.0" encoding="utf8"?><VOTABLE>` +
			`<TABLE><FIELD name="name"/><FIELD name="mag"/><TR><TD>Véga</TD><TD>0.03</TD></TR></TABLE>` +
			`<TABLE><FIELD name="b"/>`,
	} {
		testkit.Equal(t, name, preview.ReadTable(name, []byte(text)), want)
	}

	wideRow := strings.Repeat("1,", 99) + "\n"
	large := preview.ReadTable("large.csv", []byte(strings.Repeat(wideRow, 2000)))
	testkit.Equal(t, "rows of a large table", len(large.Rows), 10)
	testkit.Equal(t, "columns of a large table", len(large.Head), 30)
}

func TestAFITSImageIsShownWithItsFirstRowAtTheBottom(t *testing.T) {
	field := testkit.StarField()
	emptyHeader := fmt.Sprintf("%-80s%-80s%-2720s", "SIMPLE  = T", "NAXIS   = 0", "END")
	extension := fmt.Sprintf("%-80s%s", "XTENSION= 'IMAGE   '", field[80:])

	for _, file := range []string{field, emptyHeader + extension} {
		content, _ := preview.Picture([]byte(file))
		picture := testkit.Must(png.Decode(bytes.NewReader(content))).(*image.Gray)
		star := picture.GrayAt(50, 79).Y
		mirrored := picture.GrayAt(50, 20).Y
		if star != 255 || mirrored > 30 {
			t.Errorf("the star has the brightness %d, and the place where it would be if upside down has %d", star, mirrored)
		}
	}

	for problem, file := range map[string]string{
		"empty":              "",
		"cut in its header":  field[:100],
		"cut in its data":    field[:5000],
		"with a huge width":  strings.Replace(field, "200 / wide", "9999999999", 1),
		"with a BITPIX of 0": strings.Replace(field, "-32", "  0", 1),
	} {
		content, _ := preview.Picture([]byte(file))
		if !bytes.Contains(content, []byte("no picture")) {
			t.Errorf("a file that is %s: got %.20q", problem, content)
		}
	}
}

func FuzzAPreviewIsSmallOrNone(f *testing.F) {
	for _, seed := range []string{
		testkit.StarField(),
		testkit.StarField()[:2880*2],
		"a;b\r1;2",
		"# 1 A\n 3",
		"<TABLE><FIELD name='a'/><TR><TD>1</TD></TR>",
	} {
		f.Add([]byte(seed))
	}

	f.Fuzz(func(t *testing.T, data []byte) {
		for _, name := range []string{"a.csv", "a.cat", "a.vot"} {
			table := preview.ReadTable(name, data)
			if len(table.Rows) > 10 || len(table.Head) > 30 {
				t.Errorf("%s: got %d rows of %d columns", name, len(table.Rows), len(table.Head))
			}
		}
		picture, contentType := preview.Picture(data)
		if picture != nil && !strings.HasPrefix(contentType, "image/") {
			t.Errorf("got a picture of the type %q", contentType)
		}
	})
}
