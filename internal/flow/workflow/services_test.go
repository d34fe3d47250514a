package workflow_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// voTableWithStatus returns a document that has a table of two rows, followed by the given QUERY_STATUS.
func voTableWithStatus(status string) string {
	return `<VOTABLE><RESOURCE type="results"><TABLE><FIELD name="a" datatype="int" unit="deg"/>` +
		`<DATA><TABLEDATA><TR><TD>1</TD></TR><TR><TD/></TR></TABLEDATA></DATA></TABLE>` +
		`<INFO name="QUERY_STATUS" value="` + status + `">no table nope</INFO></RESOURCE></VOTABLE>`
}

// serveTAP acts as a TAP service. The queries BAD, PAGE, ERROR and OVERFLOW each make it fail in a different way.
func serveTAP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != "/sync" || r.FormValue("LANG") != "ADQL" {
		http.NotFound(w, r)
		return
	}

	query := r.FormValue("QUERY")
	switch query {
	case "BAD":
		http.Error(w, voTableWithStatus("ERROR"), http.StatusBadRequest)
	case "PAGE":
		fmt.Fprint(w, "<html>Sign in</html>")
	case "ERROR", "OVERFLOW":
		fmt.Fprint(w, voTableWithStatus(query))
	default:
		fmt.Fprint(w, voTableWithStatus("OK"))
	}
}

// registryWith returns the configuration of a registry that has one resource, ivo://execplan.local/KEY.
func registryWith(key, standard, address string) string {
	return fmt.Sprintf("registry: {resources: {key: %s, title: A resource, standard: '%s', url: '%s'}}", key, standard, address)
}

func TestAQueryKeepsValuesValuesAndTellsOfErrorsAndOverflow(t *testing.T) {
	t.Parallel()
	tap := apitest.NewReceiver(t)
	tap.SetHandler(serveTAP)
	site := newSite(t, servertest.FlowOptions{Config: registryWith("tap", "ivo://ivoa.net/std/TAP", tap.URL)})
	const beforeQuery = `variables: {t: VOTable, name: "Barnard's' OR 1=1 --", dec: -5.5, ids: [1, x]}
steps:
- output: t
  executeQuery:
    service: ivo://execplan.local/tap
    query: `

	const queryWithValues = `|
      n = ${name} -- it's ${name}
      AND m LIKE '${name}%' AND d-${dec} < ${dec} AND i IN (${ids})`
	const want = "n = 'Barnard''s'' OR 1=1 --' -- it's \n" +
		"AND m LIKE 'Barnard''s'' OR 1=1 --%' AND d-(-5.5) < -5.5 AND i IN (1, 'x')"
	runToEnd(site, beforeQuery+queryWithValues, document.Completed)
	sent := testkit.Must(url.ParseQuery(tap.Calls()[0].Body))
	testkit.Equal(t, "the query that was sent", sent.Get("QUERY"), want)

	failures := map[string]string{
		"BAD":      "the service says: no table nope",
		"ERROR":    "the service says: no table nope",
		"OVERFLOW": "cut the result off at 2 rows",
		"PAGE":     `top element is "html"`,
	}
	for query, want := range failures {
		checkError(t, query, runToEnd(site, beforeQuery+query, document.Failed), 4, want)
	}

	runToEnd(site, beforeQuery+"OVERFLOW\n    maxrec: 2", document.Completed)
}

// startWebService starts a service, and returns its URL. /moved redirects to movedTo, and /echo sends an upload back.
// Any other path answers with what was asked, and with the header X-Key.
func startWebService(t *testing.T, movedTo string) string {
	return servertest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, movedTo, http.StatusFound)
		case "/echo":
			file, _, _ := r.FormFile("upload")
			w.Header().Set("Content-Disposition", `attachment; filename="../back.vot"`)
			_, _ = io.Copy(w, file)
		default:
			fmt.Fprintf(w, `{"asked": %q, "key": %q}`, r.URL.RequestURI(), r.Header.Get("X-Key"))
		}
	})
}

// tablesAndFiles is a workflow that needs the URL of startWebService.
const tablesAndFiles = `
folder: ~/study
variables: {at: '%s', t: VOTable, f: DataHandler, cells: List, reply: Map}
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
`

func TestTablesAndFilesPassThroughCommandsAndServices(t *testing.T) {
	t.Parallel()
	site := newSite(t, servertest.FlowOptions{})
	otherOrigin := apitest.NewReceiver(t)
	serviceURL := startWebService(t, otherOrigin.URL)
	site.Put("/local/in.vot", voTableWithStatus("OK"))

	completed := runToEnd(site, fmt.Sprintf(tablesAndFiles, serviceURL), document.Completed)
	const want = `{"cells":[1,null,1,"deg"],"f":{"name":"7-back.vot","place":"/~/study/7-back.vot"},` +
		`"reply":{"asked":"/a/b%2F..%2Fc%3F?x=1\u0026band=g\u0026band=r%26i","key":"k"},"t":{"columns":1,"rows":3}}`
	testkit.Equal(t, "the variables", variablesOf(completed), want)
	testkit.Equal(t, "the number of results", len(completed.Results), 4)
	testkit.Equal(t, "the header after a redirect", otherOrigin.Calls()[0].Header.Get("X-Key"), "")
	content, _ := site.ReadFile("/local/study/binary.vot")
	checkContains(t, "binary.vot", content, "<BINARY>")

	failures := map[string]string{
		"{loadVOTable: absent.vot, output: t}":                         `"absent.vot": NodeNotFound`,
		"{loadVOTable: 'file:///etc/passwd', output: t}":               "is no file's place",
		"{loadVOTable: /ada/a.vot, output: t}":                         "PermissionDenied",
		"{loadVOTable: '" + serviceURL + "', output: t}":               "not a VOTable",
		`{storeVOTable: {table: '${table([{"a": 1}])}', file: .}}`:     "give a path such as",
		"{storeVOTable: {table: t, file: a.vot}}":                      `must be a VOTable, and is "null"`,
		"{invoke: {url: '" + serviceURL + "'}, output: n}":             "must be of the type int",
		"{invoke: {url: '" + serviceURL + "', headers: {a: \"\\n\"}}}": "no header can carry",
	}
	for step, want := range failures {
		failed := runToEnd(site, "variables: {t: VOTable, n: int}\nsteps: "+step, document.Failed)
		checkContains(t, step, failed.Error.Text, want)
	}
}
