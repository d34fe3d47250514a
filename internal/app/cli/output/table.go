package output

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

const spacesBetweenColumns = 2

// Table is rows of text that are printed in aligned columns. The zero value is a table with no header.
type Table struct {
	Header []string
	// IfEmpty, if set, is the line that is printed in place of a table with no rows.
	IfEmpty string

	rows [][]string
}

// Add adds a row.
func (t *Table) Add(cells ...string) {
	t.rows = append(t.rows, cells)
}

// AddIfSet adds a row of a label and a value, unless the value is empty.
func (t *Table) AddIfSet(label, value string) {
	if value != "" {
		t.Add(label, value)
	}
}

// Write writes the table. It reports no error, because w is the buffer of a Printer or a command's standard error.
func (t *Table) Write(w io.Writer) {
	if len(t.rows) == 0 && t.IfEmpty != "" {
		fmt.Fprintln(w, t.IfEmpty)
		return
	}

	aligned := tabwriter.NewWriter(w, 0, 0, spacesBetweenColumns, ' ', 0)
	if t.Header != nil {
		writeRow(aligned, t.Header)
	}
	for _, row := range t.rows {
		writeRow(aligned, row)
	}
	_ = aligned.Flush()
}

func writeRow(w io.Writer, cells []string) {
	escaped := make([]string, len(cells))
	for i, cell := range cells {
		escaped[i] = Escape(cell)
	}
	// Empty cells at the end are dropped, so that they leave no spaces at the end of the line.
	line := strings.TrimRight(strings.Join(escaped, "\t"), "\t")
	fmt.Fprintln(w, line)
}
