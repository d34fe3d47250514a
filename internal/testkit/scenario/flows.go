package scenario

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/browser"
)

// Pipe has p carry chunks from its own VOSpace to that of another planner, and back through a stage. One is larger than a function's reply can be.
func Pipe(t *testing.T, p, other Planner) {
	line := func(args ...string) string { return strings.TrimSpace(p.Execplan(t, args...).Expect(0)) }
	away := other.URL + "/vospace/nodes/~/"
	there, back := line("pipe", "create", "vos:outbound", away+"arrived"), line("pipe", "create", away+"made", "vos:returned")
	stage := p.Execplan(t, "stage", "create", "-")
	stage.Stdin = strings.NewReader(fmt.Sprintf("input: %s\npattern: '%%.fits'\ntarget: '%%.cat'\noutput: %s\n", there, back) + p.Request("cp=${INPUT}:$OUTPUT"))
	ident := strings.TrimSpace(stage.Expect(0))

	chunks := testkit.Tree{"a b+c.fits": strings.Repeat("0123456789abcdef", 7<<16), "notes.txt": "no image"}
	dir := chunks.Write(t)
	line("pipe", "send", there, filepath.Join(dir, "a b+c.fits"), filepath.Join(dir, "notes.txt"))
	line("pipe", "close", there)
	arrived, returned := strings.Fields(line("pipe", "read", "-f", there)), strings.Fields(line("pipe", "read", "-f", back))
	if len(arrived) != 2 || len(returned) != 1 || !strings.HasSuffix(returned[0], "/returned/a%20b%2Bc.cat") {
		t.Fatalf("got %q, and then %q", arrived, returned)
	}
	if got, _ := p.caller(t).File(returned[0]); got != chunks["a b+c.fits"] {
		t.Errorf("got %d bytes back", len(got))
	}
	testkit.Eventually(t, "the stage is COMPLETED", func() bool { return strings.Contains(line("stage", "list"), "COMPLETED") })
	p.Execplan(t, "stage", "status", ident).Expect(0, "1 made, 1 did not fit")
	p.Execplan(t, "platforms").Expect(0, "stage/"+ident)
	line("stage", "rm", ident)
	line("pipe", "rm", there)
	line("pipe", "rm", p.URL+"/pipes/"+back)
	p.Execplan(t, "pipe", "list").Expect(0, "No pipes.")
	other.Execplan(t, "ls", "vos:arrived").Expect(1, "NodeNotFound")
}

// Analysis runs a workflow from the command line. It fails, and is resumed in the portal.
func Analysis(t *testing.T, p Planner) {
	const markup = `<img src=x onerror="document.title='ran'">`
	service := apitest.NewReceiver(t)
	service.Misbehave(apitest.Answering(http.StatusForbidden))
	file := filepath.Join(t.TempDir(), "analysis.yaml")
	testkit.Check(t, os.WriteFile(file, fmt.Appendf(nil, `name: %q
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
`, markup, service.URL), 0o600))
	p.Execplan(t, "workflow", "check", file).Expect(0, "parfor", "copy → parts", "[otherwise] set")
	run := p.Execplan(t, "workflow", "run", file, "-p", "probe="+p.Probe)
	ident := identPattern.FindString(run.Expect(1, "copy: 2 done", "FAILED", "invoke (line 14): the server answered 403", "execplan workflow resume"))

	tab := browser.New(t).Open(p.URL+"/portal/workflows").Press(markup).See("403", "1 failed", "2 done").Look("workflow-failed")
	held := make(chan struct{})
	service.Misbehave(func(http.ResponseWriter, *http.Request) { <-held })
	tab.Press("Resume").Until(`document.querySelector('[data-activity="6"]').dataset.status == 'RUNNING'`).Look("workflow-running")
	close(held)
	tab.Until(`document.querySelector('#state > .row').dataset.status == 'COMPLETED'`).See("all.vot").Look("workflow")
	if left, planted := tab.Errors(), tab.Eval("document.querySelectorAll('[onerror]').length"); len(left) > 0 || planted != "0" {
		t.Errorf("the console has %q, and %s elements are a user's", left, planted)
	}
	tab.Press("Job").See("History", "out.vot")

	get := p.Execplan(t, "workflow", "get", ident)
	get.Expect(0)
	if got := string(testkit.Must(os.ReadFile(filepath.Join(get.Dir, "all.vot")))); !strings.Contains(got, "<TR><TD>3</TD></TR>\n<TR><TD>4</TD></TR>") {
		t.Errorf("got %s", got)
	}
	p.Execplan(t, "workflow", "status", ident).Expect(0, "COMPLETED", "total = 7")
	p.Execplan(t, "workflow", "cancel", ident).Expect(1, "already ended")
	p.Execplan(t, "workflow", "rm", ident).Expect(0)
	p.Execplan(t, "rm", "-r", "vos:analysis").Expect(0)
	apitest.Expect[document.Problem](p.caller(t), http.StatusNotFound, http.MethodGet, "/workflows/"+ident, "")
}
