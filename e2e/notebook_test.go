package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/browser"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/localstack/emulator"
)

// TestNotebooks shares one image between its parts, since that takes seconds to unpack.
func TestNotebooks(t *testing.T) {
	image := containertest.NewRegistry(t).PushJupyter(t)
	settings := "notebooks: {image: '" + image + "'}\n"
	s := mustServe(t, configFile(t, settings))
	s.Execplan(t, "run", image, "--", "python3", "-c", "").Expect(0)

	t.Run("black box", func(t *testing.T) { scenario.Notebooks(t, s.Planner) })
	t.Run("failures", func(t *testing.T) { failingNotebooks(t, s) })
	t.Run("use cases", func(t *testing.T) { useCases(t, s, image) })
	t.Run("the manual", func(t *testing.T) { followTheManual(t, s) })
	t.Run("python", func(t *testing.T) { pythonClient(t, s) })
	t.Run("the portal opens one in a browser", func(t *testing.T) {
		tab := browser.New(t).Open(s.Caller.URL)
		tab.Eval("ask.kind.value = 'notebook'")
		tab.Fill("notebook", scenario.Site(t, testkit.Tree{"a.ipynb": scenario.Ipynb("parallax = 0.13")})+"/a.ipynb").Look("ask-notebook").Press("Get offers").Press("Accept").See("Open notebook")
		job := tab.Look("notebook").Eval("location")
		tab.Open(tab.Eval("document.querySelector('a.primary').href")).See("parallax = 0.13")
		tab.Open(job).Press("Cancel").See("notebook/a.ipynb").Errors() // which are JupyterLab's
	})
	t.Run("a notebook outlives the planner, and is saved at its time limit", func(t *testing.T) {
		o := s.Book(scenario.Notebook("notebook: " + scenario.Site(t, testkit.Tree{"a.jpnb": scenario.Ipynb("1")}) + "/a.jpnb"))
		lab := scenario.AwaitLab(s.Caller, o.Ident).Open()
		s.kill()
		if got := lab.Execute("open('made', 'w').write('it'); print(6 * 7, end='')"); got != "42" {
			t.Errorf("got %q", got)
		}
		s.start().Form("/jobs/"+o.Ident+"/executionduration", "EXECUTIONDURATION=1")
		if j := s.Ended(o.Ident); j.Reason.Code != document.TimeLimit || scenario.Result(s.Caller, j, "notebook/made") != "it" || scenario.Result(s.Caller, j, "notebook/a.ipynb") == "" {
			t.Errorf("got %+v", j.Reason)
		}
	})
	t.Run("on Docker with no network, under a host of its own", func(t *testing.T) {
		s, socket, port := newServer(t), containertest.Dockerd(t), testkit.Must(emulator.FreePort())
		s.flags = []string{"--listen", "127.0.0.1:" + port, configFile(t, "runner: {network: none}\nnotebooks: {image: '"+image+"', url: 'http://*.localhost:"+port+"'}")}
		s.adjust = func(c *containertest.Command) { c.Env = append(c.Env, "DOCKER_HOST=unix://"+socket) }
		scenario.Interactive(t, s.start().Planner)
	})
}

