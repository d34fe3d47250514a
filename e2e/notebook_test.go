package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/browser"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// serveNotebooks starts a server that uses an image for notebooks, and has it unpack that image.
func serveNotebooks(t *testing.T, image string, flags ...string) *server {
	s := mustServe(t, append(flags, configFlag(t, "notebooks: {image: '"+image+"'}\n"))...)
	s.Execplan(t, "run", image, "--", "python3", "-c", "").Expect(0)
	return s
}

// TestNotebooks shares one server between its parts, because the image takes many seconds to unpack.
func TestNotebooks(t *testing.T) {
	image := containertest.NewRegistry(t).PushJupyter(t)

	// The pool has room for all parallel sub-tests. A job that did not fit would be offered a start that is minutes away.
	s := serveNotebooks(t, image, "--cores=32", "--memory=64")

	t.Run("black box", func(t *testing.T) { scenario.Notebooks(t, s.Planner) })
	t.Run("failures", func(t *testing.T) { testFailingNotebooks(t, s) })
	t.Run("use cases", func(t *testing.T) { testUseCases(t, s, image) })
	t.Run("the manual", func(t *testing.T) { testTheManual(t, s) })
	t.Run("the portal opens one in a browser", func(t *testing.T) { testNotebookInPortal(t, s) })
	t.Run("a notebook outlives the planner, and is saved at its time limit", func(t *testing.T) { testNotebookOutlivesServer(t, s) })
	t.Run("on Docker with no network, under a host of its own", func(t *testing.T) { testNotebookOnDocker(t, image) })
}

func testNotebookInPortal(t *testing.T, s *server) {
	site := scenario.ServeFiles(t, testkit.Tree{"a.ipynb": scenario.NotebookFile("parallax = 0.13")})
	tab := browser.New(t).Open(s.url())
	tab.Eval("ask.kind.value = 'notebook'")
	tab.Fill("notebook", site+"/a.ipynb").CheckLayout("ask-notebook")
	tab.Press("Get offers").Press("Accept").AwaitText("Open notebook").CheckLayout("notebook")

	jobPage := tab.Eval("location")
	labURL := tab.Eval("document.querySelector('a.primary').href")
	tab.Open(labURL).AwaitText("parallax = 0.13")
	tab.Open(jobPage).Press("Cancel").AwaitText("notebook/a.ipynb")

	// JupyterLab logs errors of its own, which must not fail the test.
	tab.Errors()
}

func testNotebookOutlivesServer(t *testing.T, s *server) {
	site := scenario.ServeFiles(t, testkit.Tree{"a.jpnb": scenario.NotebookFile("1")})
	api := apitest.Caller{T: t, URL: s.url()}
	offer := api.Book(scenario.NotebookRequest("notebook: " + site + "/a.jpnb"))
	lab := scenario.AwaitLab(api, offer.Ident).Open()

	s.kill()
	testkit.Equal(t, "the kernel's output", lab.Execute("open('made', 'w').write('it'); print(6 * 7, end='')"), "42")
	api.URL = s.start().url()

	api.PostForm("/jobs/"+offer.Ident+"/executionduration", "EXECUTIONDURATION=1")
	job := api.WaitForEnd(offer.Ident)
	scenario.ExpectEnd(t, job, document.Cancelled, document.TimeLimit, "")
	testkit.Equal(t, "the file that the kernel wrote", scenario.ReadResult(api, job, "notebook/made"), "it")
	scenario.ExpectContains(t, "the saved notebook", scenario.ReadResult(api, job, "notebook/a.ipynb"), `"cells"`)
}

func testNotebookOnDocker(t *testing.T, image string) {
	socket := containertest.Dockerd(t)
	port := reservePort(t)
	config := "runner: {network: none}\nnotebooks: {image: '" + image + "', url: 'http://*.localhost:" + port + "'}"
	s := newServer(t, "--listen", "127.0.0.1:"+port, configFlag(t, config))
	s.adjust = useDocker(socket)
	s.start()

	// Loading the image into Docker is slow. A job of its own does that, so that the notebook's wait need not include it.
	s.Execplan(t, "run", image, "--", "python3", "-c", "").Expect(0)
	scenario.InteractiveNotebook(t, s.Planner)
}

