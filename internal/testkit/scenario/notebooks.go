package scenario

import (
	"archive/zip"
	"bytes"
	"encoding/json"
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

// byteOrderMark is what some editors on Windows put at the start of a file.
const byteOrderMark = "\ufeff"

// NotebookFile returns the content of an .ipynb file with these cells of code.
// Its metadata names a kernel (an interpreter) that is not in the image, as a notebook from a user's own machine often does.
func NotebookFile(sources ...string) string {
	var cells []map[string]any
	for _, source := range sources {
		cells = append(cells, map[string]any{
			"cell_type":       "code",
			"metadata":        struct{}{},
			"outputs":         []string{},
			"execution_count": nil,
			"source":          source,
		})
	}

	const metadata = `{"kernelspec": {"name": "conda-env-mine", "display_name": "Mine", "language": "python"}}`
	cellsJSON := string(testkit.Must(json.Marshal(cells)))
	return `{"nbformat": 4, "nbformat_minor": 4, "metadata": ` + metadata + `, "cells": ` + cellsJSON + "}"
}

// ServeFiles serves files over HTTP until the test ends, and returns the server's URL.
func ServeFiles(t testing.TB, files testkit.Tree) string {
	server := httptest.NewServer(http.FileServer(http.Dir(files.Write(t))))
	t.Cleanup(server.Close)
	return server.URL
}

// NotebookRequest returns a request to run a notebook. spec has the YAML fields of the executable's spec.
func NotebookRequest(spec string) string {
	return "executable: {type: jupyter-notebook, spec: {" + spec + "}}\n"
}

// ReadResult downloads the job's result with the given ID, and returns its content.
func ReadResult(api apitest.Caller, job document.Job, id string) string {
	api.T.Helper()
	i := slices.IndexFunc(job.Results, func(result document.Result) bool { return result.ID == id })
	if i < 0 {
		api.T.Fatalf("%s is not among %+v; the job is %s (%+v) with:\n%s", id, job.Results, job.Status, job.Reason, api.Logs(job.Ident))
	}

	response, err := http.Get(job.Results[i].Href)
	testkit.Check(api.T, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	testkit.Check(api.T, err)
	return string(content)
}

// Notebooks tests batch and interactive notebooks. The planner's image for notebooks must be the one from PushJupyter.
func Notebooks(t *testing.T, p Planner) {
	runInParallel(t, p, map[string]func(*testing.T, Planner){
		"a local notebook reads its input, and makes a plot": testBatchNotebook,
		"an interactive one is its owner's, and is saved":    InteractiveNotebook,
	})
}

func testBatchNotebook(t *testing.T, p Planner) {
	examples := testkit.RepoPath("examples", "use-cases")
	run := p.Execplan(t, "run", examples+"/stars.ipynb", "--input", examples+"/data:/data", "-p", "max_parsecs=10")
	run.Expect(0, "4 stars within 10 pc", "Downloaded 3 files")

	// The plot must be in all three results: as a PNG file, as a cell's output in the notebook, and embedded in the HTML page.
	wantInFile := map[string]string{"magnitudes.png": "\x89PNG", "stars.ipynb": `"image/png"`, "stars.html": "data:image/png;base64"}
	for name, want := range wantInFile {
		paths := testkit.Must(filepath.Glob(run.Dir + "/results-*/notebook/" + name))
		if len(paths) != 1 {
			t.Fatalf("got the files %q, want one named %s", paths, name)
		}
		ExpectContains(t, name, string(testkit.Must(os.ReadFile(paths[0]))), want)
	}
}

// parsecWheel returns a wheel, the zip file from which pip installs a package. The package is named parsec, and the notebook's image
// does not have it. Its one constant is the number of astronomical units in a parsec.
func parsecWheel(t testing.TB) string {
	files := map[string]string{
		"parsec.py":                   "AU = 206265",
		"parsec-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: parsec\nVersion: 1\n",
		"parsec-1.dist-info/WHEEL":    "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
		"parsec-1.dist-info/RECORD":   "",
	}

	var wheel bytes.Buffer
	archive := zip.NewWriter(&wheel)
	for name, content := range files {
		file := testkit.Must(archive.Create(name))
		testkit.Must(io.WriteString(file, content))
	}
	testkit.Check(t, archive.Close())
	return wheel.String()
}

// interactiveRequest returns a request for a notebook that sends its URL to a receiver once it is open.
// The package that the notebook requires is in its volume, so the notebook needs no network.
func interactiveRequest(t testing.TB, receiver *apitest.Receiver) string {
	const wheelName = "parsec-1-py3-none-any.whl"
	// needs.txt is a requirements file for pip. Its options make pip look only in /data, and not in an index of packages.
	filesURL := ServeFiles(t, testkit.Tree{
		"work/my (1).ipynb": byteOrderMark + NotebookFile("1"),
		"needs.txt":         byteOrderMark + "--no-index\r\n--find-links /data\r\nparsec\r\n",
		wheelName:           parsecWheel(t),
	})
	return NotebookRequest("notebook: '"+filesURL+"/work/my (1).ipynb', requirements: ../needs.txt") +
		MountedStorage("r", "http", "url: "+filesURL+"/"+wheelName) +
		"callouts: {spec: {triggers: RUNNING, endpoint: '" + receiver.URL + "', content: '{url: {{job.endpoint}}}', content-type: json}}"
}

// InteractiveNotebook opens a notebook, works in it, cancels its job, and checks what was saved.
func InteractiveNotebook(t *testing.T, p Planner) {
	api := p.api(t)
	receiver := apitest.NewReceiver(t)
	offer := api.Book(interactiveRequest(t, receiver))
	// The planner adds a second resource to the requested one. The notebook is saved there.
	testkit.Equal(t, "the number of storage resources", len(offer.Resources.Storage), 2)

	lab := AwaitLab(api, offer.Ident)
	labURL := lab.URL.String()
	if strings.HasPrefix(labURL, p.URL) || strings.Contains(labURL, offer.Ident) {
		t.Errorf("the notebook's URL is %s, want another origin than the planner's, and no ident", labURL)
	}
	for _, target := range []string{"/api/kernels", "/api/contents?token=wrong"} {
		status, _ := lab.Do(http.MethodGet, target, "")
		testkit.Equal(t, "the status of "+target+" without the token", status, http.StatusForbidden)
	}

	// Jupyter logs the URL of a failed call, and this URL has the token.
	// The last check of this test is that the token does not reach the job's log.
	lab.Do(http.MethodGet, "/api/contents/none?"+lab.URL.RawQuery, "")

	testkit.Equal(t, "the kernel's output", lab.Open().Execute("import parsec; print(parsec.AU, end='')"), "206265")
	edited := `{"type": "notebook", "content": ` + NotebookFile("edited") + "}"
	if status, reply := lab.Do(http.MethodPut, "/api/contents/my%20(1).ipynb", edited); status != http.StatusOK {
		t.Errorf("saving the notebook: got %d: %s", status, reply)
	}
	testkit.Equal(t, "the callout", awaitCallout(t, receiver), `{"url":"`+labURL+`"}`)

	Cancel(api, offer)
	job := api.WaitForEnd(offer.Ident)
	ExpectContains(t, "the saved notebook", ReadResult(api, job, "notebook/my (1).ipynb"), "edited")
	testkit.Equal(t, "the number of results", len(job.Results), 1)
	testkit.Equal(t, "the ended notebook's URL", job.Notebook().Endpoint, "")
	if status, _ := lab.Do(http.MethodGet, "/api/status", ""); status == http.StatusOK {
		t.Error("the notebook still answers")
	}

	// The token must not be in the log, because an administrator may read the log, but may not open the notebook.
	if log := api.Logs(offer.Ident); strings.Contains(log, lab.URL.Query().Get("token")) {
		t.Errorf("the log has the token:\n%s", log)
	}
}

// awaitCallout waits until a receiver has accepted a callout, and returns the body of the first.
func awaitCallout(t testing.TB, receiver *apitest.Receiver) string {
	t.Helper()
	testkit.Eventually(t, "the callout arrives", func() bool { return len(receiver.AcceptedBodies()) > 0 })
	return receiver.AcceptedBodies()[0]
}
