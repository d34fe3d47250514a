package script

import (
	"errors"
	"maps"
	"regexp"
	"slices"
	"strings"

	"go.starlark.net/resolve"
	"go.starlark.net/starlark"
	"go.starlark.net/syntax"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

// Code is a script, or an expression, that has been checked.
type Code struct {
	Text string
	// Line is that of its start in its document.
	Line       int
	Expression bool
	// Uses are the variables that it names. It Reads those whose earlier value it may use, and Binds those that it assigns as a whole.
	Uses, Reads, Binds []string
}

// MaxCodeBytes bounds one script.
const MaxCodeBytes = 64 << 10

var dialect = &syntax.FileOptions{Set: true, While: true, TopLevelControl: true, GlobalReassign: true}

// result is the variable that an expression is assigned to. No script can spell it.
const result = "the result"

// parse makes a script of an expression.
func (c Code) parse() (*syntax.File, error) {
	if !c.Expression {
		return dialect.Parse("", c.Text, 0)
	}
	expression, err := dialect.ParseExpr("", "("+c.Text+"\n)", 0)
	if err != nil {
		return nil, err
	}
	start, _ := expression.Span()
	assignment := &syntax.AssignStmt{Op: syntax.EQ, OpPos: start, LHS: &syntax.Ident{Name: result, NamePos: start}, RHS: expression}
	return &syntax.File{Stmts: []syntax.Stmt{assignment}, Options: dialect}, nil
}

// Variable returns the name of the one that an expression is, if it is no more than that.
func (c Code) Variable() (name string, ok bool) {
	return c.Text, c.Expression && slices.Equal(c.Uses, []string{c.Text})
}

// Reserved reports whether no variable can have a name, or none should.
func Reserved(name string) bool {
	expression, _ := dialect.ParseExpr("", name, 0) // what is no expression is no name
	ident, _ := expression.(*syntax.Ident)
	return ident == nil || ident.Name != name || slices.Contains([]string{"None", "True", "False"}, name)
}

// Compile checks code that starts on a line of a document, and may use these variables.
func Compile(text string, line int, expression bool, variables []string) (Code, []fault.Issue) {
	c := Code{Text: dedent(text), Line: line, Expression: expression}
	if expression {
		c.Text, c.Line = strings.TrimSpace(text), line+strings.Count(text[:len(text)-len(strings.TrimLeft(text, " \t\r\n"))], "\n")
	}
	if len(text) > MaxCodeBytes {
		return c, []fault.Issue{{Line: line, Text: "code is longer than the limit of 64 KiB"}}
	} else if c.Text == "" && expression {
		return c, []fault.Issue{{Line: line, Text: "an expression is missing"}}
	}
	file, err := c.parse()
	if wrong, ok := errors.AsType[syntax.Error](err); ok {
		return c, []fault.Issue{c.issue(wrong.Pos, wrong.Msg)}
	} else if err != nil {
		return c, []fault.Issue{{Line: line, Text: err.Error()}}
	}

	isVariable := func(name string) bool { return slices.Contains(variables, name) }
	var issues []fault.Issue
	mistakes, _ := errors.AsType[resolve.ErrorList](resolve.REPLChunk(file, isVariable, library.Has, starlark.Universe.Has))
	for _, m := range mistakes {
		if name, undefined := strings.CutPrefix(m.Msg, "undefined: "); undefined {
			name, _, _ = strings.Cut(name, " ")
			m.Msg = "there is no variable " + fault.Quote(name) + "; " + yamldoc.Suggest(name, variables)
		}
		issues = append(issues, c.issue(m.Pos, m.Msg))
	}
	s := survey{Code: &c, isVariable: isVariable, issues: &issues, set: map[string]bool{}}
	syntax.Walk(file, s.visit)
	return c, issues
}

func dedent(text string) string {
	margin, first := "", true
	for line := range strings.Lines(text) {
		if code := strings.TrimLeft(line, " \t"); strings.TrimSpace(code) != "" && first {
			margin, first = line[:len(line)-len(code)], false
		}
	}
	return strings.ReplaceAll("\n"+text, "\n"+margin, "\n")[1:]
}

// survey notes what code does with variables, in the order in which it would do so.
type survey struct {
	*Code
	isVariable func(string) bool
	issues     *[]fault.Issue
	// set has the variables that are sure to have been assigned by now.
	set map[string]bool
}

// block surveys statements that may not be run, after binding targets, and returns what is set at their end.
func (s survey) block(statements []syntax.Stmt, targets ...syntax.Expr) map[string]bool {
	s.set = maps.Clone(s.set)
	for _, target := range targets {
		s.bind(target)
	}
	for _, statement := range statements {
		syntax.Walk(statement, s.visit)
	}
	return s.set
}

func (s survey) visit(node syntax.Node) bool {
	switch n := node.(type) {
	case *syntax.AssignStmt:
		if syntax.Walk(n.RHS, s.visit); n.Op != syntax.EQ {
			syntax.Walk(n.LHS, s.visit)
		}
		s.bind(n.LHS)
		return false
	case *syntax.ForStmt:
		syntax.Walk(n.X, s.visit)
		s.block(n.Body, n.Vars)
		return false
	case *syntax.WhileStmt:
		syntax.Walk(n.Cond, s.visit)
		s.block(n.Body)
		return false
	case *syntax.IfStmt:
		syntax.Walk(n.Cond, s.visit)
		either, or := s.block(n.True), s.block(n.False)
		for name := range either {
			s.set[name] = either[name] && or[name]
		}
		return false
	case *syntax.LoadStmt:
		*s.issues = append(*s.issues, s.issue(n.Load, "a script can load nothing; math and json are there already"))
	case *syntax.CallExpr:
		if method, ok := n.Fn.(*syntax.DotExpr); ok && slices.Contains(javaMethods, method.Name.Name) {
			*s.issues = append(*s.issues, s.issue(method.NamePos, "no value has the method "+method.Name.Name))
		}
	case *syntax.Ident:
		if s.note(n) && !s.set[n.Name] {
			s.Reads = with(s.Reads, n.Name)
		}
	}
	return true
}

func (s survey) bind(target syntax.Expr) {
	switch t := target.(type) {
	case *syntax.Ident:
		if s.note(t) {
			s.Binds, s.set[t.Name] = with(s.Binds, t.Name), true
		}
	case *syntax.TupleExpr:
		for _, part := range t.List {
			s.bind(part)
		}
	case *syntax.ListExpr:
		for _, part := range t.List {
			s.bind(part)
		}
	case *syntax.ParenExpr:
		s.bind(t.X)
	default:
		syntax.Walk(target, s.visit)
	}
}

// note reports whether a name stands for one of the workflow's variables.
func (s survey) note(name *syntax.Ident) bool {
	binding, _ := name.Binding.(*resolve.Binding)
	ours := binding != nil && binding.Scope == resolve.Global && s.isVariable(name.Name)
	if ours {
		s.Uses = with(s.Uses, name.Name)
	}
	return ours
}

func with(names []string, name string) []string {
	if slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}

var javaMethods = []string{"size", "length", "each", "equals", "toString", "put", "collect", "isEmpty"}

// groovyisms are what the paper's language has, with what to write here.
var groovyisms = []struct {
	pattern *regexp.Regexp
	instead string
}{
	{regexp.MustCompile(`&&|\|\||![^=]`), "and, or and not for &&, || and !"},
	{regexp.MustCompile(`\b(true|false|null)\b`), "True, False and None"},
	{regexp.MustCompile(`\bprintln\b`), "print(x)"},
	{regexp.MustCompile(`^\s*(def|int|double|String|var|List|Map)\s+\w+\s*=`), "x = 1, with no def and no type"},
	{regexp.MustCompile(`\.(each|collect)\b`), "for x in items:"},
	{regexp.MustCompile(`(\)|else)\s*\{`), "a colon and an indented block in place of braces"},
	{regexp.MustCompile(`\.(size|length|isEmpty)\(`), "len(x)"},
	{regexp.MustCompile(`\.(equals|toString|put)\(`), "a == b, str(x) and m[key] = x"},
	{regexp.MustCompile(`\w(\+\+|--)`), "x += 1"},
	{regexp.MustCompile(`^\s*(//|/\*)`), "# before a comment"},
	{regexp.MustCompile(`^\s*import\b|\bnew\s+[A-Z]|\b(Math|System)\.`), "math.sqrt(x) and the like; for anything that needs a library, invoke a container"},
}

// quoted finds text in which anything may stand. A "${" is left, since only Groovy fills it in.
var quoted = regexp.MustCompile(`"[^"$]*"|'[^']*'`)

func (c Code) issue(at syntax.Position, text string) fault.Issue {
	lines := strings.Split(c.Text, "\n")
	n := min(max(int(at.Line), 1), len(lines)) - 1
	var advice []string
	for _, g := range groovyisms {
		if g.pattern.MatchString(quoted.ReplaceAllString(lines[n], `""`)) {
			advice = append(advice, g.instead)
		}
	}
	if advice != nil {
		text = "this looks like Groovy, and the language here is Starlark, a dialect of Python; write " + strings.Join(advice, ", and ")
	}
	return fault.Issue{Line: c.Line + n, Text: fault.Clip(text, 500)}
}
