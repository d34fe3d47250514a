package script_test

import (
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/testkit"
)

// firstLine is the line of its document on which each test's code starts.
const firstLine = 10

var declared = []string{"a", "b", "xs", "total"}

func TestCompileFindsWhatAScriptReadsAndAssigns(t *testing.T) {
	for _, test := range []struct{ text, uses, reads, binds string }{
		{"local = 1", "", "", ""},
		{"a = b", "b a", "b", "a"},
		{"a += 1", "a", "a", "a"},
		{"a = a + 1", "a", "a", "a"},
		{"a = 1\nb = a", "a b", "", "a b"},
		{"(a, [b, local]) = 1, (2, 3)", "a b", "", "a b"},
		{"xs[a] = 1", "xs a", "xs a", ""},
		{"xs.append(1)", "xs", "xs", ""},
		{"if b:\n  a = 1\nprint(a)", "b a", "b a", "a"},
		{"if b:\n  pass\nelse:\n  a = 1\nprint(a)", "b a", "b a", "a"},
		{"if b:\n  a = 1\nelse:\n  a = 2\nprint(a)", "b a", "b", "a"},
		{"for a in xs:\n  print(a)", "xs a", "xs", "a"},
		{"for a in xs:\n  pass\nprint(a)", "xs a", "xs a", "a"},
		{"while b:\n  a = 1\nprint(a)", "b a", "b a", "a"},
		{"print([a for a in xs])", "xs", "xs", ""},
		{"def f(a):\n  b = a\n  return total", "total", "total", ""},
	} {
		code, issues := script.Compile(test.text, firstLine, false, declared)
		testkit.Equal(t, test.text+": issues", issues, nil)
		testkit.Equal(t, test.text+": uses", strings.Join(code.Uses, " "), test.uses)
		testkit.Equal(t, test.text+": reads", strings.Join(code.Reads, " "), test.reads)
		testkit.Equal(t, test.text+": binds", strings.Join(code.Binds, " "), test.binds)
	}
}

func TestCompileRemovesTheDocumentsIndentation(t *testing.T) {
	code, issues := script.Compile("\n    if a:\n      b = 1\n", firstLine, false, declared)
	testkit.Equal(t, "issues", issues, nil)
	testkit.Equal(t, "script", list{code.Text, code.Line}, list{"\nif a:\n  b = 1\n", firstLine})

	code, issues = script.Compile("\n\n  a +\n b # a comment\n", firstLine, true, declared)
	testkit.Equal(t, "issues", issues, nil)
	testkit.Equal(t, "expression", list{code.Text, code.Line}, list{"a +\n b # a comment", firstLine + 2})
}

func TestCompileReportsEachMistakeOnItsLine(t *testing.T) {
	for _, test := range []struct {
		text       string
		expression bool
		want       []fault.Issue
	}{
		{" \n", true, []fault.Issue{{Line: 10, Text: "an expression is missing"}}},
		{"a +", true, []fault.Issue{{Line: 10, Text: "got ')', want primary expression"}}},
		{"a = 1", true, []fault.Issue{{Line: 10, Text: "got '=', want ')'"}}},
		{"a = 1\nb = = 2", false, []fault.Issue{{Line: 11, Text: "got '=', want primary expression"}}},
		{"pass\nbreak", false, []fault.Issue{{Line: 11, Text: "break not in a loop"}}},
		{"a = totl\n\nb = xss", false, []fault.Issue{
			{Line: 10, Text: `there is no variable "totl"; the nearest known name is "total"`},
			{Line: 12, Text: `there is no variable "xss"; the nearest known name is "xs"`},
		}},
		{"load('lib', 'f')", false, []fault.Issue{{Line: 10, Text: "a script can load nothing; math and json are there already"}}},
		{strings.Repeat("#", script.MaxCodeBytes), false, nil},
		{strings.Repeat("#", script.MaxCodeBytes+1), false, []fault.Issue{{Line: 10, Text: "code is longer than the limit of 64 KiB"}}},
	} {
		_, issues := script.Compile(test.text, firstLine, test.expression, declared)
		testkit.Equal(t, fault.Quote(test.text), issues, test.want)
	}
}

func TestCodeHasNoNameForFilesNetworksOrClocks(t *testing.T) {
	for _, name := range []string{"open", "os", "time", "http", "eval", "exec", "__import__"} {
		_, issues := script.Compile(name, firstLine, true, nil)
		want := fault.Issue{Line: firstLine, Text: `there is no variable "` + name + `"; none is known here`}
		testkit.Equal(t, name, issues, []fault.Issue{want})
	}
}

func TestGroovyGetsAdviceOnWhatToWriteInstead(t *testing.T) {
	const prefix = "this looks like Groovy, and the language here is Starlark, a dialect of Python; write "
	for text, want := range map[string]string{
		"a = b && xs":       "and, or and not for &&, || and !",
		"a = null":          "True, False and None",
		"println(a)":        "print(x)",
		"int c = 1":         "x = 1, with no def and no type",
		"xs.each(print)":    "for x in items:",
		"if (a) { b = 1 }":  "a colon and an indented block in place of braces",
		"a = xs.size()":     "len(x)",
		"a = b.toString()":  "a == b, str(x) and m[key] = x",
		"a++":               "x += 1",
		"// a comment":      "# before a comment",
		"a = Math.sqrt(2)":  "math.sqrt(x) and the like; for anything that needs a library, invoke a container",
		"println(a || 'x')": "and, or and not for &&, || and !, and print(x)",
	} {
		_, issues := script.Compile(text, firstLine, false, declared)
		testkit.Equal(t, text, issues, []fault.Issue{{Line: firstLine, Text: prefix + want}})
	}
}

func TestVariableRecognizesALoneVariable(t *testing.T) {
	for text, want := range map[string]bool{" xs ": true, "xs[0]": false, "a + a": false, "len": false, "1": false} {
		code, _ := script.Compile(text, firstLine, true, declared)
		_, got := code.Variable()
		testkit.Equal(t, text, got, want)
	}

	code, _ := script.Compile("xs", firstLine, false, declared)
	if name, ok := code.Variable(); ok {
		t.Errorf("a script was taken for the variable %s", name)
	}
}

func TestReservedNames(t *testing.T) {
	for _, name := range []string{"", "for", "lambda", "None", "True", "False", "a-b", "a b", "2x", " a", "(a)", "a.b", "a#"} {
		testkit.Equal(t, name, script.IsReserved(name), true)
	}
	for _, name := range []string{"a", "_x2", "sum", "table", "true", "étoile"} {
		testkit.Equal(t, name, script.IsReserved(name), false)
	}
}
