// Package language is JVO's workflow description language: its model, its XML and YAML forms, and the checks that a workflow passes before it starts.
package language

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/xmldoc"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// Limits of a workflow's text.
const (
	MaxBytes      = 256 << 10
	MaxActivities = 200
	MaxVariables  = 100
	// MaxParallel is the most branches of a parfor at one time, and of all that lie in one another.
	MaxParallel     = 100
	defaultParallel = 8
)

// Workflow is one that has been checked.
type Workflow struct {
	Name, Author, Description string
	// Folder is where relative paths start, if the workflow says.
	Folder    string
	Variables []Variable
	Root      *Activity
	// Activities has them all in the order of the text, each at its ID.
	Activities []*Activity
	Warnings   []fault.Issue
}

// Variable is a declared one, with its first value.
type Variable struct {
	Name  string
	Type  script.Type
	Value any
	Line  int
}

// Kind is one of the eleven activities.
type Kind string

// The kinds.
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

var kinds = []Kind{Sequence, Flow, For, Parfor, While, If, Switch, Set, Invoke, Command, Script}

// The built-in commands.
const (
	ExecuteQuery      = "executeQuery"
	LoadVOTable       = "loadVOTable"
	StoreVOTable      = "storeVOTable"
	LoadAsDataHandler = "loadAsDataHandler"
)

// builtin has a command's inputs in their order, of which the first are required, and the type of its output.
type builtin struct {
	inputs   []string
	required int
	output   script.Type
}

var builtins = map[string]builtin{
	ExecuteQuery:      {[]string{"service", "query", "maxrec"}, 2, script.VOTable},
	LoadVOTable:       {[]string{"file", "table"}, 1, script.VOTable},
	StoreVOTable:      {[]string{"table", "file", "format"}, 2, script.DataHandler},
	LoadAsDataHandler: {[]string{"file"}, 1, script.DataHandler},
}

// The variables that the engine sets: in a loop, and in the cases of a switch.
const (
	Count = "_count"
	Test  = "_test"
)

// Activity is one step, or one that holds others. Stored steps refer to its ID, so the same text must always give the same IDs.
type Activity struct {
	ID   int
	Kind Kind
	Name string
	Line int
	// Children are the steps of a sequence or a flow, the one body of a loop, or the branches of an if or a switch.
	Children []*Activity
	// When is the condition of such a branch. The last may have none.
	When *script.Code
	// Code is a script, the condition of a while, the test of a switch, or the items of a loop.
	Code *script.Code
	// Range is the init, the max and the step of a loop that has no items. As names its item.
	Range    []*script.Code
	As       string
	Parallel int

	// Command is the name of a built-in one. Settings are its inputs by name, the value of a set, or what an invoke calls.
	Command  string
	Settings map[string]*Template
	// Inputs are what an invoke passes on.
	Inputs []Input
	Output *Target
}

// Input is one of an invoke. One that is Positional is named after its variable, for want of a better name.
type Input struct {
	Name       string
	Positional bool
	Value      *Template
}

// Target is a variable, or one item of it, that gets a value of a Type.
type Target struct {
	Name  string
	Index *script.Code
	Type  script.Type
	Line  int
}

// Read reads a workflow in either form. Its error is a fault that gives the line of each mistake.
func Read(data []byte) (*Workflow, error) {
	if len(data) > MaxBytes {
		return nil, fault.New(fault.OverLimit, "a workflow is limited to %d KiB", MaxBytes>>10)
	}
	read := readYAML
	if bytes.HasPrefix(bytes.TrimSpace(xmldoc.UTF8(data)), []byte("<")) {
		read = readXML
	}
	c := &checker{Workflow: &Workflow{}}
	if err := read(c, data); err != nil {
		return nil, err
	}
	c.workflow()
	return c.Workflow, c.err()
}

// maxIssues bounds a reply about a workflow that is wrong throughout.
const maxIssues = 20

func (c *checker) err() error {
	if len(c.issues) == 0 {
		return nil
	}
	slices.SortStableFunc(c.issues, func(a, b fault.Issue) int { return cmp.Compare(a.Line, b.Line) })
	issues := slices.Compact(c.issues)
	return fault.At(fault.Invalid, issues[:min(len(issues), maxIssues)]...)
}

// group returns some activities as one.
func group(line int, all []*Activity) *Activity {
	if len(all) == 1 {
		return all[0]
	}
	return &Activity{Kind: Sequence, Line: line, Children: all}
}

// branch returns those that run on a condition.
func branch(when *script.Code, line int, all []*Activity) *Activity {
	a := group(line, all)
	a.When = when
	return a
}

func expression(text string, line int) *script.Code {
	return &script.Code{Text: text, Line: line, Expression: true}
}

// Codes returns the scripts and the expressions that an activity itself may run, which include the conditions of its children.
func (a *Activity) Codes() []*script.Code {
	codes := append([]*script.Code{a.Code}, a.Range...)
	for _, child := range a.Children {
		codes = append(codes, child.When)
	}
	for _, t := range a.Settings {
		codes = append(codes, t.codes()...)
	}
	for _, input := range a.Inputs {
		codes = append(codes, input.Value.codes()...)
	}
	if a.Output != nil {
		codes = append(codes, a.Output.Index)
	}
	return slices.DeleteFunc(codes, func(code *script.Code) bool { return code == nil })
}
