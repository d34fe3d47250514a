package notebook_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

func TestLinksAreReadAsPeopleGiveThem(t *testing.T) {
	const rawGitHub = "https://raw.githubusercontent.com/team/tool/"
	for _, test := range []struct {
		spec         string
		source       string
		requirements string
		fileName     string
	}{
		{
			spec:         "notebook: 'https://github.com/team/tool/blob/v1/nb/a%20b.ipynb?short_path=1#cell', requirements: ../needs.txt",
			source:       rawGitHub + "v1/nb/a%20b.ipynb",
			requirements: rawGitHub + "v1/needs.txt",
			fileName:     "a b.ipynb",
		},
		{
			spec:         "notebook: ' https://a.test/example.jpnb ', requirements: 'https://www.github.com/team/tool/raw/main/r.txt'",
			source:       "https://a.test/example.jpnb",
			requirements: rawGitHub + "main/r.txt",
			fileName:     "example.ipynb",
		},
		{
			spec:     "notebook: 'https://a.test/?id=7'",
			source:   "https://a.test/?id=7",
			fileName: "notebook.ipynb",
		},
		{
			spec:         "notebook: 'vos://a.test!vospace/vera/100%.ipynb', requirements: r.txt",
			source:       "vos://a.test~vospace/vera/100%25.ipynb",
			requirements: "vos://a.test~vospace/vera/r.txt",
			fileName:     "100%.ipynb",
		},
		{
			spec:         "notebook: 'vos:work/.A.IPYNB', requirements: /~/r.txt",
			source:       "vos:///~/work/.A.IPYNB",
			requirements: "vos:///~/r.txt",
			fileName:     "A.ipynb",
		},
	} {
		got := testkit.Request(scenario.NotebookRequest(test.spec)).Notebook()
		testkit.Equal(t, "the source of "+test.spec, got.Source, test.source)
		testkit.Equal(t, "the requirements of "+test.spec, got.Requirements, test.requirements)
		testkit.Equal(t, "the file name of "+test.spec, notebook.FileName(got.Source), test.fileName)
	}
}

// anyNotebookWith returns a request for some notebook, with further keys in its spec.
func anyNotebookWith(keys string) string {
	return scenario.NotebookRequest("notebook: https://a.test/a.ipynb, " + keys)
}

// servedNotebook returns a request for a notebook that a server of the test really has.
func servedNotebook(t *testing.T) string {
	return scenario.NotebookRequest("notebook: " + scenario.ServeFiles(t, testkit.Tree{"a": "{}"}) + "/a")
}

func TestParametersKeepTheirTypes(t *testing.T) {
	const (
		written = `{id: 5853498713190525696, Z: .5, up: +3, on: True, run: 007, band: no, s: "1", l: [1., ~], é: {a: 1e-3}}`
		want    = `{"id":5853498713190525696,"Z":0.5,"up":3,"on":true,"run":"007","band":"no","s":"1","l":[1.0,null],"é":{"a":1e-3}}`
	)
	got := testkit.Request(anyNotebookWith("parameters: " + written)).Notebook().Parameters
	testkit.Equal(t, "the JSON of the parameters", string(got), want)
}

