package workflow

import (
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/votable"
)

const (
	// storedTableFormat is the serialization of VOTable in which a workflow's blobs hold its tables.
	// VOTable is the IVOA's XML format for tables. In BINARY2, the rows are binary data inside the XML.
	storedTableFormat = votable.Binary2
	// firstTable is the selector that chooses the first table of a VOTable document.
	firstTable = ""
	// estimatedCellBytes is about how large one cell is when a table is written out.
	estimatedCellBytes = 32
)

// importTable reads one table from a VOTable document, and stores it as one of the workflow's blobs.
func (a attempt) importTable(data []byte, selector string) (script.Converted, error) {
	table, err := a.convertTable(data, selector, storedTableFormat)
	if err != nil {
		return script.Converted{}, err
	}
	if err := a.step.Put(a.ctx, table.Hash, table.Data); err != nil {
		return script.Converted{}, err
	}
	return table, nil
}

// exportTable returns one of the workflow's tables as a VOTable document. format is one of votable.Forms.
func (a attempt) exportTable(table script.Table, format string) ([]byte, error) {
	if table.Rows*table.Columns > largeDataBytes/estimatedCellBytes {
		if err := a.reserveMemory(); err != nil {
			return nil, err
		}
	}

	data, err := a.step.Get(a.ctx, table.Hash)
	if err != nil {
		return nil, err
	}
	if format == storedTableFormat {
		return data, nil
	}

	converted, err := a.convertTable(data, firstTable, format)
	if err != nil {
		return nil, err
	}
	return converted.Data, nil
}

// convertTable reads one table from a VOTable document, and writes it in the given format.
// The sandbox does the work, because an untrusted document could take any amount of memory or time.
func (a attempt) convertTable(data []byte, selector, format string) (script.Converted, error) {
	var table script.Converted
	err := a.withSandbox(func(sandbox *script.Sandbox) (err error) {
		table, err = sandbox.Convert(a.ctx, data, selector, format)
		return err
	})
	return table, err
}
