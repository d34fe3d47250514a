package plannerapi_test

import (
	"bytes"
	"encoding/xml"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

func (s server) seeOther(reply apitest.Reply) string {
	s.T.Helper()
	if reply.Status != http.StatusSeeOther {
		s.T.Fatalf("got %d %s, want 303", reply.Status, reply.Body)
	}
	return reply.Header.Get("Location")
}

func (s server) expectText(target, want string) {
	s.T.Helper()
	if got := s.Do(get, target, ""); got.Status != http.StatusOK || got.Body != want {
		s.T.Errorf("%s: got %d %q, want %q", target, got.Status, got.Body, want)
	}
}

func (s server) expectForm(target, form string, status int) {
	s.T.Helper()
	if got := s.Form(target, form); got.Status != status {
		s.T.Errorf("%s to %s: got %d %s, want %d", form, target, got.Status, got.Body, status)
	}
}

func TestAJobThroughUWS(t *testing.T) {
	s := mustServe(t)
	job := s.seeOther(s.Form("/jobs", url.Values{"request": {anyJob}, "RUNID": {"survey"}}.Encode()))
	s.expectText(job+"/phase", "PENDING")
	s.expectText(job+"/owner", "local")
	s.expectText(job+"/error", "")
	s.expectText(job+"/quote", "2027-01-04T13:06:00Z")

	for _, c := range [][2]string{{"7200", "3600"}, {"0", "3600"}, {"99999999999999", "3600"}, {"600", "600"}, {"700", "600"}} {
		s.seeOther(s.Form(job+"/executionduration", "EXECUTIONDURATION="+c[0]))
		s.expectText(job+"/executionduration", c[1])
	}
	for _, c := range [][2]string{{"2027-01-06T00:00:00.5Z", "2027-01-06T00:00:00.5Z"}, {"2099-01-01T00:00:00Z", "2027-02-03T12:22:00Z"}} {
		s.seeOther(s.Form(job+"/destruction", "DESTRUCTION="+c[0]))
		s.expectText(job+"/destruction", c[1])
	}

	for range 2 {
		if got := s.seeOther(s.Form(job+"/phase", "phase=run")); got != job {
			t.Errorf("got %s, want the job", got)
		}
	}
	s.expectText(job+"/phase", "QUEUED")
	agent := s.box.Start(job[len(job)-26:])
	s.expectText(job+"/phase", "EXECUTING")
	s.seeOther(s.Form(job, "EXECUTIONDURATION=60"))
	s.expectText(job+"/quote", "2027-01-04T12:01:00Z")
	if got := testkit.Must(s.box.Orders(t.Context(), agent.Badge, 0)).Limit.Std(); got != time.Minute {
		t.Errorf("the agent's limit is %v, want the shortened one", got)
	}

	agent.Exit(2, nil)
	s.expectText(job+"/phase", "ERROR")
	s.expectText(job+"/error", "exit-code: the container exited with code 2")
	s.expectForm(job+"/phase", "PHASE=RUN", http.StatusForbidden)
	s.expectForm(job+"/phase", "PHASE=ABORT", http.StatusForbidden)
	s.expectForm(job+"/executionduration", "EXECUTIONDURATION=5", http.StatusForbidden)
}

func TestCreatingAJob(t *testing.T) {
	s := mustServe(t)
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	testkit.Check(t, form.WriteField("REQUEST", "param:file"))
	testkit.Check(t, form.WriteField("PHASE", "RUN"))
	testkit.Must(testkit.Must(form.CreateFormFile("file", "request.yaml")).Write([]byte(anyJob)))
	testkit.Check(t, form.Close())
	s.expectText(s.seeOther(s.Do(post, "/jobs", body.String(), "Content-Type", form.FormDataContentType()))+"/phase", "QUEUED")
	s.expectText(s.seeOther(s.Do(post, "/jobs?PHASE=RUN", anyJob, "Content-Type", "application/yaml"))+"/phase", "QUEUED")

	s.expectForm("/jobs", anyJob+"resources: {compute: {mincores: 64}}", http.StatusForbidden)
	s.expectForm("/jobs", "executable: {type: oci-container}", http.StatusForbidden)
	s.expectForm("/jobs", "", http.StatusBadRequest)
	s.expectForm("/jobs", "QUERY=SELECT", http.StatusBadRequest)
	if got := s.Do(post, "/jobs", body.String()[:body.Len()-80], "Content-Type", form.FormDataContentType()); got.Status != http.StatusBadRequest {
		t.Errorf("a form that is cut short: got %+v", got)
	}
}

func TestABadFormChangesNothing(t *testing.T) {
	s := mustServe(t)
	o := s.Offer(anyJob)
	for _, form := range []string{"PHASE=PAUSE", "ACTION=ARCHIVE", "EXECUTIONDURATION=-1", "DESTRUCTION=never", "COLOUR=red", "PHASE=RUN&PHASE=ABORT", "status=RUNNING"} {
		s.expectForm(o.Job, "EXECUTIONDURATION=5&"+form, http.StatusBadRequest)
	}
	s.expectForm(o.Job+"/phase", "", http.StatusBadRequest)
	s.expectForm(o.Job+"/parameters", "request=x", http.StatusForbidden)
	s.expectForm(o.Job, "request=x", http.StatusForbidden)

	s.Book(wholePool)
	s.expectForm(o.Job, "EXECUTIONDURATION=5&PHASE=RUN", http.StatusConflict)
	s.expectText(o.Job+"/executionduration", "3600")
	s.expectText(o.Job+"/phase", "PENDING")
}

func TestDeleting(t *testing.T) {
	s := mustServe(t)
	offered, booked, ended := s.Offer(anyJob), s.Book(laterJob), s.Book(anyJob)
	s.box.Start(ended.Ident).Exit(0, nil)
	for _, reply := range []apitest.Reply{s.Form(offered.Job, "ACTION=DELETE"), s.Do(http.MethodDelete, booked.Job, ""), s.Form(ended.Job, "action=delete")} {
		if got := s.seeOther(reply); got != s.URL+"/jobs" {
			t.Errorf("got %s, want the job list", got)
		}
	}
	for _, o := range []document.Offer{offered, booked, ended} {
		s.box.Look(o.Ident)
		if read, accepted := s.Do(get, o.Job, "").Status, s.Do(post, o.Href, "status: ACCEPTED").Status; read != http.StatusNotFound || accepted != http.StatusNotFound {
			t.Errorf("got %d for the job and %d for accepting it again, want both gone", read, accepted)
		}
	}
	if got := s.listed(""); len(got) > 0 {
		t.Errorf("got %v, want an empty list", got)
	}
}

func TestUsersTextStaysTextInXML(t *testing.T) {
	const name = "</uws:runId><uws:phase>COMPLETED</uws:phase> & ]]>"
	s := mustServe(t)
	o := s.Book("name: '" + name + "'\n" + laterJob)
	var got struct {
		RunID     string   `xml:"runId"`
		Phases    []string `xml:"phase"`
		Parameter string   `xml:"parameters>parameter"`
	}
	testkit.Check(t, xml.Unmarshal([]byte(s.Do(get, o.Job, "").Body), &got))
	if got.RunID != name || strings.Join(got.Phases, "") != "QUEUED" || testkit.Request(got.Parameter).Name != name {
		t.Errorf("got %+v", got)
	}
	s.expectText(o.Job+"/parameters/REQUEST", got.Parameter)
}

func TestXMLDocumentsAreValid(t *testing.T) {
	s := mustServe(t)
	offered, failed := s.Offer(anyJob), s.Book(`name: "a \x01 <b>"`+"\n"+anyJob)
	s.box.Start(failed.Ident).Exit(1, document.Lost.Because("<lost>"))
	var documents []string
	for _, target := range []string{offered.Job, failed.Job, failed.Job + "/parameters", failed.Job + "/results", "/jobs", "/jobs?PHASE=HELD", "/availability", "/capabilities"} {
		documents = append(documents, s.Do(get, target, "").Body)
	}
	testkit.ValidateXML(t, documents...)
}
