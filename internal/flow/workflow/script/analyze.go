package script

import (
	"maps"
	"slices"

	"go.starlark.net/resolve"
	"go.starlark.net/syntax"

	"github.com/execplan/execplan/internal/base/fault"
)

// analyzer finds out which of the workflow's variables a piece of code reads and assigns. It visits the syntax tree in
// the order in which the code would run.
type analyzer struct {
	code      *Code
	variables []string
	issues    []fault.Issue
	// assigned holds the variables that are certain to have been assigned at this point in the code.
	assigned map[string]bool
}

// analyze fills in Uses, Reads and Binds from a syntax tree whose names have been resolved. It returns an issue for
// each statement or call that could never work.
func (c *Code) analyze(file *syntax.File, variables []string) []fault.Issue {
	a := &analyzer{code: c, variables: variables, assigned: map[string]bool{}}
	a.walk(file)
	return a.issues
}

func (a *analyzer) walk(node syntax.Node) {
	syntax.Walk(node, a.visit)
}

// visit is the callback of syntax.Walk. It returns false for a node whose children visit has already walked.
func (a *analyzer) visit(node syntax.Node) bool {
	switch node := node.(type) {
	case *syntax.AssignStmt:
		a.walk(node.RHS)
		if node.Op != syntax.EQ { // syntax.EQ is the plain =.
			a.walk(node.LHS) // An operator such as += reads its target too.
		}
		a.assign(node.LHS)
		return false
	case *syntax.ForStmt:
		a.walk(node.X) // X is what the loop goes over.
		a.walkBlock(node.Body, node.Vars)
		return false
	case *syntax.WhileStmt:
		a.walk(node.Cond)
		a.walkBlock(node.Body)
		return false
	case *syntax.IfStmt:
		a.walkIf(node)
		return false
	case *syntax.LoadStmt:
		// load is Starlark's statement for importing a module.
		a.fail(node.Load, "a script can load nothing; math and json are there already")
	case *syntax.CallExpr:
		method, isMethod := node.Fn.(*syntax.DotExpr)
		if isMethod && slices.Contains(groovyMethods, method.Name.Name) {
			a.fail(method.NamePos, "no value has the method "+method.Name.Name)
		}
	case *syntax.Ident:
		a.read(node)
	}
	return true
}

// walkIf counts a variable as assigned after an if statement only when both branches assign it.
func (a *analyzer) walkIf(statement *syntax.IfStmt) {
	a.walk(statement.Cond)
	afterThen := a.walkBlock(statement.True)
	afterElse := a.walkBlock(statement.False)
	for name := range afterThen {
		if afterElse[name] {
			a.assigned[name] = true
		}
	}
}

// walkBlock visits statements that might not run, so it leaves a.assigned as it was. It returns the variables that
// are assigned at the end of the block.
func (a *analyzer) walkBlock(statements []syntax.Stmt, loopVariables ...syntax.Expr) map[string]bool {
	before := a.assigned
	a.assigned = maps.Clone(before)

	for _, target := range loopVariables {
		a.assign(target)
	}
	for _, statement := range statements {
		a.walk(statement)
	}

	after := a.assigned
	a.assigned = before
	return after
}

func (a *analyzer) read(identifier *syntax.Ident) {
	if !a.isWorkflowVariable(identifier) {
		return
	}
	a.code.Uses = appendUnique(a.code.Uses, identifier.Name)
	if !a.assigned[identifier.Name] {
		a.code.Reads = appendUnique(a.code.Reads, identifier.Name)
	}
}

// assign visits the target of an assignment or of a for loop.
func (a *analyzer) assign(target syntax.Expr) {
	switch target := target.(type) {
	case *syntax.Ident:
		if a.isWorkflowVariable(target) {
			a.code.Uses = appendUnique(a.code.Uses, target.Name)
			a.code.Binds = appendUnique(a.code.Binds, target.Name)
			a.assigned[target.Name] = true
		}
	case *syntax.TupleExpr:
		for _, item := range target.List {
			a.assign(item)
		}
	case *syntax.ListExpr:
		for _, item := range target.List {
			a.assign(item)
		}
	case *syntax.ParenExpr:
		a.assign(target.X)
	default:
		a.walk(target) // A target such as xs[i] reads both xs and i.
	}
}

// isWorkflowVariable is false for a local variable, even if the workflow has a variable of the same name.
func (a *analyzer) isWorkflowVariable(identifier *syntax.Ident) bool {
	binding, _ := identifier.Binding.(*resolve.Binding)
	return binding != nil && binding.Scope == resolve.Global && slices.Contains(a.variables, identifier.Name)
}

func (a *analyzer) fail(position syntax.Position, message string) {
	a.issues = append(a.issues, a.code.issueAt(position, message))
}

func appendUnique(names []string, name string) []string {
	if slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}
