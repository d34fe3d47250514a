package votable

import (
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// maxFormNameBytes is how much of the name of an unknown form a message repeats.
const maxFormNameBytes = 40

// readData reads a DATA element into the rows of table.
func (r *reader) readData(table *Table) error {
	layouts := make([]columnLayout, len(table.Fields))
	for column, field := range table.Fields {
		layout, err := field.layout()
		if err != nil {
			return err
		}
		layouts[column] = layout
	}

	return r.readChildren(func(child xml.StartElement) error {
		form := child.Name.Local
		switch form {
		case TableData:
			return r.readChildren(func(xml.StartElement) error { return r.readRow(table, layouts) })
		case Binary, Binary2:
			return r.readChildren(func(stream xml.StartElement) error { return r.readStream(stream, table, layouts, form == Binary2) })
		case "INFO":
			return r.readInfo(child)
		default:
			return fmt.Errorf("its data is %s; only TABLEDATA, BINARY and BINARY2 are read", fault.Truncate(form, maxFormNameBytes))
		}
	})
}

// countCells adds to the number of cells that have been read, and enforces MaxCells.
func (r *reader) countCells(count int) error {
	r.cellCount += count
	if r.cellCount > MaxCells {
		return errTooLarge
	}
	return nil
}

// readRow reads a TR element. If the row has too few cells, the missing cells at its end are null.
func (r *reader) readRow(table *Table, layouts []columnLayout) error {
	row := make([]any, 0, len(layouts))
	err := r.readChildren(func(xml.StartElement) error {
		text, err := r.readText()
		if err != nil {
			return err
		}
		row, err = r.appendCell(row, text, table, layouts)
		return err
	})
	if err != nil {
		return err
	}

	for len(row) < len(layouts) {
		row, err = r.appendCell(row, "", table, layouts)
		if err != nil {
			return err
		}
	}
	table.Rows = append(table.Rows, row)
	return nil
}

// appendCell parses text as the next cell of a row that is not yet in table.Rows. The table supplies the names for messages.
func (r *reader) appendCell(row []any, text string, table *Table, layouts []columnLayout) ([]any, error) {
	rowNumber := len(table.Rows) + 1
	column := len(row)
	if column == len(layouts) {
		return nil, fmt.Errorf("row %d has more cells than the %d columns", rowNumber, len(layouts))
	}

	layout := layouts[column]
	cell, err := layout.parseCell(text)
	if err != nil {
		return nil, fmt.Errorf("row %d, column %s: %w", rowNumber, fault.Quote(table.Fields[column].Name), err)
	}

	// Against MaxCells, text counts as one cell, and an array as one cell for each element.
	count := 1
	if layout.kind != textKind {
		count = max(len(layout.elementsOf(cell)), 1)
	}
	if err := r.countCells(count); err != nil {
		return nil, err
	}
	return append(row, cell), nil
}

// readStream reads the STREAM element, which holds the encoded rows of BINARY or BINARY2. hasNullFlags is true for BINARY2.
func (r *reader) readStream(element xml.StartElement, table *Table, layouts []columnLayout, hasNullFlags bool) error {
	if attribute(element, "href") != "" {
		return errors.New("its data is in another file; save it with the data inside")
	}
	text, err := r.readText()
	if err != nil {
		return err
	}
	data, err := decodeBase64(text)
	if err != nil {
		return errors.New("its stream is not base64")
	}
	if len(layouts) == 0 {
		return nil
	}

	stream := &binaryReader{rest: data}
	for len(stream.rest) > 0 {
		row, cellCount := stream.readRow(layouts, hasNullFlags)
		if stream.truncated {
			return fmt.Errorf("its stream ends in the middle of row %d", len(table.Rows)+1)
		}
		if err := r.countCells(cellCount); err != nil {
			return err
		}
		table.Rows = append(table.Rows, row)
	}
	return nil
}

// decodeBase64 accepts white space anywhere, and any amount of padding.
func decodeBase64(text string) ([]byte, error) {
	compact := strings.Join(strings.Fields(text), "")
	return base64.RawStdEncoding.DecodeString(strings.TrimRight(compact, "="))
}
