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
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/spacetest"
)

func TestLinksAreReadAsPeopleGiveThem(t *testing.T) {
	const raw = "https://raw.githubusercontent.com/team/tool/"
	for spec, want := range map[string]string{
		"notebook: 'https://github.com/team/tool/blob/v1/nb/a%20b.ipynb?short_path=1#cell', requirements: ../needs.txt": raw + "v1/nb/a%20b.ipynb " + raw + "v1/needs.txt a b.ipynb",
		"notebook: ' https://a.test/example.jpnb ', requirements: 'https://www.github.com/team/tool/raw/main/r.txt'":    "https://a.test/example.jpnb " + raw + "main/r.txt example.ipynb",
		"notebook: 'https://a.test/?id=7'":                                      "https://a.test/?id=7  notebook.ipynb",
		"notebook: 'vos://a.test!vospace/vera/100%.ipynb', requirements: r.txt": "vos://a.test~vospace/vera/100%25.ipynb vos://a.test~vospace/vera/r.txt 100%.ipynb",
		"notebook: 'vos:work/.A.IPYNB', requirements: /~/r.txt":                 "vos:///~/work/.A.IPYNB vos:///~/r.txt A.ipynb",
	} {
		n := testkit.Request(scenario.Notebook(spec)).Notebook()
		if got := fmt.Sprint(n.Source, " ", n.Requirements, " ", notebook.FileName(n.Source)); got != want {
			t.Errorf("%s:\ngot  %s\nwant %s", spec, got, want)
		}
	}
}

const some = "notebook: https://a.test/a.ipynb, "

func TestParametersKeepTheirTypes(t *testing.T) {
	got := testkit.Request(scenario.Notebook(some + `parameters: {id: 5853498713190525696, Z: .5, up: +3, on: True, run: 007, band: no, s: "1", l: [1., ~], é: {a: 1e-3}}`)).Notebook().Parameters
	if want := `{"id":5853498713190525696,"Z":0.5,"up":3,"on":true,"run":"007","band":"no","s":"1","l":[1.0,null],"é":{"a":1e-3}}`; string(got) != want {
		t.Errorf("got %s", got)
	}
}

func TestMistakesAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		scenario.Notebook("notebook: analysis.ipynb"):                                                                                    "execplan run",
		scenario.Notebook("notebook: 'https://me:secret@a.test/a'"):                                                                      "has credentials",
		scenario.Notebook(some + "requirements: 'file:///etc/passwd'"):                                                                   "is not an http",
		scenario.Notebook(some + "parameters: {'a=1; import os; b': 1}"):                                                                 "name of a variable",
		scenario.Notebook(some + "parameters: {lambda: 656}"):                                                                            "name of a variable",
		scenario.Notebook(some+"mode: batch") + strings.Replace(scenario.Mounted("r", "ephemeral-storage", ""), "/data", "/notebook", 1): "needs mode rw",
	} {
		if _, err := request.Read([]byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestWhatCannotRunGetsNo(t *testing.T) {
	s := spacetest.New(t, "")
	site := scenario.Site(t, testkit.Tree{"page": "<!DOCTYPE html>", "script": "import os", "good": "\n {"})
	s.Do(http.MethodPut, "/vospace/nodes/local/folder", `<node xmlns="http://www.ivoa.net/xml/VOSpace/v2.0" xmlns:x="http://www.w3.org/2001/XMLSchema-instance" x:type="ContainerNode" uri="vos:///local/folder"/>`)
	for text, want := range map[string]string{
		scenario.Notebook("notebook: " + site + "/page"):                        "bad-notebook executable.spec.notebook it is a web page",
		scenario.Notebook("notebook: " + site + "/script"):                      "bad-notebook executable.spec.notebook it is no notebook",
		scenario.Notebook("notebook: " + site + "/good, requirements: missing"): "storage-unreachable executable.spec.requirements cannot be fetched: it does not exist",
		scenario.Notebook("notebook: " + s.Endpoint + "/files/local/folder"):    "bad-notebook executable.spec.notebook it is a folder",
		scenario.Notebook("notebook: 'vos:/another/a.ipynb'"):                   "storage-unreachable executable.spec.notebook cannot be fetched: PermissionDenied",
		scenario.Notebook("mode: batch"):                                        "incomplete executable.spec.notebook",
		"executable: {type: helm-chart, spec: {chart: a}}":                      "unsupported executable.type this planner runs a job as one container",
		"executable: {type: 'https://example.org/types/spark-cluster'}":         "unsupported executable.type",
	} {
		if got := s.Caller.Plan(text).Reasons; len(got) == 0 || !strings.HasPrefix(fmt.Sprint(got[0].Code, " ", got[0].Path, " ", got[0].Text), want) {
			t.Errorf("%s: got %+v, want %s", text, got, want)
		}
	}
}

func TestWithNoIngressBatchIsSuggested(t *testing.T) {
	s := coretest.New(t, func(c *service.Config) { c.Catalogue.Notebooks.Closed = "it has no ingress" })
	plan := func(r document.Request) service.Answer {
		return testkit.Must(s.Plan(t.Context(), apitest.Sole("local"), r))
	}
	asked := testkit.Request(scenario.Notebook("notebook: " + scenario.Site(t, testkit.Tree{"a": "{}"}) + "/a"))
	no := plan(asked)
	if len(no.Alternatives) != 1 || no.Alternatives[0].Text != "in batch mode" || !strings.Contains(no.Reasons[0].Text, "it has no ingress") {
		t.Fatalf("got %+v", no)
	}
	if yes := plan(testkit.Request(string(testkit.Must(json.Marshal(no.Alternatives[0].Request))))); len(notebook.Shown(yes.Offers.Request.Resources).Storage) != 1 {
		t.Errorf("the alternative got %+v", yes)
	}

	s.Config.Catalogue.Images = catalogue.Images{catalogue.NewImagePattern("example.org/*")}
	s.Service = service.New(s.Config)
	if got := plan(no.Alternatives[0].Request).Reasons; len(got) != 1 || got[0].Code != document.ImageNotAllowed {
		t.Errorf("where only some images may run: got %+v", got)
	}
}

func TestOnlyTheOwnerSeesTheURLAndOnlyWhileItAnswers(t *testing.T) {
	s := coretest.New(t, func(c *service.Config) {
		c.Catalogue.Notebooks.Origins = "https://*.nb.test"
		c.Policy.Rules = []quota.Rule{{User: "ada", Changes: []func(*quota.Limits){func(l *quota.Limits) { l.Admin = true }}}}
	})
	ctx, vera, ada := t.Context(), identity.Identity{Issuer: "i", Subject: "vera"}, identity.Identity{Issuer: "i", Subject: "ada"}
	text := scenario.Notebook("notebook: "+scenario.Site(t, testkit.Tree{"a": "{}"})+"/a") + "callouts: {spec: {endpoint: 'https://a.test'}}"
	ident := testkit.Must(s.Plan(ctx, vera, testkit.Request(text))).Offers.Offers[0].Ident
	testkit.Must(s.Accept(ctx, vera, ident))
	agent := s.Start(ident)
	seen := func(who identity.Identity) *job.Job { return new(testkit.Must(s.Job(ctx, who, ident))) }
	s.Clock.Advance(time.Minute)
	if s.Look(ident); seen(vera).Endpoint() != "" || seen(vera).Step != document.StepOpening || testkit.Must(s.Owes(ctx, ident)) {
		t.Errorf("before it answers: got %+v", seen(vera))
	}

	testkit.Must(s.Report(ctx, agent.Badge, agentmsg.Report{Serving: "10.0.0.7:4000"}))
	host := seen(vera).SessionHost()
	if address, err := s.Notebook(ctx, host); address != "10.0.0.7:4000" || !strings.HasPrefix(seen(vera).Endpoint(), "https://"+host+".nb.test/lab/tree/a.ipynb?token=") {
		t.Errorf("got %s at %s (%v)", seen(vera).Endpoint(), address, err)
	}
	if seen(ada).Endpoint() != "" || !testkit.Must(s.Owes(ctx, ident)) {
		t.Error("an administrator sees the URL, or the callout still waits")
	}
	testkit.Must(s.Cancel(ctx, vera, ident))
	if _, err := s.Notebook(ctx, host); err == nil || seen(vera).Endpoint() != "" {
		t.Error("a notebook that is stopping can still be found")
	}
}
