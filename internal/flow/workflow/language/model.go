package language

import (
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// Workflow is a workflow that has been read and checked.
type Workflow struct {
	Name        string
	Author      string
	Description string
	// Folder is the VOSpace folder in which relative paths start. It is empty if the workflow names none.
	Folder    string
	Variables []Variable
	Root      *Activity
	// Activities lists every activity in the order of the text. An activity's ID is its index here.
	Activities []*Activity
	Warnings   []fault.Issue
}

// Variable is a declared variable.
type Variable struct {
	Name string
	Type script.Type
	// Value is the value that the variable starts with.
	Value any
	Line  int
}

// Variable looks up a declared variable by its name.
func (w *Workflow) Variable(name string) (variable Variable, ok bool) {
	for _, declared := range w.Variables {
		if declared.Name == name {
			return declared, true
		}
	}
	return Variable{}, false
}

// VariableNames returns the names of the declared variables, in the order of Variables.
func (w *Workflow) VariableNames() []string {
	var names []string
	for _, variable := range w.Variables {
		names = append(names, variable.Name)
	}
	return names
}

// The engine, which is package workflow, sets these variables. A workflow does not declare them, and cannot assign them.
const (
	// CountVariable is the counter of the innermost loop.
	CountVariable = "_count"
	// TestVariable is the value of a switch's test, which is the expression that the switch compares with its cases.
	// Only the conditions of those cases can read it.
	TestVariable = "_test"
)

// Kind says what an activity does.
type Kind string

// These are the eleven kinds of activity. Flow runs its steps at the same time, and Parfor is a loop that runs its
// iterations at the same time. Invoke runs a job or calls a service. Command runs a built-in command.
const (
	Sequence Kind = "sequence"
	Flow     Kind = "flow"
	For      Kind = "for"
	Parfor   Kind = "parfor"
	While    Kind = "while"
	If       Kind = "if"
	Switch   Kind = "switch"
	Set      Kind = "set"
	Invoke   Kind = "invoke"
	Command  Kind = "command"
	Script   Kind = "script"
)

func kindNames() []string {
	var names []string
	for _, kind := range []Kind{Sequence, Flow, For, Parfor, While, If, Switch, Set, Invoke, Command, Script} {
		names = append(names, string(kind))
	}
	return names
}

// Activity is one node in a workflow's text, and may hold other activities. Like the YAML form, this package also calls
// an activity a step. In package workflow, a step is one execution of an activity.
type Activity struct {
	// ID is used in the stored steps of a running workflow, so the same text must always give the same IDs.
	ID   int
	Kind Kind
	Name string
	Line int

	// Children are the steps of a sequence or a flow, the one body of a loop, or the branches of an if or a switch.
	Children []*Activity
	// When is the activity's condition, if the activity is a branch of an if or a switch. The last branch may have no condition.
	When *script.Code
	// Code is the text of a script, the condition of a while, the test of a switch, or the items of a loop.
	Code *script.Code

	// Range holds the init, max and step, in that order, of a loop that counts instead of going through items.
	// The loop starts at init, adds step each time, and stops before it reaches max.
	Range []*script.Code
	// As is the name of the variable that holds a loop's current item.
	As string
	// Parallel is how many iterations of a parfor may run at one time.
	Parallel int

	// Command is the name of a built-in command.
	Command string
	// Settings holds the inputs of a command (see builtins), the "value" of a set, or the "items" of a loop over a YAML list.
	// An invoke has "job", which is a job's request, or else "url" or "identifier", the ivo:// name of a service or a tool in the registry.
	// It may also have the "operation" to call, an HTTP "method" and "headers", and "result", the name of the job's file with the answer.
	// An absent setting is a nil *Template, on which Fill and Constant may be called.
	Settings map[string]*Template
	// Inputs are the arguments that an invoke passes to a service or a tool.
	Inputs []Input
	// Output receives the result of a set, an invoke or a command. It is nil if the result is not kept.
	Output *Target
}

// These are the indexes of Activity.Range.
const (
	rangeInit = iota
	rangeMax
	rangeStep
)

// Input is one argument of an invoke or a command.
type Input struct {
	Name string
	// Positional is true if the user gave the input no name. Name is then empty, or the variable's name for an XML <varRef>.
	Positional bool
	Value      *Template
}

// Target is a variable, or one item of a variable, that receives a value.
type Target struct {
	Name string
	// Index chooses the item. It is nil for the whole variable.
	Index *script.Code
	// Type is the type that the value must have.
	Type script.Type
	Line int
}

// Codes returns the scripts and expressions that the activity itself may run. These include the conditions of its
// branches, but no other code of its children.
func (a *Activity) Codes() []*script.Code {
	codes := append([]*script.Code{a.Code}, a.Range...)
	for _, child := range a.Children {
		codes = append(codes, child.When)
	}
	for _, setting := range a.Settings {
		codes = append(codes, setting.expressions()...)
	}
	for _, input := range a.Inputs {
		codes = append(codes, input.Value.expressions()...)
	}
	if a.Output != nil {
		codes = append(codes, a.Output.Index)
	}
	return slices.DeleteFunc(codes, func(code *script.Code) bool { return code == nil })
}

// The readers of both XML and YAML build the model with the functions below.

// asOneActivity returns a lone step as it is, and puts any other number of steps in a sequence.
func asOneActivity(line int, steps []*Activity) *Activity {
	if len(steps) == 1 {
		return steps[0]
	}
	return &Activity{Kind: Sequence, Line: line, Children: steps}
}

// addBody adds steps as the body of a loop, or as one branch of an if or a switch. The condition may be nil.
func (a *Activity) addBody(condition *script.Code, line int, steps []*Activity) {
	body := asOneActivity(line, steps)
	body.When = condition
	a.Children = append(a.Children, body)
}

// newExpression returns an expression that the checker has yet to compile.
func newExpression(text string, line int) *script.Code {
	return &script.Code{Text: text, Line: line, Expression: true}
}

// testEquals returns the condition that a switch's test equals a case's label. A label that looks like a number or a
// boolean matches both the text and that value: the label 1 matches "1" and 1.
func testEquals(label string, line int) *script.Code {
	quoted := strconv.Quote(label)

	var literal string
	switch value := ParseScalar(label); value {
	case label: // The label is neither a number nor a boolean.
		return newExpression(TestVariable+" == "+quoted, line)
	case true:
		literal = "True"
	case false:
		literal = "False"
	default:
		literal = script.Format(value)
	}
	return newExpression(TestVariable+" in ("+quoted+", "+literal+")", line)
}

// parseTarget parses "name" or "name[index]".
func parseTarget(text string, line int) *Target {
	text = strings.TrimSpace(text)
	name, rest, isOpened := strings.Cut(text, "[")
	index, isClosed := strings.CutSuffix(rest, "]")
	if !isOpened || !isClosed {
		return &Target{Name: text, Line: line}
	}
	return &Target{Name: strings.TrimSpace(name), Index: newExpression(index, line), Line: line}
}
