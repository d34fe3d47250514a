package language

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

const (
	// maxIssues limits how many mistakes are reported for one workflow.
	maxIssues            = 20
	maxVariableNameBytes = 100
)

// checker holds a workflow while it is read and checked, and collects its mistakes.
type checker struct {
	workflow *Workflow
	issues   []fault.Issue
	// locals lists the variables that the enclosing loops, or a switch, provide to the code that is being checked.
	locals []string
}

func newChecker() *checker {
	return &checker{workflow: &Workflow{}}
}

// fail records a mistake.
func (c *checker) fail(line int, format string, args ...any) {
	c.issues = append(c.issues, fault.Issue{Line: line, Text: fmt.Sprintf(format, args...)})
}

// collectIssues records the issues of a fault.Invalid as the workflow's own mistakes, and returns nil. It returns any
// other error as it is.
func (c *checker) collectIssues(err error) error {
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Code == fault.Invalid {
		c.issues = append(c.issues, refusal.Issues...)
		return nil
	}
	return err
}

// hasIssueFrom reports whether a mistake has been recorded on the given line or a later one.
func (c *checker) hasIssueFrom(line int) bool {
	return slices.ContainsFunc(c.issues, func(issue fault.Issue) bool { return issue.Line >= line })
}

// err returns the first mistakes, in the order of their lines, as one fault. It returns nil if there are none.
func (c *checker) err() error {
	if len(c.issues) == 0 {
		return nil
	}
	slices.SortStableFunc(c.issues, func(a, b fault.Issue) int { return cmp.Compare(a.Line, b.Line) })
	issues := slices.Compact(c.issues)
	issues = issues[:min(len(issues), maxIssues)]
	return fault.FromIssues(fault.Invalid, issues...)
}

// typeOf returns the type of a declared variable. For any other name it returns the empty type.
func (c *checker) typeOf(name string) script.Type {
	variable, _ := c.workflow.Variable(name)
	return variable.Type
}

// visibleNames returns the variables that the code being checked may use.
func (c *checker) visibleNames() []string {
	return append(c.workflow.VariableNames(), c.locals...)
}

// declare adds a variable to the workflow. initialValue converts the value that the user wrote to the variable's type,
// and returns nil if the user wrote no value.
//
// A variable with a mistake is added all the same, so that each use of the variable is not reported as a further mistake.
func (c *checker) declare(name, typeName string, line int, initialValue func(script.Type) (any, error)) {
	if len(c.workflow.Variables) == MaxVariables {
		c.fail(line, "the limit is %d variables", MaxVariables)
		return
	}
	c.checkNewName(name, line)

	valueType, isKnown := script.ParseType(typeName)
	if !isKnown {
		c.fail(line, "%s needs one of the types %v, with or without [], and has %s", fault.Quote(name), script.Types, fault.Quote(typeName))
		// List is only a stand-in. The empty type would make the variable look undeclared to typeOf.
		c.workflow.Variables = append(c.workflow.Variables, Variable{Name: name, Type: script.List, Line: line})
		return
	}

	value, err := initialValue(valueType)
	if err != nil {
		c.fail(line, "the value of %s: %v", fault.Quote(name), err)
	}
	if value == nil {
		value = valueType.Zero()
	}
	c.workflow.Variables = append(c.workflow.Variables, Variable{
		Name:  name,
		Type:  valueType,
		Value: value,
		Line:  line,
	})
}

// checkNewName checks the name of a new variable, or of a loop's item.
func (c *checker) checkNewName(name string, line int) {
	switch {
	case script.IsReserved(name) || name == CountVariable || name == TestVariable || len(name) > maxVariableNameBytes:
		c.fail(line, "%s cannot be the name of a variable; use letters, digits and _", fault.Quote(name))
	case c.typeOf(name) != "":
		c.fail(line, "another variable is also named %s", fault.Quote(name))
	}
}

// compile compiles code in place. It does nothing if code is nil.
func (c *checker) compile(code *script.Code) {
	if code == nil {
		return
	}
	compiled, issues := script.Compile(code.Text, code.Line, code.Expression, c.visibleNames())
	*code = compiled
	c.issues = append(c.issues, issues...)

	for _, name := range code.Binds {
		if c.typeOf(name) == "" { // The name is visible but not declared, so it is one of c.locals.
			c.fail(code.Line, "%s is the loop's own, and cannot be set", name)
		}
	}
}

// compileTemplate finds and compiles every expression in a template.
func (c *checker) compileTemplate(t *Template) {
	if t.parts == nil && strings.Contains(t.text, expressionStart) {
		isClosed := t.splitIntoParts()
		if !isClosed {
			c.fail(t.Line, "a %s has no end; for those two characters themselves, write %s", expressionStart, escapedStart)
		}
	}
	for _, part := range t.parts {
		c.compile(part.code)
	}
	for _, item := range t.items {
		c.compileTemplate(item)
	}
}
