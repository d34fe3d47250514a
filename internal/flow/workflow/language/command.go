package language

import (
	"maps"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/votable"
)

// These are the names of the built-in commands. ExecuteQuery queries a database. LoadVOTable reads a table from a file, and
// StoreVOTable writes a table to a file. LoadAsDataHandler checks that a file exists, and gives the file as a value.
const (
	ExecuteQuery      = "executeQuery"
	LoadVOTable       = "loadVOTable"
	StoreVOTable      = "storeVOTable"
	LoadAsDataHandler = "loadAsDataHandler"
)

// signature describes a built-in command. Inputs without names are taken in order: first required, then optional.
type signature struct {
	required []string
	optional []string
	output   script.Type
}

// builtins has the signature of each built-in command. "maxrec" limits the rows of a query's result.
// "table" is the table to store in StoreVOTable, but in LoadVOTable it selects one of the file's tables.
var builtins = map[string]signature{
	ExecuteQuery:      {required: []string{"service", "query"}, optional: []string{"maxrec"}, output: script.VOTable},
	LoadVOTable:       {required: []string{"file"}, optional: []string{"table"}, output: script.VOTable},
	StoreVOTable:      {required: []string{"table", "file"}, optional: []string{"format"}, output: script.DataHandler},
	LoadAsDataHandler: {required: []string{"file"}, output: script.DataHandler},
}

func builtinNames() []string {
	return slices.Sorted(maps.Keys(builtins))
}

// checkCommand checks a call of a built-in command, and gives a.Command its standard spelling.
func (c *checker) checkCommand(a *Activity) {
	names := builtinNames()
	index := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, a.Command) })
	if index < 0 {
		c.fail(a.Line, "%s is not a built-in command; %s", fault.Quote(a.Command), yamldoc.Suggest(a.Command, names))
		return
	}
	a.Command = names[index]
	builtin := builtins[a.Command]

	c.bindInputs(a, slices.Concat(builtin.required, builtin.optional))
	for _, name := range builtin.required {
		if a.Settings[name] == nil {
			c.fail(a.Line, "%s needs a %s", a.Command, name)
			return
		}
	}

	c.checkTarget(a.Output, builtin.output)
	if a.Command == StoreVOTable {
		c.checkStoreVOTable(a) // This command is useful without an output.
		return
	}
	if a.Output == nil {
		c.fail(a.Line, "%s needs an output, which is the variable that gets its result", a.Command)
	}
}

// bindInputs moves a command's Inputs to its Settings, under the names of the command's parameters.
func (c *checker) bindInputs(a *Activity, parameters []string) {
	for i, input := range a.Inputs {
		name := strings.ToLower(input.Name)
		if input.Positional && i < len(parameters) {
			name = parameters[i]
		}
		c.compileTemplate(input.Value)

		isRepeated := a.Settings[name] != nil
		isCollection := input.Value.shape == listShape || input.Value.shape == mappingShape
		if !slices.Contains(parameters, name) || isRepeated || isCollection {
			c.fail(input.Value.Line, "%s takes one value each for %s", a.Command, strings.Join(parameters, ", "))
		}
		a.Settings[name] = input.Value
	}
	a.Inputs = nil
}

func (c *checker) checkStoreVOTable(a *Activity) {
	table := a.Settings["table"]
	// Plain text can never be a table, so "table: stars" is read as "table: ${stars}", which is the variable stars.
	if name, isConstant := table.Constant(); isConstant {
		table = expressionTemplate(name, table.Line)
		c.compileTemplate(table)
		a.Settings["table"] = table
	}

	if code := table.soleExpression(); code != nil {
		name, isVariable := code.Variable()
		valueType := c.typeOf(name) // The type is empty for a loop's item, which may be a table.
		if isVariable && valueType != "" && valueType != script.VOTable {
			c.fail(code.Line, "%s stores a VOTable, and %s is a %s", StoreVOTable, name, valueType)
		}
	}

	format := a.Settings["format"]
	form, isConstant := format.Constant()
	if isConstant && !slices.Contains(votable.Forms, strings.ToUpper(form)) {
		c.fail(format.Line, "the format %s is not one of %s", fault.Quote(form), strings.Join(votable.Forms, ", "))
	}
}
