package language_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/testkit"
)

func example(name string) string {
	return string(testkit.Must(os.ReadFile(testkit.RepoPath("examples", "study", name))))
}

// outline is the part of a workflow that must not depend on how its file was saved.
type outline struct {
	activities []string
	variables  []language.Variable
}

func outlineOf(w *language.Workflow) outline {
	result := outline{variables: w.Variables}
	for _, a := range w.Activities {
		result.activities = append(result.activities, fmt.Sprintf("line %d: %s %s", a.Line, a.Kind, a.Command))
	}
	return result
}

func TestTheExamplesReadTheSameHoweverTheyAreSaved(t *testing.T) {
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	changeCase := strings.NewReplacer(
		"storeVOTable", "STOREVOTABLE",
		"VOTable", "VOTABLE",
		"varRef", "varref",
		"workflow", "Workflow",
		"parfor:", "ParFor:",
	)

	for _, text := range []string{example("study.yaml"), example("one-image.xml")} {
		want := outlineOf(testkit.Must(language.Read([]byte(text))))
		for how, saved := range map[string]string{
			"with a byte order mark and CRLF": "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"),
			"in UTF-16":                       testkit.Must(utf16.String(text)),
			"in other letter cases":           changeCase.Replace(text),
		} {
			got, err := language.Read([]byte(saved))
			if err != nil {
				t.Errorf("%s: %v", how, err)
				continue
			}
			testkit.Equal(t, how, outlineOf(got), want)
		}
	}
}

// inYAML returns a workflow that has some variables, and the given step on line 3.
func inYAML(step string) string {
	return "variables: {n: int, s: String, t: VOTable, xs: List}\nsteps:\n- " + step
}

// inXML returns a workflow that has some variables, and the given activity on line 3.
func inXML(activity string) string {
	return "<workflow xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance'>\n" +
		"<variables><variable name='n' type='int'/><variable name='t' type='VOTable'/></variables>\n" +
		activity + "</workflow>"
}

// withJob returns a workflow that runs one job, with the given keys of its spec on line 6.
func withJob(spec string) string {
	return inYAML("invoke:\n    job:\n      executable:\n        spec: {image: a, " + spec + "}")
}

// mistakes pairs wrong workflows with a part of the message that each must get.
var mistakes = []struct{ text, want string }{
	{"", "no steps"},
	{"name: x\nstep: []", `step (line 2): unknown key; the nearest known name is "steps"`},
	{inYAML("parfour: xs"), `steps[0] (line 3): has no activity among its keys; the nearest known name is "parfor"`},
	{inYAML("{script: pass, output: n}"), "steps[0].output (line 3): unknown key"},
	{inYAML("for: xs"), "line 3: there are no steps here"},
	{inYAML("{for: n, do: {script: pass}}"), "n is of the type int, and has no items"},
	{inYAML("{for: {}, do: {script: pass}}"), "a loop needs items, or a max"},
	{inYAML("{for: xs, as: n, do: {script: pass}}"), `another variable is also named "n"`},
	{inYAML("{for: xs, do: {script: _count = 1}}"), "_count is the loop's own"},
	{inYAML("{parfor: xs, parallel: 101, do: {script: pass}}"), "above the limit of 100"},
	{inYAML("{parfor: xs, do: {script: n += 1}}"), "line 3: branches that run at the same time each change n"},
	{inYAML("{parfor: xs, do: {if: n < 1, then: {set: {n: 1}}}}"), "each change n"},
	{inYAML("set: {n: n + 1}"), "an expression is written ${x + 1}"},
	{inYAML("set: {m: 1}"), `"m" is not a declared variable`},
	{inYAML("set: {'n[0]': 1}"), "has no items"},
	{inYAML("set: {s: '${n'}"), "has no end"},
	{inYAML("set: {s: '${_count}'}"), `no variable "_count"`},
	{inYAML("script: |\n    x = 1\n    y = z"), `line 5: there is no variable "z"`},
	{inYAML("script: load('a', 'b')"), "can load nothing"},
	{inYAML("script: " + strings.Repeat("(", 60_000)), "line 3"},
	{
		inYAML("{while: n < 3 && true, do: {script: pass}}"),
		"looks like Groovy, and the language here is Starlark, a dialect of Python; " +
			"write and, or and not for &&, || and !, and True, False and None",
	},
	{inYAML("script: n = xs.size()"), "write len(x)"},
	{inYAML("executeQuery: {query: q}"), "executeQuery needs a service"},
	{inYAML("loadVOTable: a.vot"), "needs an output"},
	{inYAML("{loadVOTable: a.vot, output: n}"), "the output is a VOTable, and n takes a int"},
	{inYAML("storeVOTable: {table: n, file: f}"), "stores a VOTable, and n is a int"},
	{inYAML("storeVOTable: {table: t, file: f, format: FITS}"), "not one of TABLEDATA, BINARY, BINARY2"},
	{inYAML("command: loadTable"), `the nearest known name is "loadVOTable"`},
	{inYAML("invoke: {operation: a}"), "needs a job, or else"},
	{inYAML("invoke: {url: 'ftp://a'}"), "must start with http"},
	{withJob("comand: a"), "spec.comand (line 6): unknown key"},
	{withJob("workdir: here"), "(line 6): \"here\" is not an absolute path"},
	{withJob("command: 'echo ${s}'"), "line 6: write a command with values in it as a list"},
	{withJob("command: [sh, -c, 'echo ${s}']"), "a shell would run the value of s as code"},
	{"variables: {x: {type: integer}}\nsteps: {script: pass}", "needs one of the types"},
	{"variables: {x: {type: int, value: 1.5}}\nsteps: {script: pass}", "must be of the type int"},
	{"variables: {a-b: 1, for: 2}\nsteps: {script: pass}", `"for" cannot be the name`},
	{inYAML(strings.Repeat("script: pass\n- ", 199) + "script: pass"), "the limit is 200 activities"},

	{"<flow/>", "the top element must be <workflow>"},
	{inXML("<sequence>"), "line 3: it is not well-formed XML"},
	{inXML("<sequense/>"), `line 3: <workflow> cannot hold <sequense>; the nearest known name is "sequence"`},
	{inXML("<set name='n' litteral='1'/>"), `has no attribute "litteral"; the nearest known name is "literal"`},
	{inXML("<if condition='n'/>"), "needs one <then>"},
	{inXML("<flow>n = 1</flow>"), "cannot hold the text"},
	{inXML("<script>\n  <!-- a\n remark -->\n  n = 1\n  def x = 2\n</script>"), "line 7: this looks like Groovy"},
	{inXML("<script><input>[1].each { println it }</input></script>"), "print(x), and for x in items:"},
	{
		inXML("<command xsi:type='classMethod' class='a.B'><input/></command>"),
		"line 3: classMethod calls Java, and there is none here; put the program in a container",
	},
	{
		inXML("<command name='loadVOTable'><input>a</input><input>b</input><input>c</input></command>"),
		"takes one value each for file, table",
	},
	{inXML("<invoke><job>\nexecutable:\n  spek: {}</job></invoke>"), "executable.spek (line 5): unknown key"},
}