func failingNotebooks(t *testing.T, s *server) {
	site := scenario.Site(t, testkit.Tree{
		"raises.ipynb": scenario.Ipynb("print('so far'); open('raises.html', 'w').write('mine')", "# the mean\n1 / 0", "print('never')"), "dies.ipynb": scenario.Ipynb("import os; os._exit(1)"),
		"other.json": `{"a": 1}`, "needs.txt": "--no-index\nnone-such==1", "julia.ipynb": strings.Replace(scenario.Ipynb("1"), `"python"`, `"julia"`, 1),
		"hangs.ipynb": scenario.Ipynb("print('so far')", "print('asleep', flush=True); import time; time.sleep(999)"),
	})
	for spec, want := range map[string]struct {
		code        document.Code
		text, saved string
	}{
		"raises.ipynb":                          {document.CellFailed, "cell 2 of 3 (# the mean) raised ZeroDivisionError: division by zero", "raises"},
		"dies.ipynb":                            {document.CellFailed, "the kernel ended during cell 1 of 1", ""},
		"hangs.ipynb":                           {document.UserCancel, "cancelled", "hangs"},
		"other.json":                            {document.BadNotebook, "JSON of some other kind", ""},
		"julia.ipynb":                           {document.BadImage, "no kernel for julia", ""},
		"raises.ipynb, requirements: needs.txt": {document.BadRequirement, "No matching distribution found for none-such==1", ""},
	} {
		t.Run(spec, func(t *testing.T) {
			t.Parallel()
			c := apitest.Caller{T: t, URL: s.Caller.URL}
			o := c.Book(scenario.Notebook("mode: batch, notebook: " + site + "/" + spec))
			if want.code == document.UserCancel {
				c.AwaitLog(o.Ident, "\nasleep")
				c.Do(http.MethodPost, o.Job, "status: CANCELLED")
			}
			j := c.Ended(o.Ident)
			if j.Reason == nil || j.Reason.Code != want.code || !strings.Contains(j.Reason.Text, want.text) {
				t.Fatalf("got %+v with:\n%s", j.Reason, c.Logs(o.Ident))
			}
			if want.saved != "" && !strings.Contains(scenario.Result(c, j, "notebook/"+want.saved+".ipynb"), `"so far\n"`) {
				t.Error("the notebook was saved without its outputs")
			}
			if want.saved == "raises" && !strings.Contains(scenario.Result(c, j, "notebook/raises.notebook.html")+scenario.Result(c, j, "notebook/raises.html"), "</html>\nmine") {
				t.Error("the rendering is missing, or has replaced the notebook's own page")
			}
		})
	}
}

func useCases(t *testing.T, s *server, image string) {
	folder, hook := testkit.Checkout("examples", "use-cases"), apitest.NewReceiver(t)
	s.Execplan(t, "cp", folder, "vos:").Expect(0)
	request := func(number, trigger string) string {
		text := testkit.Must(os.ReadFile(testkit.Must(filepath.Glob(folder + "/" + number + "-*.yaml"))[0]))
		return strings.NewReplacer("python:3.13-slim", image, "YOUR_WEBHOOK", hook.URL, "NOTEBOOK_TRIGGER", trigger).Replace(string(text))
	}
	shutDown := func(c apitest.Caller, lab *scenario.Lab, ident string) {
		lab.Do(http.MethodPost, "/api/shutdown", "")
		if j := c.Ended(ident); j.Status != document.Completed || len(j.Results) != 1 {
			c.T.Errorf("got %s (%+v) with %+v", j.Status, j.Reason, j.Results)
		}
	}
	for number, want := range map[string]string{"1": "", "2": "", "3": "7 stars within 1000 pc", "4": "4 stars within 10 pc", "5": "hello", "6": "7 stars", "7": "results/by-name.csv"} {
		t.Run(number, func(t *testing.T) {
			t.Parallel()
			c := apitest.Caller{T: t, URL: s.Caller.URL}
			o := c.Book(request(number, ""))
			if want == "" {
				shutDown(c, scenario.AwaitLab(c, o.Ident).Open(), o.Ident)
			} else if j := c.Ended(o.Ident); j.Status != document.Completed || !strings.Contains(fmt.Sprint(c.Logs(o.Ident), j.Results), want) {
				t.Errorf("got %s (%+v) with:\n%s", j.Status, j.Reason, c.Logs(o.Ident))
			}
		})
	}
	t.Run("8", func(t *testing.T) {
		t.Parallel()
		c := apitest.Caller{T: t, URL: s.Caller.URL}
		o := c.Book(request("8a", ""))
		c.Book(request("8b", o.Triggers[0].Spec.Endpoint))
		lab := scenario.AwaitLab(c, o.Ident).Open()
		if got := lab.Execute("print(len(open('/data/stars.csv').readlines()), end='')"); got != "5" {
			t.Errorf("the notebook sees %s lines", got)
		}
		want := []string{`{"text":"select the nearest stars is COMPLETED"}`, `{"text":"Your notebook is open at ` + lab.URL.String() + `"}`}
		testkit.Eventually(t, "the user is told of both", func() bool { return slices.Equal(hook.Taken(), want) })
		shutDown(c, lab, o.Ident)
	})
}
