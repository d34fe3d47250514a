// Package preview makes a preview of a job's result for the portal: the first rows of a table, or a picture.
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

// Table holds the first rows of a table, as text.
type Table struct {
	// Head holds the names of the columns.
	Head []string
	Rows [][]string
}

// MaxTableBytes is how much of the start of a file is read for a preview of its table.
const MaxTableBytes = 256 << 10

// A preview is cut to these limits.
const (
	maxRows      = 10
	maxColumns   = 30
	maxCellBytes = 60
)

// tableReaders maps the extension of a file's name to the reader of its format.
var tableReaders = map[string]func(text []byte) Table{
	".csv":     readDelimited,
	".tsv":     readDelimited,
	".cat":     readSExtractor,
	".vot":     readVOTable,
	".votable": readVOTable,
	".xml":     readVOTable,
}

var lineEndings = strings.NewReplacer("\r\n", "\n", "\r", "\n")

func extension(name string) string {
	return strings.ToLower(path.Ext(name))
}

// MayBeTable reports whether a file's name suggests a format of table that this package reads.
func MayBeTable(name string) bool {
	return tableReaders[extension(name)] != nil
}

// ReadTable reads a table from the first MaxTableBytes of a file. MayBeTable(name) must be true. If the content
// cannot be read, the table has no rows.
func ReadTable(name string, start []byte) Table {
	if len(start) >= MaxTableBytes {
		// The file goes on, so its last line here may be incomplete.
		lastLineEnd := bytes.LastIndexAny(start, "\r\n")
		start = start[:max(lastLineEnd, 0)]
	}

	// The decoder does not fail. It replaces any bytes that it cannot read.
	// It reads UTF-8, unless a byte order mark (BOM) at the start says that the text is UTF-16.
	text, _, _ := transform.Bytes(unicode.BOMOverride(unicode.UTF8.NewDecoder()), start)
	read := tableReaders[extension(name)]
	table := read(text)

	table.Head = clipRow(table.Head)
	table.Rows = table.Rows[:min(len(table.Rows), maxRows)]
	for i, row := range table.Rows {
		table.Rows[i] = clipRow(row)
	}
	return table
}

func clipRow(row []string) []string {
	row = row[:min(len(row), maxColumns)]
	for i, cell := range row {
		row[i] = fault.Truncate(strings.TrimSpace(cell), maxCellBytes)
	}
	return row
}

// readDelimited reads CSV or TSV. It tries commas, semicolons and tabs, and uses whichever gives the most columns.
func readDelimited(text []byte) Table {
	lines := lineEndings.Replace(string(text))

	var best Table
	for _, delimiter := range ",;\t" {
		reader := csv.NewReader(strings.NewReader(lines))
		reader.Comma = delimiter
		reader.Comment = '#'
		reader.FieldsPerRecord = -1 // Rows may differ in length.
		reader.LazyQuotes = true

		rows, err := reader.ReadAll()
		if err != nil {
			continue
		}
		if len(rows) > 0 && len(rows[0]) > len(best.Head) {
			best = Table{Head: rows[0], Rows: rows[1:]}
		}
	}
	return best
}

// columnLine matches a line that names one column of a SExtractor catalogue, such as "#   2 MAG_AUTO  Magnitude".
var columnLine = regexp.MustCompile(`^#\s*\d+\s+(\S+)`)

// readSExtractor reads a catalogue of SExtractor, a program that finds the stars and galaxies in an image.
// Its format ASCII_HEAD has a comment line for each column, and then rows whose cells are separated by spaces.
func readSExtractor(text []byte) Table {
	var table Table
	for line := range strings.Lines(lineEndings.Replace(string(text))) {
		if match := columnLine.FindStringSubmatch(line); match != nil {
			table.Head = append(table.Head, match[1])
			continue
		}

		cells := strings.Fields(line)
		isComment := strings.HasPrefix(line, "#")
		if len(cells) > 0 && !isComment && len(table.Head) > 0 {
			table.Rows = append(table.Rows, cells)
		}
	}
	return table
}

// readVOTable reads the first table of a VOTable document. VOTable is the IVOA's XML format for tables.
// It finds rows only in the TABLEDATA form, which has a TR element for each row, and not in the binary forms.
//
// The text may be only the start of the document. So an error is not reported, and the rows before it are kept.
func readVOTable(text []byte) Table {
	var table Table
	decoder := xmldoc.NewDecoder(text)
	for {
		token, err := decoder.Token()
		if err != nil {
			return table
		}

		switch token := token.(type) {
		case xml.StartElement:
			table.addElement(decoder, token)
		case xml.EndElement:
			if token.Name.Local == "TABLE" {
				return table
			}
		}
	}
}

// addElement adds the column of a FIELD element, or the row of a TR element. It ignores any other element, and any
// element that is incomplete.
func (t *Table) addElement(decoder *xml.Decoder, start xml.StartElement) {
	switch start.Name.Local {
	case "FIELD":
		var field struct {
			Name string `xml:"name,attr"`
		}
		if err := decoder.DecodeElement(&field, &start); err == nil {
			t.Head = append(t.Head, field.Name)
		}
	case "TR":
		var row struct {
			Cells []string `xml:"TD"`
		}
		if err := decoder.DecodeElement(&row, &start); err == nil {
			t.Rows = append(t.Rows, row.Cells)
		}
	}
}
