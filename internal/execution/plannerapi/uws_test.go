package plannerapi_test

import (
	"bytes"
	"encoding/xml"
	"mime/multipart"
	"net/http"
	"net/url"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// expectRedirect checks that a reply is a 303, and returns its Location.
func (s testServer) expectRedirect(reply apitest.Reply) string {
	s.T.Helper()
	if reply.Status != http.StatusSeeOther {
		s.T.Fatalf("got %d %s, want 303", reply.Status, reply.Body)
	}
	return reply.Header.Get("Location")
}

func (s testServer) expectText(target, want string) {
	s.T.Helper()
	if got := s.Do(get, target, ""); got.Status != http.StatusOK || got.Body != want {
		s.T.Errorf("%s: got %d %q, want %q", target, got.Status, got.Body, want)
	}
}

func (s testServer) expectForm(target, form string, status int) {
	s.T.Helper()
	if got := s.PostForm(target, form); got.Status != status {
		s.T.Errorf("%s to %s: got %d %s, want %d", form, target, got.Status, got.Body, status)
	}
}

func TestAJobThroughUWS(t *testing.T) {
	s := mustServe(t)
	job := s.expectRedirect(s.PostForm("/jobs", url.Values{"request": {anyJob}, "RUNID": {"survey"}}.Encode()))
	s.expectText(job+"/phase", "PENDING")
	s.expectText(job+"/owner", "local")
	s.expectText(job+"/error", "")
	s.expectText(job+"/quote", "2027-01-04T13:06:00Z")

	// Each value is set in turn, and a job's duration can only get shorter.
	changes := []struct{ name, asked, want string }{
		{"executionduration", "7200", "3600"},
		{"executionduration", "0", "3600"},
		{"executionduration", "99999999999999", "3600"},
		{"executionduration", "600", "600"},
		{"executionduration", "700", "600"},
		{"destruction", "2027-01-06T00:00:00.5Z", "2027-01-06T00:00:00.5Z"},
		{"destruction", "2099-01-01T00:00:00Z", "2027-02-03T12:22:00Z"},
	}
	for _, change := range changes {
		s.expectRedirect(s.PostForm(job+"/"+change.name, strings.ToUpper(change.name)+"="+change.asked))
		s.expectText(job+"/"+change.name, change.want)
	}

	for range 2 {
		if got := s.expectRedirect(s.PostForm(job+"/phase", "phase=run")); got != job {
			t.Errorf("got %s, want the job", got)
		}
	}
	s.expectText(job+"/phase", "QUEUED")
	agent := s.core.Start(path.Base(job))
	s.expectText(job+"/phase", "EXECUTING")
	s.expectRedirect(s.PostForm(job, "EXECUTIONDURATION=60"))
	s.expectText(job+"/quote", "2027-01-04T12:01:00Z")
	if got := testkit.Must(s.core.Orders(t.Context(), agent.Credentials, 0)).Limit.Std(); got != time.Minute {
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
	file := testkit.Must(form.CreateFormFile("file", "request.yaml"))
	testkit.Must(file.Write([]byte(anyJob)))
	testkit.Check(t, form.Close())

	fromForm := s.expectRedirect(s.Do(post, "/jobs", body.String(), "Content-Type", form.FormDataContentType()))
	s.expectText(fromForm+"/phase", "QUEUED")
	fromDocument := s.expectRedirect(s.Do(post, "/jobs?PHASE=RUN", anyJob, "Content-Type", "application/yaml"))
	s.expectText(fromDocument+"/phase", "QUEUED")

	s.expectForm("/jobs", anyJob+"resources: {compute: {mincores: 64}}", http.StatusForbidden)
	s.expectForm("/jobs", "executable: {type: oci-container}", http.StatusForbidden)
	s.expectForm("/jobs", "", http.StatusBadRequest)
	s.expectForm("/jobs", "QUERY=SELECT", http.StatusBadRequest)

	cutShort := body.String()[:body.Len()-80]
	got := s.Do(post, "/jobs", cutShort, "Content-Type", form.FormDataContentType())
	if got.Status != http.StatusBadRequest {
		t.Errorf("a form that is cut short: got %+v", got)
	}
}

func TestABadFormChangesNothing(t *testing.T) {
	s := mustServe(t)
	offer := s.Offer(anyJob)
	badForms := []string{
		"PHASE=PAUSE", "ACTION=ARCHIVE", "EXECUTIONDURATION=-1", "DESTRUCTION=never",
		"COLOUR=red", "PHASE=RUN&PHASE=ABORT", "status=RUNNING",
	}
	for _, form := range badForms {
		s.expectForm(offer.Job, "EXECUTIONDURATION=5&"+form, http.StatusBadRequest)
	}
	s.expectForm(offer.Job+"/phase", "", http.StatusBadRequest)
	s.expectForm(offer.Job+"/parameters", "request=x", http.StatusForbidden)
	s.expectForm(offer.Job, "request=x", http.StatusForbidden)

	s.Book(wholePool)
	s.expectForm(offer.Job, "EXECUTIONDURATION=5&PHASE=RUN", http.StatusConflict)
	s.expectText(offer.Job+"/executionduration", "3600")
	s.expectText(offer.Job+"/phase", "PENDING")
}

func TestDeleting(t *testing.T) {
	s := mustServe(t)
	offered := s.Offer(anyJob)
	booked := s.Book(laterJob)
	ended := s.Book(anyJob)
	s.core.Start(ended.Ident).Exit(0, nil)

	replies := []apitest.Reply{
		s.PostForm(offered.Job, "ACTION=DELETE"),
		s.Do(http.MethodDelete, booked.Job, ""),
		s.PostForm(ended.Job, "action=delete"),
	}
	for _, reply := range replies {
		if got := s.expectRedirect(reply); got != s.URL+"/jobs" {
			t.Errorf("got %s, want the job list", got)
		}
	}
	for _, offer := range []document.Offer{offered, booked, ended} {
		s.core.MustReconcile(offer.Ident)
		testkit.Equal(t, "status of reading a deleted job", s.Do(get, offer.Job, "").Status, http.StatusNotFound)
		testkit.Equal(t, "status of accepting it again", s.Do(post, offer.Href, "status: ACCEPTED").Status, http.StatusNotFound)
	}
	if got := s.listJobs(""); len(got) > 0 {
		t.Errorf("got %v, want an empty list", got)
	}
}

func TestUsersTextStaysTextInXML(t *testing.T) {
	const name = "</uws:runId><uws:phase>COMPLETED</uws:phase> & ]]>"
	s := mustServe(t)
	offer := s.Book("name: '" + name + "'\n" + laterJob)
	var got struct {
		RunID     string   `xml:"runId"`
		Phases    []string `xml:"phase"`
		Parameter string   `xml:"parameters>parameter"`
	}
	testkit.Check(t, xml.Unmarshal([]byte(s.Do(get, offer.Job, "").Body), &got))
	if got.RunID != name || strings.Join(got.Phases, "") != "QUEUED" || testkit.Request(got.Parameter).Name != name {
		t.Errorf("got %+v", got)
	}
	s.expectText(offer.Job+"/parameters/REQUEST", got.Parameter)
}

func TestXMLDocumentsAreValid(t *testing.T) {
	s := mustServe(t)
	offered := s.Offer(anyJob)
	failed := s.Book(`name: "a \x01 <b>"` + "\n" + anyJob)
	s.core.Start(failed.Ident).Exit(1, document.Lost.Reasonf("<lost>"))

	targets := []string{
		offered.Job, failed.Job, failed.Job + "/parameters", failed.Job + "/results",
		"/jobs", "/jobs?PHASE=HELD", "/availability", "/capabilities",
	}
	var documents []string
	for _, target := range targets {
		documents = append(documents, s.Do(get, target, "").Body)
	}
	testkit.ValidateXML(t, documents...)
}
