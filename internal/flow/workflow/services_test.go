package workflow_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/flowtest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

func votable(status string) string {
	return `<VOTABLE><RESOURCE type="results"><TABLE><FIELD name="a" datatype="int" unit="deg"/><DATA><TABLEDATA><TR><TD>1</TD></TR><TR><TD/></TR></TABLEDATA></DATA></TABLE>` +
		`<INFO name="QUERY_STATUS" value="` + status + `">no table nope</INFO></RESOURCE></VOTABLE>`
}

func TestAQueryKeepsValuesValuesAndTellsOfErrorsAndOverflow(t *testing.T) {
	t.Parallel()
	tap := apitest.NewReceiver(t)
	tap.Misbehave(func(w http.ResponseWriter, r *http.Request) {
		switch query := r.FormValue("QUERY"); {
		case r.URL.Path != "/sync" || r.FormValue("LANG") != "ADQL":
			http.NotFound(w, r)
		case query == "BAD":
			http.Error(w, votable("ERROR"), http.StatusBadRequest)
		case query == "PAGE":
			fmt.Fprint(w, "<html>Sign in</html>")
		case query == "ERROR", query == "OVERFLOW":
			fmt.Fprint(w, votable(query))
		default:
			fmt.Fprint(w, votable("OK"))
		}
	})
	s := flowtest.New(t, flowtest.Options{Config: "registry: {resources: {key: tap, title: A service, standard: 'ivo://ivoa.net/std/TAP', url: '" + tap.URL + "'}}"})
	ask := func(query, more string) flowdoc.Workflow {
		return s.Start(`variables: {t: VOTable, name: "Barnard's' OR 1=1 --", dec: -5.5, ids: [1, x]}` + "\nsteps:\n- output: t\n  executeQuery:\n    service: ivo://execplan.local/tap\n    query: " + query + more)
	}
	s.Finish(ask("|\n      n = ${name} -- it's ${name}\n      AND m LIKE '${name}%' AND d-${dec} < ${dec} AND i IN (${ids})", ""), document.Completed)
	const want = "n = 'Barnard''s'' OR 1=1 --' -- it's \nAND m LIKE 'Barnard''s'' OR 1=1 --%' AND d-(-5.5) < -5.5 AND i IN (1, 'x')"
	if got := testkit.Must(url.ParseQuery(tap.Calls()[0].Body)).Get("QUERY"); got != want {
		t.Errorf("got %s", got)
	}
	for query, want := range map[string]string{"BAD": "the service says: no table nope", "ERROR": "the service says: no table nope", "OVERFLOW": "cut the result off at 2 rows", "PAGE": `top element is "html"`} {
		if w := s.Finish(ask(query, ""), document.Failed); !strings.Contains(w.Error.Text, want) || w.Error.Line != 4 {
			t.Errorf("%s: got %v", query, w.Error)
		}
	}
	s.Finish(ask("OVERFLOW", "\n    maxrec: 2"), document.Completed)
}

func TestTablesAndFilesPassThroughCommandsAndServices(t *testing.T) {
	t.Parallel()
	elsewhere := apitest.NewReceiver(t)
	service := servertest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, elsewhere.URL, http.StatusFound)
		case "/echo":
			file, _, _ := r.FormFile("upload")
			w.Header().Set("Content-Disposition", `attachment; filename="../back.vot"`)
			_, _ = io.Copy(w, file)
		default:
			fmt.Fprintf(w, `{"asked": %q, "key": %q}`, r.URL.RequestURI(), r.Header.Get("X-Key"))
		}
	})
	s := flowtest.New(t, flowtest.Options{})
	s.Put("/local/in.vot", votable("OK"))
	w := s.Finish(s.Start(`
folder: ~/study
variables: {at: '`+service+`', t: VOTable, f: DataHandler, cells: List, reply: Map}
steps:
- loadAsDataHandler: ~/in.vot
  output: f
- loadVOTable: ${f}
  output: t
- for: [TABLEDATA, binary, BINARY2]
  as: form
  do:
  - command: storeVOTable
    input: {table: "${t}", file: "${form}.vot", format: "${form}"}
  - {loadVOTable: "${form}.vot", output: t}
- invoke: {url: "${at}", operation: echo, input: {upload: "${t + t[:1]}"}}
  output: f
- {loadVOTable: "${f}", output: t}
- script: cells = t.column("a") + [t.units["a"]]
- invoke: {url: "${at}/a/${'b/../c?'}?x=1", method: get, headers: {X-Key: k}, input: {band: [g, r&i]}}
  output: reply
- invoke: {url: "${at}/moved", headers: {X-Key: k}}
`), document.Completed)
	const want = `{"cells":[1,null,1,"deg"],"f":{"name":"7-back.vot","place":"/~/study/7-back.vot"},"reply":{"asked":"/a/b%2F..%2Fc%3F?x=1\u0026band=g\u0026band=r%26i","key":"k"},"t":{"columns":1,"rows":3}}`
	if got := variables(w); got != want || len(w.Results) != 4 || elsewhere.Calls()[0].Header.Get("X-Key") != "" {
		t.Errorf("got %s, with %+v", got, w.Results)
	}
	if content, _ := s.File("/local/study/binary.vot"); !strings.Contains(content, "<BINARY>") {
		t.Errorf("got %s", content)
	}
	for step, want := range map[string]string{
		"{loadVOTable: absent.vot, output: t}":                      `"absent.vot": NodeNotFound`,
		"{loadVOTable: 'file:///etc/passwd', output: t}":            "is no file's place",
		"{loadVOTable: /ada/a.vot, output: t}":                      "PermissionDenied",
		"{loadVOTable: '" + service + "', output: t}":               "not a VOTable",
		`{storeVOTable: {table: '${table([{"a": 1}])}', file: .}}`:  "give a path such as",
		"{storeVOTable: {table: t, file: a.vot}}":                   `must be a VOTable, and is "null"`,
		"{invoke: {url: '" + service + "'}, output: n}":             "must be of the type int",
		"{invoke: {url: '" + service + "', headers: {a: \"\\n\"}}}": "no header can carry",
	} {
		if w := s.Finish(s.Start("variables: {t: VOTable, n: int}\nsteps: "+step), document.Failed); !strings.Contains(w.Error.Text, want) {
			t.Errorf("%s: got %v", step, w.Error)
		}
	}
}
