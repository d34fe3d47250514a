package jobrequest_test

import (
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/jobrequest"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// build parses a command line in a folder that has the folder plates, and the files job.yaml, study.ipynb and needs.txt.
func build(t *testing.T, commandLine string) (jobrequest.Request, error) {
	t.Chdir(t.TempDir())
	testkit.Check(t, os.Mkdir("plates", 0o700))
	for _, name := range []string{"job.yaml", "study.ipynb", "needs.txt"} {
		testkit.Check(t, os.WriteFile(name, []byte("content of "+name), 0o600))
	}

	cmd := &cobra.Command{Use: "run"}
	flags := jobrequest.AddFlags(cmd)
	testkit.Check(t, cmd.ParseFlags(strings.Fields(commandLine)))
	return flags.Build(cmd.Flags().Args())
}

// checkText compares a request's text with JSON, in which UPLOADS stands for the name of the upload folder.
func checkText(t *testing.T, request jobrequest.Request, wantJSON string) {
	t.Helper()
	wantJSON = strings.ReplaceAll(wantJSON, "UPLOADS", request.UploadDir.Name())
	var got, want any
	testkit.Check(t, json.Unmarshal(request.Text, &got))
	testkit.Check(t, json.Unmarshal([]byte(wantJSON), &want))
	testkit.Equal(t, "the request", got, want)
}

func TestFlagsBecomeARequestForAnImage(t *testing.T) {
	t.Setenv("FROM_HERE", "passed on")
	request, err := build(t, "--name n --cores 2 --memory 512MiB --duration 90m --start 2027-01-04T12:00Z --arch arm64 "+
		"--entrypoint sh --workdir /w -e A=b=c -e FROM_HERE --input plates:/data --output-dir /results:out:1 --output-size 5 "+
		"busybox -- echo --all")
	testkit.Check(t, err)

	checkText(t, request, `{
		"name": "n",
		"executable": {"type": "`+string(document.OCIContainer)+`", "spec": {
			"image": "busybox", "arch": "arm64", "entrypoint": ["sh"], "command": ["echo", "--all"], "workdir": "/w",
			"environment": {"A": "b=c", "FROM_HERE": "passed on"}}},
		"resources": {
			"compute": {"mincores": "2", "minmemory": "512MiB", "volumes": [
				{"resource": "input-1", "path": "/data", "mode": "`+document.ReadOnly+`"},
				{"resource": "output-1", "path": "/results", "mode": "`+document.ReadWrite+`"}]},
			"storage": [
				{"name": "input-1", "type": "`+string(document.PersistentStorage)+`", "spec": {"path": "/~/UPLOADS/input-1"}},
				{"name": "output-1", "type": "`+string(document.PersistentStorage)+`", "spec": {"minlifetime": "P1D", "minsize": "5"}}]},
		"datetime": {"start": "2027-01-04T12:00Z", "minduration": "90m"}}`)
	testkit.Equal(t, "the inputs", request.Inputs, []jobrequest.Folder{{Storage: "input-1", LocalPath: "plates", MountPath: "/data"}})
	testkit.Equal(t, "the outputs", request.Outputs, []jobrequest.Folder{{Storage: "output-1", LocalPath: "out:1", MountPath: "/results"}})
	testkit.Equal(t, "whether the output's folder exists", testkit.Must(os.Stat("out:1")).IsDir(), true)
}

func TestAnEmptyEntrypointRemovesThatOfTheImage(t *testing.T) {
	request := testkit.Must(build(t, "--entrypoint= busybox"))
	if !strings.Contains(string(request.Text), `"entrypoint":[]`) {
		t.Errorf("got %s", request.Text)
	}
}

func TestFlagsBecomeARequestForANotebook(t *testing.T) {
	request, err := build(t, "study.ipynb --interactive --image lab --requirements needs.txt -p band=r -p depth=2.5 -p ids=[1,2]")
	testkit.Check(t, err)

	checkText(t, request, `{
		"name": "study.ipynb",
		"executable": {"type": "`+string(document.JupyterNotebook)+`", "spec": {
			"notebook": "vos:///~/UPLOADS/notebook/study.ipynb", "requirements": "vos:///~/UPLOADS/requirements/needs.txt",
			"image": "lab", "mode": "interactive", "arch": null, "environment": {},
			"parameters": {"band": "r", "depth": 2.5, "ids": [1, 2]}}},
		"resources": {"compute": {"mincores": null, "minmemory": null, "volumes": null}, "storage": null},
		"datetime": {"start": null, "minduration": null}}`)
	wantInputs := []jobrequest.Folder{{Storage: "notebook", LocalPath: "study.ipynb"}, {Storage: "requirements", LocalPath: "needs.txt"}}
	testkit.Equal(t, "the inputs", request.Inputs, wantInputs)
}

func TestTheFirstArgumentIsANotebookAFileOrAnImage(t *testing.T) {
	cases := map[string]string{
		"job.yaml":                          "file",
		"needs.txt":                         "file",
		"needs.txt -- echo":                 "image",
		"plates":                            "image",
		"ghcr.io/team/stack:1.10":           "image",
		"https://lab.test/a.IPYNB?raw=true": "notebook",
	}
	for commandLine, want := range cases {
		request := testkit.Must(build(t, commandLine))
		got := "file"
		if request.IsNotebook {
			got = "notebook"
		} else if request.FromFlags {
			got = "image"
		}
		testkit.Equal(t, commandLine, got, want)
		testkit.Equal(t, "the number of uploads for "+commandLine, len(request.Inputs), 0)
	}
}

func TestMistakesInFlagsAreExplained(t *testing.T) {
	cases := map[string]string{
		"":                                  "usage: run",
		"-- echo":                           "usage: run",
		"busybox echo":                      "put -- between the image and its command: execplan run busybox -- echo",
		"busybox sh -- echo":                "put -- between the image and its command: execplan run busybox -- sh",
		"absent.yaml":                       "open absent.yaml: no such file",
		"job.yaml --cores 2":                "--cores goes with an image; with a file, say it in the file",
		"busybox -p a=b":                    "--parameter goes with a notebook",
		"busybox -e NOT_SET_IN_THIS_TEST":   `--env "NOT_SET_IN_THIS_TEST" has no value, and is not set here`,
		"busybox -e A=\xff":                 "must be UTF-8",
		"busybox -- \xff":                   "must be UTF-8",
		"busybox --input plates":            `--input "plates": write a folder here, a colon`,
		"busybox --input plates:data":       `--input "plates:data": write a folder here, a colon`,
		"busybox --input absent:/data":      "--input: stat absent: no such file",
		"busybox --output-dir out:/results": `--output-dir "out:/results": write a path in the container`,
		"busybox --output-size 2":           "--output-size goes with --output-dir",
		"study.ipynb -- echo":               "a notebook takes no command",
		"study.ipynb --workdir /w":          "--entrypoint and --workdir go with an image",
		"study.ipynb -p band":               `--parameter "band": write NAME=VALUE`,
		"study.ipynb --requirements plates": "plates is a folder",
	}
	for commandLine, want := range cases {
		_, err := build(t, commandLine)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("run %s: got %v, want %q", commandLine, err, want)
		}
	}
}

func TestAPlannersRepliesNameTheFlags(t *testing.T) {
	cases := map[string]string{
		"resources.compute[0].spec.mincores":   "--cores",
		"resources.storage[1].spec.minsize":    "--output-size",
		"resources.compute[0].volumes[0].path": "--input or --output-dir",
		"something.else":                       "something.else",
	}
	for path, want := range cases {
		issue := fault.Issue{Path: path, Line: 1, Text: "too large"}

		response := document.Response{Warnings: []fault.Issue{issue}}
		jobrequest.NameFlagsInResponse(&response)
		testkit.Equal(t, "the warning", response.Warnings[0].String(), want+": too large")

		refusal := &client.ProblemError{Problem: document.Problem{Errors: []fault.Issue{issue}}}
		testkit.Equal(t, "the error", jobrequest.NameFlagsInError(refusal).Error(), want+": too large")
	}

	other := errors.New("the disk is full")
	if got := jobrequest.NameFlagsInError(other); !errors.Is(got, other) {
		t.Errorf("another error became %v", got)
	}
}
