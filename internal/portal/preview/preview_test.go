package preview_test

import (
	"bytes"
	"fmt"
	"image"
	"image/png"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/portal/preview"
	"github.com/execplan/execplan/internal/testkit"
)

func TestTablesReadAsPeopleSaveThem(t *testing.T) {
	for name, text := range map[string]string{
		"plain.csv":   "name,mag\nVéga,0.03\n",
		"excel.CSV":   "\ufeffname;mag\r\n\"Véga\"; 0.03\r\n",
		"old.tsv":     "# made by hand\rname\tmag\rVéga\t0.03",
		"utf16.csv":   "\xff\xfe" + strings.Join(strings.Split("name,mag\nV?ga,0.03", ""), "\x00") + "\x00",
		"sources.cat": "#   1 name  Its name\n#   2 mag   [mag]\n  Véga   0.03\n",
		"first.vot":   `<?xml version="1.0" encoding="utf8"?><VOTABLE><TABLE><FIELD name="name"/><FIELD name="mag"/><TR><TD>Véga</TD><TD>0.03</TD></TR></TABLE><TABLE><FIELD name="b"/>`,
	} {
		if name == "utf16.csv" {
			text = strings.Replace(text, "?", "\xe9", 1)
		}
		if got := fmt.Sprint(preview.TableOf(name, []byte(text))); got != "{[name mag] [[Véga 0.03]]}" {
			t.Errorf("%s: got %s", name, got)
		}
	}
	if got := preview.TableOf("large.csv", bytes.Repeat([]byte(strings.Repeat("1,", 99)+"\n"), 2000)); len(got.Rows) != 10 || len(got.Head) != 30 {
		t.Errorf("got %d rows of %d", len(got.Rows), len(got.Head))
	}
}

func TestAFITSImageIsShownWithItsFirstRowAtTheBottom(t *testing.T) {
	field := testkit.StarField()
	inExtension := fmt.Sprintf("%-80s%-80s%-2720s%-80s%s", "SIMPLE  = T", "NAXIS   = 0", "END", "XTENSION= 'IMAGE   '", field[80:])
	for _, file := range []string{field, inExtension} {
		content, _ := preview.Picture([]byte(file))
		if picture := testkit.Must(png.Decode(bytes.NewReader(content))).(*image.Gray); picture.GrayAt(50, 79).Y != 255 || picture.GrayAt(50, 20).Y > 30 {
			t.Errorf("the star is %v, and its mirror %v", picture.GrayAt(50, 79), picture.GrayAt(50, 20))
		}
	}
	for _, file := range []string{"", field[:100], field[:5000], strings.Replace(field, "200 / wide", "9999999999", 1), strings.Replace(field, "-32", "  0", 1)} {
		if content, _ := preview.Picture([]byte(file)); !bytes.Contains(content, []byte("no picture")) {
			t.Errorf("of %.400q: got %.20q", file, content)
		}
	}
}

func FuzzAPreviewIsSmallOrNone(f *testing.F) {
	for _, seed := range []string{testkit.StarField()[:2880*2], "a;b\r1;2", "# 1 A\n 3", "<TABLE><FIELD name='a'/><TR><TD>1</TD></TR>"} {
		f.Add([]byte(seed))
	}
	f.Add([]byte(testkit.StarField()))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, name := range []string{"a.csv", "a.cat", "a.vot"} {
			if table := preview.TableOf(name, data); len(table.Rows) > 10 || len(table.Head) > 30 {
				t.Errorf("%s: got %d rows of %d columns", name, len(table.Rows), len(table.Head))
			}
		}
		if picture, kind := preview.Picture(data); picture != nil && !strings.HasPrefix(kind, "image/") {
			t.Errorf("got a picture of the type %q", kind)
		}
	})
}
