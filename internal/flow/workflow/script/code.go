package script

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.starlark.net/resolve"
	"go.starlark.net/starlark"
	"go.starlark.net/syntax"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

// Code is a script or an expression. Compile checks it, and fills in Uses, Reads and Binds.
type Code struct {
	Text string
	// Line is the line of the workflow's document on which the code starts.
	Line int
	// Expression is true for an expression, and false for a script.
	Expression bool

	// Uses lists every variable of the workflow that the code names.
	Uses []string
	// Reads lists the variables whose earlier value the code may use.
	Reads []string
	// Binds lists the variables that the code assigns as a whole. Changing one item of a list does not count.
	Binds []string
}

// MaxCodeBytes limits the length of one script or expression.
const MaxCodeBytes = 64 << 10

const maxIssueBytes = 500

// resultVariable receives the value of an expression. The name has a space in it, so no script can use the name.
const resultVariable = "the result"

// dialect turns on the parts of Python that Starlark leaves out by default. Recursion stays off.
var dialect = &syntax.FileOptions{
	Set:             true, // The type set exists.
	While:           true,
	TopLevelControl: true, // if, for and while may stand outside a function.
	GlobalReassign:  true, // A global variable may be assigned more than once.
}

// Compile checks a script or an expression that starts on the given line of a document, and may use the given variables.
// The issues have the document's line numbers.
func Compile(text string, line int, expression bool, variables []string) (Code, []fault.Issue) {
	code := newCode(text, line, expression)
	if len(text) > MaxCodeBytes {
		message := fmt.Sprintf("code is longer than the limit of %d KiB", MaxCodeBytes>>10)
		return code, []fault.Issue{{Line: line, Text: message}}
	}
	if expression && code.Text == "" {
		return code, []fault.Issue{{Line: line, Text: "an expression is missing"}}
	}

	file, err := code.parse()
	if syntaxErr, ok := errors.AsType[syntax.Error](err); ok {
		return code, []fault.Issue{code.issueAt(syntaxErr.Pos, syntaxErr.Msg)}
	}
	if err != nil {
		return code, []fault.Issue{{Line: line, Text: err.Error()}}
	}

	issues := code.resolveNames(file, variables)
	issues = append(issues, code.analyze(file, variables)...)
	return code, issues
}

// newCode removes the white space that the surrounding document has put around the code.
func newCode(text string, line int, expression bool) Code {
	if !expression {
		return Code{Text: dedent(text), Line: line}
	}
	leadingSpace := text[:len(text)-len(strings.TrimLeft(text, " \t\r\n"))]
	return Code{
		Text:       strings.TrimSpace(text),
		Line:       line + strings.Count(leadingSpace, "\n"),
		Expression: true,
	}
}

// dedent finds the indentation of the first line that is not blank, and removes it from every line.
func dedent(text string) string {
	indentation := ""
	for line := range strings.Lines(text) {
		if strings.TrimSpace(line) != "" {
			indentation = line[:len(line)-len(strings.TrimLeft(line, " \t"))]
			break
		}
	}
	text = strings.TrimPrefix(text, indentation)
	return strings.ReplaceAll(text, "\n"+indentation, "\n")
}

// parse returns the syntax tree of the code. An expression becomes a script that assigns the value to resultVariable.
// The parser gets an empty file name, and the mode 0, which turns on none of its options.
func (c Code) parse() (*syntax.File, error) {
	if !c.Expression {
		return dialect.Parse("", c.Text, 0)
	}

	// The parentheses let the expression span lines. The newline ends any comment on its last line.
	expression, err := dialect.ParseExpr("", "("+c.Text+"\n)", 0)
	if err != nil {
		return nil, err
	}
	start, _ := expression.Span()
	assignment := &syntax.AssignStmt{
		Op:    syntax.EQ,
		OpPos: start,
		LHS:   &syntax.Ident{Name: resultVariable, NamePos: start},
		RHS:   expression,
	}
	return &syntax.File{Stmts: []syntax.Stmt{assignment}, Options: dialect}, nil
}

// resolveNames marks each name in the syntax tree with what it refers to. It returns the mistakes that Starlark's
// resolver finds, such as names that refer to nothing.
func (c Code) resolveNames(file *syntax.File, variables []string) []fault.Issue {
	isVariable := func(name string) bool { return slices.Contains(variables, name) }
	// A REPL chunk is code that finds some global variables already set, as at an interactive prompt. Here they are the workflow's.
	// starlark.Universe holds the language's own built-in names, such as len.
	err := resolve.REPLChunk(file, isVariable, library.Has, starlark.Universe.Has)
	mistakes, _ := errors.AsType[resolve.ErrorList](err) // The resolver returns no other type of error.

	var issues []fault.Issue
	for _, mistake := range mistakes {
		message := mistake.Msg
		if rest, isUndefined := strings.CutPrefix(message, "undefined: "); isUndefined {
			name, _, _ := strings.Cut(rest, " ") // Starlark's own suggestion may follow the name.
			message = "there is no variable " + fault.Quote(name) + "; " + yamldoc.Suggest(name, variables)
		}
		issues = append(issues, c.issueAt(mistake.Pos, message))
	}
	return issues
}

// issueAt returns an issue for a position in the code. If that line looks like Groovy, advice on how to write the line in
// Starlark replaces the message.
func (c Code) issueAt(position syntax.Position, message string) fault.Issue {
	lines := strings.Split(c.Text, "\n")
	// The position may be past the last line, because parse adds a line to an expression.
	lineNumber := max(int(position.Line), 1)
	index := min(lineNumber, len(lines)) - 1

	if advice := groovyAdvice(lines[index]); advice != "" {
		message = advice
	}
	return fault.Issue{Line: c.Line + index, Text: fault.Truncate(message, maxIssueBytes)}
}

// Variable reports whether the code is an expression that consists of just one variable, and returns its name.
func (c Code) Variable() (name string, ok bool) {
	return c.Text, c.Expression && slices.Equal(c.Uses, []string{c.Text})
}

// IsReserved reports whether a text cannot be the name of a variable, because it is not an identifier, is a keyword,
// or is None, True or False.
func IsReserved(name string) bool {
	expression, err := dialect.ParseExpr("", name, 0)
	if err != nil {
		return true
	}
	identifier, isIdentifier := expression.(*syntax.Ident)
	if !isIdentifier || identifier.Name != name {
		return true
	}
	return name == "None" || name == "True" || name == "False"
}