func TestMistakesAreRefused(t *testing.T) {
	const readOnlyWorkspace = "resources: {compute: {volumes: {name: data, path: /notebook, mode: r}}, storage: {name: data}}"
	for text, want := range map[string]string{
		scenario.NotebookRequest("notebook: analysis.ipynb"):               "execplan run",
		scenario.NotebookRequest("notebook: 'https://me:secret@a.test/a'"): "has credentials",
		anyNotebookWith("requirements: 'file:///etc/passwd'"):              "is not an http",
		anyNotebookWith("parameters: {'a=1; import os; b': 1}"):            "name of a variable",
		anyNotebookWith("parameters: {lambda: 656}"):                       "name of a variable",
		anyNotebookWith("mode: batch") + readOnlyWorkspace:                 "needs mode rw",
	} {
		_, err := request.Read([]byte(text))
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestWhatCannotRunGetsNo(t *testing.T) {
	const folderNode = `<node xmlns="http://www.ivoa.net/xml/VOSpace/v2.0" xmlns:x="http://www.w3.org/2001/XMLSchema-instance"
		x:type="ContainerNode" uri="vos:///local/folder"/>`
	server := servertest.NewWithVOSpace(t, "")
	server.Do(http.MethodPut, "/vospace/nodes/local/folder", folderNode)
	site := scenario.ServeFiles(t, testkit.Tree{"page": "<!DOCTYPE html>", "script": "import os", "good": "\n {"})

	for _, test := range []struct {
		request string
		// want is the start of the first reason: its code, its path and its text.
		want string
	}{
		{
			request: scenario.NotebookRequest("notebook: " + site + "/page"),
			want:    "bad-notebook executable.spec.notebook it is a web page",
		},
		{
			request: scenario.NotebookRequest("notebook: " + site + "/script"),
			want:    "bad-notebook executable.spec.notebook it is no notebook",
		},
		{
			request: scenario.NotebookRequest("notebook: " + site + "/good, requirements: missing"),
			want:    "storage-unreachable executable.spec.requirements cannot be fetched: it does not exist",
		},
		{
			request: scenario.NotebookRequest("notebook: " + server.Endpoint + "/files/local/folder"),
			want:    "bad-notebook executable.spec.notebook it is a folder",
		},
		{
			request: scenario.NotebookRequest("notebook: 'vos:/another/a.ipynb'"),
			want:    "storage-unreachable executable.spec.notebook cannot be fetched: PermissionDenied",
		},
		{
			request: scenario.NotebookRequest("mode: batch"),
			want:    "incomplete executable.spec.notebook",
		},
		{
			request: "executable: {type: helm-chart, spec: {chart: a}}",
			want:    "unsupported executable.type this planner runs a job as one container",
		},
		{
			request: "executable: {type: 'https://example.org/types/spark-cluster'}",
			want:    "unsupported executable.type",
		},
	} {
		reasons := server.Caller.Plan(test.request).Reasons
		if len(reasons) == 0 {
			t.Errorf("%s: got YES, want %s", test.request, test.want)
			continue
		}
		got := fmt.Sprintf("%s %s %s", reasons[0].Code, reasons[0].Path, reasons[0].Text)
		if !strings.HasPrefix(got, test.want) {
			t.Errorf("%s: got %s, want %s", test.request, got, test.want)
		}
	}
}

func TestWithNoIngressBatchIsSuggested(t *testing.T) {
	core := coretest.New(t, func(config *coretest.Config) { config.Catalogue.Notebooks.WhyUnreachable = "it has no ingress" })
	user := apitest.SingleUser("local")

	refusal := testkit.Must(core.Plan(t.Context(), user, testkit.Request(servedNotebook(t))))
	if len(refusal.Alternatives) != 1 || !strings.Contains(refusal.Reasons[0].Text, "it has no ingress") {
		t.Fatalf("got %+v, want a refusal with one alternative", refusal)
	}
	alternative := refusal.Alternatives[0]
	testkit.Equal(t, "the alternative's text", alternative.Text, "in batch mode")

	resent := testkit.Request(string(testkit.Must(json.Marshal(alternative.Request))))
	answer := testkit.Must(core.Plan(t.Context(), user, resent))
	shown := executable.WithoutHidden(answer.Offers.Request.Resources)
	if len(shown.Storage) != 1 {
		t.Errorf("the alternative got %+v, want offers that show one storage resource", answer)
	}

	core.Config.Catalogue.Images = catalogue.Images{catalogue.NewImagePattern("example.org/*")}
	core.Service = coretest.NewService(core.Config)
	reasons := testkit.Must(core.Plan(t.Context(), user, alternative.Request)).Reasons
	if len(reasons) != 1 || reasons[0].Code != document.ImageNotAllowed {
		t.Errorf("where only some images may run: got %+v", reasons)
	}
}

func TestOnlyTheOwnerSeesTheURLAndOnlyWhileItAnswers(t *testing.T) {
	makeAdmin := func(limits *quota.Limits) { limits.Admin = true }
	core := coretest.New(t, func(config *coretest.Config) {
		config.Catalogue.Notebooks.Origins = "https://*.nb.test"
		config.Policy.Rules = []quota.Rule{{User: "ada", Changes: []func(*quota.Limits){makeAdmin}}}
	})
	ctx := t.Context()
	owner := identity.Identity{Issuer: "i", Subject: "vera"}
	admin := identity.Identity{Issuer: "i", Subject: "ada"}

	asked := testkit.Request(servedNotebook(t) + "callouts: {spec: {endpoint: 'https://a.test'}}")
	ident := testkit.Must(core.Plan(ctx, owner, asked)).Offers.Offers[0].Ident
	seenBy := func(user identity.Identity) *job.Job { return new(testkit.Must(core.Job(ctx, user, ident))) }
	testkit.Must(core.Accept(ctx, owner, ident))
	agent := core.Start(ident)
	core.Clock.Advance(time.Minute)
	core.MustReconcile(ident)

	testkit.Equal(t, "the step before it answers", seenBy(owner).Step, document.StepOpening)
	testkit.Equal(t, "the URL before it answers", seenBy(owner).Endpoint(), "")
	testkit.Equal(t, "whether the callout is due before it answers", testkit.Must(core.Owes(ctx, ident)), false)

	testkit.Must(core.Report(ctx, agent.Credentials, agentmsg.Report{Serving: "10.0.0.7:4000"}))
	host := seenBy(owner).SessionHost()
	testkit.Equal(t, "the agent's address", testkit.Must(core.Notebook(ctx, host)), "10.0.0.7:4000")
	if got := seenBy(owner).Endpoint(); !strings.HasPrefix(got, "https://"+host+".nb.test/lab/tree/a.ipynb?token=") {
		t.Errorf("got the URL %s", got)
	}
	testkit.Equal(t, "the URL that an administrator sees", seenBy(admin).Endpoint(), "")
	testkit.Equal(t, "whether the callout is due once it answers", testkit.Must(core.Owes(ctx, ident)), true)

	testkit.Must(core.Cancel(ctx, owner, ident))
	testkit.Equal(t, "the URL while it is stopping", seenBy(owner).Endpoint(), "")
	if _, err := core.Notebook(ctx, host); err == nil {
		t.Error("a notebook that is stopping can still be found")
	}
}

func TestOnlyTheAgentGetsJupytersToken(t *testing.T) {
	accepted := job.Job{Token: "the job's token", Request: testkit.Request(anyNotebookWith("mode: interactive"))}

	// The token of a running notebook must not change when the planner is upgraded, so the test pins its value.
	forAgent := accepted.Orders(&catalogue.Catalogue{}).Container
	testkit.Equal(t, "the agent's token", forAgent.Environment[notebook.TokenVariable], "olbuxjrvtmstb4r47sbrttf7mimlnb66")

	forRunner := accepted.Launch().Container
	testkit.Equal(t, "the runner's token", forRunner.Environment[notebook.TokenVariable], "")
	testkit.Equal(t, "the runner's command", forRunner.Command, []string{"python3", "-u", "/.execplan-session/launch.py"})
}
