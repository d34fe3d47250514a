package scenario

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/browser"
)

// analysisFormat is a workflow that runs two jobs, calls a web service, and stores a table.
// Its arguments are the workflow's name, which a script in the workflow also prints, and the service's URL.
//
// "parfor" runs its steps for n = 3 and n = 4 at the same time. Each makes a table (a VOTable) with one row, and has a job copy it.
// The workflow language sets _count to the index of the loop's item, so the two copies become parts[0] and parts[1].
// "flow" runs its two steps at the same time: the call to the service, and a script that sets total to 3 + 4.
// The last step joins the parts into one table, and stores it.
const analysisFormat = `name: %q
folder: ~/analysis
variables: {probe: String, part: VOTable, parts: "VOTable[]", total: int}
steps:
  - parfor: [3, 4]
    as: n
    do:
      - script: part = table([{"n":n}])
      - name: copy
        invoke:
          job: {executable: {spec: {image: "${probe}", command: ["cp=${part}:/results/out.vot"]}}}
        output: parts[_count]
  - flow:
      - invoke: {url: %q}
      - if: len(parts) == 2
        then:
          - script: total = sum(table(parts).column("n")); print(%[1]q)
        else:
          - set: {total: -1}
  - storeVOTable: {table: "${table(parts)}", file: all.vot}
`

// serviceCallNode selects the node of the portal's graph that shows the call to the service. Activities are numbered in the order
// of the text: 0 is the list "steps", 1 the parfor, 2 its list "do", 3 the script, 4 the copy, 5 the flow, and 6 the call.
const serviceCallNode = `[data-activity="6"]`

// Analysis runs a workflow from the command line. The workflow fails, and is then resumed in the portal.
func Analysis(t *testing.T, p Planner) {
	browser.Need(t)
	service := apitest.NewReceiver(t)
	service.SetHandler(apitest.RespondWith(http.StatusForbidden))
	file := filepath.Join(t.TempDir(), "analysis.yaml")
	testkit.Check(t, os.WriteFile(file, fmt.Appendf(nil, analysisFormat, userMarkup, service.URL), 0o600))

	// "workflow check" prints an outline of the steps. An arrow leads to a step's output, and "[otherwise]" marks the branch "else".
	p.Execplan(t, "workflow", "check", file).Expect(0, "parfor", "copy → parts", "[otherwise] set")

	// Both copies complete, and then the service refuses the call, which is on line 14 of analysisFormat.
	run := p.Execplan(t, "workflow", "run", file, "-p", "probe="+p.Probe)
	output := run.Expect(1, "copy: 2 done", "FAILED", "invoke (line 14): the server answered 403", "execplan workflow resume")
	ident := FindIdent(output)

	resumeInPortal(t, p, service)

	get := p.Execplan(t, "workflow", "get", ident)
	get.Expect(0)
	table := testkit.Must(os.ReadFile(filepath.Join(get.Dir, "all.vot")))
	ExpectContains(t, "the table", string(table), "<TR><TD>3</TD></TR>\n<TR><TD>4</TD></TR>")

	p.Execplan(t, "workflow", "status", ident).Expect(0, "COMPLETED", "total = 7")
	p.Execplan(t, "workflow", "cancel", ident).Expect(1, "already ended")
	p.Execplan(t, "workflow", "rm", ident).Expect(0)
	p.Execplan(t, "rm", "-r", "vos:analysis").Expect(0)
	apitest.Expect[document.Problem](p.api(t), http.StatusNotFound, http.MethodGet, "/workflows/"+ident, "")
}

// resumeInPortal repairs the service that made the workflow fail, and follows the workflow in a browser until it completes.
func resumeInPortal(t *testing.T, p Planner, service *apitest.Receiver) {
	tab := browser.New(t).Open(p.URL + "/portal/workflows")
	tab.Press(userMarkup).AwaitText("403", "1 failed", "2 done").CheckLayout("workflow-failed")

	// The service holds its answer back, so that the page shows the call while it runs.
	answer := make(chan struct{})
	service.SetHandler(func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-answer:
		case <-r.Context().Done():
		}
	})
	tab.Press("Resume")
	tab.Until(`document.querySelector('` + serviceCallNode + `').dataset.status == 'RUNNING'`).CheckLayout("workflow-running")

	close(answer)
	// This row is the heading of the page, and has the status of the whole workflow.
	tab.Until(`document.querySelector('#state > .row').dataset.status == 'COMPLETED'`)
	tab.AwaitText("all.vot").CheckLayout("workflow")
	testkit.Equal(t, "the console's errors", tab.Errors(), nil)
	// If the page took userMarkup as HTML, it would have an element with the attribute onerror.
	testkit.Equal(t, "the number of elements from the user's markup", tab.Eval("document.querySelectorAll('[onerror]').length"), "0")
	// The link "Job" leads from the step "copy" to the page of one of its jobs.
	tab.Press("Job").AwaitText("History", "out.vot")
}