func testFailingNotebooks(t *testing.T, s *server) {
	site := scenario.ServeFiles(t, testkit.Tree{
		"raises.ipynb": scenario.NotebookFile(
			"print('so far'); open('raises.html', 'w').write('mine')",
			"# the mean\n1 / 0",
			"print('never')",
		),
		"dies.ipynb":  scenario.NotebookFile("import os; os._exit(1)"),
		"hangs.ipynb": scenario.NotebookFile("print('so far')", "print('asleep', flush=True); import time; time.sleep(999)"),
		"julia.ipynb": strings.Replace(scenario.NotebookFile("1"), `"python"`, `"julia"`, 1),
		"other.json":  `{"a": 1}`,
		"needs.txt":   "--no-index\nnone-such==1",
	})
	const firstOutput = `"so far\n"`

	// runBatch starts a parallel sub-test, which books the notebook that spec names.
	runBatch := func(spec string, test func(t *testing.T, api apitest.Caller, offer document.Offer)) {
		t.Run(spec, func(t *testing.T) {
			t.Parallel()
			api := apitest.Caller{T: t, URL: s.url()}
			test(t, api, api.Book(scenario.NotebookRequest("mode: batch, notebook: "+site+"/"+spec)))
		})
	}

	runBatch("raises.ipynb", func(t *testing.T, api apitest.Caller, offer document.Offer) {
		job := api.WaitForEnd(offer.Ident)
		const reason = "cell 2 of 3 (# the mean) raised ZeroDivisionError: division by zero"
		scenario.ExpectEnd(t, job, document.Failed, document.CellFailed, reason)
		scenario.ExpectContains(t, "the saved notebook", scenario.ReadResult(api, job, "notebook/raises.ipynb"), firstOutput)

		// The notebook has written a page with the name that its rendering would get, so the rendering gets another name.
		scenario.ExpectContains(t, "the rendering", scenario.ReadResult(api, job, "notebook/raises.notebook.html"), "</html>\n")
		testkit.Equal(t, "the notebook's own page", scenario.ReadResult(api, job, "notebook/raises.html"), "mine")
	})

	runBatch("hangs.ipynb", func(t *testing.T, api apitest.Caller, offer document.Offer) {
		api.WaitForLog(offer.Ident, "\nasleep")
		scenario.Cancel(api, offer)
		job := api.WaitForEnd(offer.Ident)
		scenario.ExpectEnd(t, job, document.Cancelled, document.UserCancel, "cancelled")
		scenario.ExpectContains(t, "the saved notebook", scenario.ReadResult(api, job, "notebook/hangs.ipynb"), firstOutput)
	})

	wantReasons := map[string]document.Reason{
		"dies.ipynb":                            {Code: document.CellFailed, Text: "the kernel ended during cell 1 of 1"},
		"other.json":                            {Code: document.BadNotebook, Text: "JSON of some other kind"},
		"julia.ipynb":                           {Code: document.BadImage, Text: "no kernel for julia"},
		"raises.ipynb, requirements: needs.txt": {Code: document.BadRequirement, Text: "No matching distribution found for none-such==1"},
	}
	for spec, want := range wantReasons {
		runBatch(spec, func(t *testing.T, api apitest.Caller, offer document.Offer) {
			scenario.ExpectEnd(t, api.WaitForEnd(offer.Ident), document.Failed, want.Code, want.Text)
			if t.Failed() {
				t.Log(api.Logs(offer.Ident))
			}
		})
	}
}

// testUseCases runs the numbered requests of examples/use-cases.
func testUseCases(t *testing.T, s *server, image string) {
	folder := testkit.RepoPath("examples", "use-cases")
	s.Execplan(t, "cp", folder, "vos:").Expect(0)
	receiver := apitest.NewReceiver(t)
	request := func(number, trigger string) string {
		example := readFile(t, glob(folder + "/" + number + "-*.yaml")[0])
		return strings.NewReplacer("python:3.13-slim", image, "YOUR_WEBHOOK", receiver.URL, "NOTEBOOK_TRIGGER", trigger).Replace(example)
	}
	runCase := func(number string, test func(t *testing.T, api apitest.Caller)) {
		t.Run(number, func(t *testing.T) {
			t.Parallel()
			test(t, apitest.Caller{T: t, URL: s.url()})
		})
	}

	// These two are interactive.
	for _, number := range []string{"1", "2"} {
		runCase(number, func(_ *testing.T, api apitest.Caller) {
			offer := api.Book(request(number, ""))
			shutDownLab(api, scenario.AwaitLab(api, offer.Ident).Open(), offer.Ident)
		})
	}

	wantInLogOrResults := map[string]string{
		"3": "7 stars within 1000 pc",
		"4": "4 stars within 10 pc",
		"5": "hello",
		"6": "7 stars",
		"7": "results/by-name.csv",
	}
	for number, want := range wantInLogOrResults {
		runCase(number, func(t *testing.T, api apitest.Caller) {
			job := scenario.RunJob(api, request(number, ""))
			scenario.ExpectContains(t, "the log and the results", fmt.Sprint(api.Logs(job.Ident), job.Results), want)
			scenario.ExpectCompleted(t, job)
		})
	}

	// A batch job selects some stars, and then triggers a notebook that shows them.
	runCase("8", func(t *testing.T, api apitest.Caller) {
		notebook := api.Book(request("8a", ""))
		api.Book(request("8b", notebook.Triggers[0].Spec.Endpoint))
		lab := scenario.AwaitLab(api, notebook.Ident).Open()
		lines := lab.Execute("print(len(open('/data/stars.csv').readlines()), end='')")
		testkit.Equal(t, "the number of lines that the notebook sees", lines, "5")

		want := []string{
			`{"text":"select the nearest stars is COMPLETED"}`,
			`{"text":"Your notebook is open at ` + lab.URL.String() + `"}`,
		}
		testkit.Eventually(t, "the user is told of both jobs", func() bool { return slices.Equal(receiver.AcceptedBodies(), want) })
		shutDownLab(api, lab, notebook.Ident)
	})
}

// shutDownLab stops JupyterLab as its menu does, and checks that the job then completes and saves its notebook.
func shutDownLab(api apitest.Caller, lab *scenario.Lab, ident string) {
	api.T.Helper()
	lab.Do(http.MethodPost, "/api/shutdown", "")
	job := api.WaitForEnd(ident)
	scenario.ExpectCompleted(api.T, job)
	testkit.Equal(api.T, "the number of results", len(job.Results), 1)
}
