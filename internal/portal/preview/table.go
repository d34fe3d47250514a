// Package preview makes something to look at from a job's result: the first rows of a table, or a picture.
package preview

import (
	"bytes"
	"encoding/csv"
	"encoding/xml"
	"path"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/xmldoc"
)

// Table is the start of one.
type Table struct {
	Head []string
	Rows [][]string
}

// Bounds on a preview. TableBytes of a file are enough for it.
const (
	TableBytes                   = 256 << 10
	maxRows, maxColumns, maxCell = 10, 30, 60
)

var tableReaders = map[string]func([]byte) Table{".csv": separated, ".tsv": separated, ".cat": catalogue, ".vot": voTable, ".votable": voTable, ".xml": voTable}

// MayBeTable reports whether a file's name is that of a table.
func MayBeTable(name string) bool { return tableReaders[strings.ToLower(path.Ext(name))] != nil }

// TableOf reads the start of such a file. It has no rows if they cannot be read.
func TableOf(name string, start []byte) Table {
	if len(start) >= TableBytes { // its last line may be cut
		start = start[:max(bytes.LastIndexAny(start, "\r\n"), 0)]
	}
	text, _, _ := transform.Bytes(unicode.BOMOverride(unicode.UTF8.NewDecoder()), start) // which replaces what it cannot read
	t := tableReaders[strings.ToLower(path.Ext(name))](text)
	clip := func(row []string) []string {
		row = row[:min(len(row), maxColumns)]
		for i := range row {
			row[i] = fault.Clip(strings.TrimSpace(row[i]), maxCell)
		}
		return row
	}
	t.Head, t.Rows = clip(t.Head), t.Rows[:min(len(t.Rows), maxRows)]
	for i := range t.Rows {
		t.Rows[i] = clip(t.Rows[i])
	}
	return t
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// separated takes whichever separator gives the most columns.
func separated(text []byte) (t Table) {
	for _, separator := range ",;\t" {
		r := csv.NewReader(strings.NewReader(lineEnds.Replace(string(text))))
		r.Comma, r.Comment, r.FieldsPerRecord, r.LazyQuotes = separator, '#', -1, true
		if rows, _ := r.ReadAll(); len(rows) > 0 && len(rows[0]) > len(t.Head) {
			t = Table{rows[0], rows[1:]}
		}
	}
	return t
}

var columnLine = regexp.MustCompile(`^#\s*\d+\s+(\S+)`)

// catalogue reads the ASCII_HEAD form of SExtractor.
func catalogue(text []byte) (t Table) {
	for line := range strings.Lines(lineEnds.Replace(string(text))) {
		if m := columnLine.FindStringSubmatch(line); m != nil {
			t.Head = append(t.Head, m[1])
		} else if cells := strings.Fields(line); len(cells) > 0 && line[0] != '#' && len(t.Head) > 0 {
			t.Rows = append(t.Rows, cells)
		}
	}
	return t
}

// voTable reads the first table, if that is in TABLEDATA.
func voTable(text []byte) (t Table) {
	d := xmldoc.NewDecoder(text)
	for {
		token, err := d.Token()
		if end, ok := token.(xml.EndElement); err != nil || ok && end.Name.Local == "TABLE" {
			return t
		}
		var element struct {
			Name  string   `xml:"name,attr"`
			Cells []string `xml:"TD"`
		}
		switch start, _ := token.(xml.StartElement); {
		case start.Name.Local == "FIELD" && d.DecodeElement(&element, &start) == nil:
			t.Head = append(t.Head, element.Name)
		case start.Name.Local == "TR" && d.DecodeElement(&element, &start) == nil:
			t.Rows = append(t.Rows, element.Cells)
		}
	}
}