// expectInvalid checks that a workflow is refused with a message that contains want.
func expectInvalid(t *testing.T, text, want string) {
	t.Helper()
	_, err := language.Read([]byte(text))
	if fault.CodeOf(err) != fault.Invalid || !strings.Contains(err.Error(), want) {
		t.Errorf("%.300s\ngot %v\nwant %s", text, err, want)
	}
}

func TestEachMistakeIsToldWithItsLineAndWhatToDo(t *testing.T) {
	for _, mistake := range mistakes {
		expectInvalid(t, mistake.text, mistake.want)
	}

	_, err := language.Read(make([]byte, language.MaxBytes+1))
	testkit.Equal(t, "the code for a workflow that is too long", fault.CodeOf(err), fault.OverLimit)
}

func TestAFolderIsCheckedAsItWillBeUsed(t *testing.T) {
	for folder, want := range map[string]string{
		strings.Repeat("a/", vos.MaxDepth): "limit of 64 names",
		"vos://far~vospace/vera/x":         "give its path",
		"/":                                "is the root",
	} {
		expectInvalid(t, "folder: "+folder+"\nsteps: {script: pass}", want)
	}
}

func TestTextInQuotesIsNotTakenForGroovy(t *testing.T) {
	expectInvalid(t, inYAML(`script: print("done!", totl)`), `no variable "totl"`)
}

func TestAShellsVariablesReachItWhetherEscapedOrNot(t *testing.T) {
	text := withJob("command: [sh, -c, 'echo $${HOME} ${PATH}']")
	w := testkit.Must(language.Read([]byte(text)))
	invoke := w.Activities[len(w.Activities)-1]

	got := testkit.Must(invoke.Settings["job"].Fill(language.Filler{}))
	spec := map[string]any{"image": "a", "command": []any{"sh", "-c", "echo ${HOME} ${PATH}"}}
	testkit.Equal[any](t, "job", got, map[string]any{"executable": map[string]any{"spec": spec}})
}

func TestWhatLooksDoubtfulAndIsSoundPasses(t *testing.T) {
	for _, text := range []string{
		withJob(`command: [sh, -c, 'echo ${HOME} "$S"'], environment: {S: '${s}'}, workdir: '${s}'`),
		withJob("command: '${xs}'"),
		inYAML(`set: {s: '$${literal} ${ {"}": 1}["}"] }'}`),
		inYAML("script: |\n    def f(n):\n      while n: n -= 1\n    f(2)"),
		inYAML("{parfor: xs, do: [{set: {n: 1}}, {script: n += 1; xs.append(n)}]}"),
		inXML("<command xsi:type='builtin' name='invoke'>" +
			"<input><value>ivo://a.b/c</value><value>run</value><varRef>n</varRef></input></command>"),
	} {
		if _, err := language.Read([]byte(text)); err != nil {
			t.Errorf("%s\ngot %v", text, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(example("study.yaml"))
	f.Add(example("one-image.xml"))
	f.Add(example("tool.yaml"))
	for _, mistake := range mistakes {
		f.Add(mistake.text[:min(len(mistake.text), 1000)])
	}

	f.Fuzz(func(t *testing.T, text string) {
		_, workflowErr := language.Read([]byte(text))
		_, toolErr := language.ReadOperation([]byte(text), "")
		if fault.CodeOf(workflowErr) == fault.Internal || fault.CodeOf(toolErr) == fault.Internal {
			t.Errorf("got %v and %v, want refusals that are meant for the user", workflowErr, toolErr)
		}
	})
}
