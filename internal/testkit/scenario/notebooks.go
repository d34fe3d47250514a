package scenario

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// Ipynb returns a notebook with these cells of code. It names a kernel that only its author has.
func Ipynb(sources ...string) string {
	var cells []map[string]any
	for _, source := range sources {
		cells = append(cells, map[string]any{"cell_type": "code", "metadata": struct{}{}, "outputs": []string{}, "execution_count": nil, "source": source})
	}
	return `{"nbformat": 4, "nbformat_minor": 4, "metadata": {"kernelspec": {"name": "conda-env-mine", "display_name": "Mine", "language": "python"}}, "cells": ` +
		string(testkit.Must(json.Marshal(cells))) + "}"
}

// Site serves files, and returns its URL.
func Site(t testing.TB, files testkit.Tree) string {
	server := httptest.NewServer(http.FileServer(http.Dir(files.Write(t))))
	t.Cleanup(server.Close)
	return server.URL
}

// Notebook returns the request for one.
func Notebook(spec string) string {
	return "executable: {type: jupyter-notebook, spec: {" + spec + "}}\n"
}

// Result returns the content of one of a job's results.
func Result(c apitest.Caller, j document.Job, id string) string {
	c.T.Helper()
	i := slices.IndexFunc(j.Results, func(r document.Result) bool { return r.ID == id })
	if i < 0 {
		c.T.Fatalf("%s is not among %+v; the job is %s (%+v) with:\n%s", id, j.Results, j.Status, j.Reason, c.Logs(j.Ident))
	}
	content, err := Fetch(j.Results[i].Href)
	testkit.Check(c.T, err)
	return content
}

// Fetch returns what a URL leads to.
func Fetch(url string) (string, error) {
	response, err := http.Get(url)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	var content strings.Builder
	_, err = io.Copy(&content, response.Body)
	return content.String(), err
}

// Notebooks tests both modes, on a planner whose image for notebooks is testkit's.
func Notebooks(t *testing.T, p Planner) {
	inParallel(t, p, map[string]func(*testing.T, Planner){
		"a local notebook reads its input, and makes a plot": plotting,
		"an interactive one is its owner's, and is saved":    Interactive,
	})
}

func plotting(t *testing.T, p Planner) {
	examples := testkit.Checkout("examples", "use-cases")
	run := p.Execplan(t, "run", examples+"/stars.ipynb", "--input", examples+"/data:/data", "-p", "max_parsecs=10")
	run.Expect(0, "4 stars within 10 pc", "Downloaded 3 files")
	for name, want := range map[string]string{"magnitudes.png": "\x89PNG", "stars.ipynb": `"image/png"`, "stars.html": "data:image/png;base64"} {
		saved := testkit.Must(filepath.Glob(run.Dir + "/results-*/notebook/" + name))
		if len(saved) != 1 || !strings.Contains(string(testkit.Must(os.ReadFile(saved[0]))), want) {
			t.Errorf("%s is not saved with %q", name, want)
		}
	}
}

// wheel returns a package that no index has.
func wheel() string {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for name, content := range map[string]string{
		"parsec.py": "AU = 206265", "parsec-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: parsec\nVersion: 1\n",
		"parsec-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n", "parsec-1.dist-info/RECORD": "",
	} {
		fmt.Fprint(testkit.Must(w.Create(name)), content)
	}
	_ = w.Close() // into memory
	return archive.String()
}

// Interactive works in a notebook whose requirement is in its volume, so that it needs no network.
func Interactive(t *testing.T, p Planner) {
	c, hook := p.caller(t), apitest.NewReceiver(t)
	site := Site(t, testkit.Tree{"work/my (1).ipynb": "\ufeff" + Ipynb("1"), "needs.txt": "\ufeff--no-index\r\n--find-links /data\r\nparsec\r\n", "parsec-1-py3-none-any.whl": wheel()})
	o := c.Book(Notebook("notebook: '"+site+"/work/my (1).ipynb', requirements: ../needs.txt") + Mounted("r", "http", "url: "+site+"/parsec-1-py3-none-any.whl") +
		"callouts: {spec: {triggers: RUNNING, endpoint: '" + hook.URL + "', content: '{url: {{job.endpoint}}}', content-type: json}}")
	lab := AwaitLab(c, o.Ident)
	if strings.HasPrefix(lab.URL.String(), p.URL) || strings.Contains(lab.URL.String(), o.Ident) || len(o.Resources.Storage) != 2 {
		t.Errorf("got %s, with the storage %+v", lab.URL, o.Resources.Storage)
	}
	for _, target := range []string{"/api/kernels", "/api/contents?token=wrong"} {
		if status, _ := lab.Do(http.MethodGet, target, ""); status != http.StatusForbidden {
			t.Errorf("%s with no token: got %d", target, status)
		}
	}
	lab.Do(http.MethodGet, "/api/contents/none?"+lab.URL.RawQuery, "") // which Jupyter logs
	if got := lab.Open().Execute("import parsec; print(parsec.AU, end='')"); got != "206265" {
		t.Errorf("the kernel said %q", got)
	}
	if status, reply := lab.Do(http.MethodPut, "/api/contents/my%20(1).ipynb", `{"type": "notebook", "content": `+Ipynb("edited")+"}"); status != http.StatusOK {
		t.Errorf("saving: got %d: %s", status, reply)
	}
	testkit.Eventually(t, "the callout arrives", func() bool { return len(hook.Taken()) > 0 })
	if want := `{"url":"` + lab.URL.String() + `"}`; hook.Taken()[0] != want {
		t.Errorf("the callout has %s, want %s", hook.Taken()[0], want)
	}

	c.Do(http.MethodPost, o.Job, "status: CANCELLED")
	j := c.Ended(o.Ident)
	if saved := Result(c, j, "notebook/my (1).ipynb"); !strings.Contains(saved, "edited") || len(j.Results) != 1 || j.Notebook().Endpoint != "" {
		t.Errorf("got %+v, with %s", j.Results, saved)
	}
	if status, _ := lab.Do(http.MethodGet, "/api/status", ""); status == http.StatusOK {
		t.Error("the notebook still answers")
	}
	if log := c.Logs(o.Ident); strings.Contains(log, lab.URL.Query().Get("token")) { // which an administrator may read
		t.Errorf("the log has the token:\n%s", log)
	}
}
