package workflow

import (
	"cmp"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/votable"
)

// commands has the built-in commands by name. Each returns the value for its activity's output.
var commands = map[string]func(attempt) (any, error){
	language.ExecuteQuery:      attempt.executeQuery,
	language.LoadVOTable:       attempt.loadVOTable,
	language.StoreVOTable:      attempt.storeVOTable,
	language.LoadAsDataHandler: attempt.loadAsDataHandler,
}

// loadVOTable reads one table from a VOTable file. The setting "table" selects the table by its name, its ID or
// its position from 1. The default is the first table.
func (a attempt) loadVOTable() (any, error) {
	file, err := a.fileSetting()
	if err != nil {
		return nil, err
	}
	selector, err := a.textSetting("table", a.filler())
	if err != nil {
		return nil, err
	}

	data, err := a.readFile(file)
	if err != nil {
		return nil, err
	}
	table, err := a.importTable(data, selector)
	if err != nil {
		return nil, fileError(file, err)
	}
	return table.Table, nil
}

// storeVOTable writes a table to a file in a VOSpace, and returns the file.
// The setting "format" says how the rows are encoded. The default is TABLEDATA, in which each cell is an XML element.
func (a attempt) storeVOTable() (any, error) {
	value, err := a.activity.Settings["table"].Fill(a.filler())
	if err != nil {
		return nil, err
	}
	file, err := a.fileSetting()
	if err != nil {
		return nil, err
	}
	format, err := a.textSetting("format", a.filler())
	if err != nil {
		return nil, err
	}
	table, isTable := value.(script.Table)
	if !isTable {
		return nil, finalErrorf("what is to be stored must be a VOTable, and is %s", fault.Quote(script.Format(value)))
	}

	data, err := a.exportTable(table, cmp.Or(strings.ToUpper(format), votable.TableData))
	if err != nil {
		return nil, err
	}
	return a.saveFile(file.Place, data)
}

// loadAsDataHandler checks that a file is there, and returns it. DataHandler is the workflow language's type for a file.
// The content stays where it is until a step needs it.
func (a attempt) loadAsDataHandler() (any, error) {
	file, err := a.fileSetting()
	if err != nil {
		return nil, err
	}
	location, err := a.locate(file.Place)
	if err != nil {
		return nil, err
	}

	if err := a.checkExists(location); err != nil {
		return nil, fileError(file, err)
	}
	return file, nil
}

// fileSetting returns the file that the command's setting "file" names.
func (a attempt) fileSetting() (script.File, error) {
	value, err := a.activity.Settings["file"].Fill(a.urlFiller())
	if err != nil {
		return script.File{}, err
	}

	converted, _ := script.DataHandler.Fit(value) // The check below also covers a value that does not fit.
	file, isFile := converted.(script.File)
	if !isFile {
		return script.File{}, finalErrorf("the file must be a String or a DataHandler that has a value")
	}
	return file, nil
}
