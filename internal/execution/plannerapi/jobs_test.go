package plannerapi_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

func TestFollowingAJob(t *testing.T) {
	s := mustServe(t)
	o := s.Book("name: stack\n" + anyJob)
	agent := s.box.Start(o.Ident)
	agent.Print(0, "<html>one\n")
	agent.Print(10, "two\n")
	if got := s.Do(get, o.Job+"/logs?offset=6", ""); got.Body != "one\ntwo\n" || got.Header.Get("X-Content-Type-Options") != "nosniff" {
		t.Errorf("got %+v, want the rest of the log, as text", got)
	}
	s.refused(http.StatusBadRequest, fault.Invalid, get, o.Job+"/logs?offset=-1", "")
	agent.Print(14, "more than one reply holds")
	if got := s.Do(get, o.Job+"/logs?offset=6", ""); got.Body != "one\ntwo\nmore than on" || got.Header.Get("Link") != "<"+o.Job+`/logs?offset=26>; rel="next"` {
		t.Errorf("got %+v, want 20 bytes and a link to the rest", got)
	}

	s.box.Clock.Advance(20 * time.Minute)
	agent.Exit(3, nil)
	j := s.Job(o.Ident)
	got := fmt.Sprintln(j.Name, j.Owner, j.Status, j.Step, *j.ExitCode, j.Reason.Code, *j.Cost.Actual, j.Ended.Sub(j.Started), j.Logs == o.Job+"/logs")
	for _, event := range j.History {
		got += fmt.Sprintf("%s/%s ", event.Status, event.Step)
	}
	want := "stack local FAILED done 3 exit-code 0.015 20m0s true\n" +
		"OFFERED/offered PENDING/waiting PENDING/provisioning PENDING/ready RUNNING/running FAILED/done "
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	s.refused(http.StatusConflict, fault.WrongStatus, post, o.Job, "status: CANCELLED")
	if got := apitest.Expect[document.ResultList](s.Caller, http.StatusOK, get, o.Job+"/results", ""); len(got.Results) > 0 {
		t.Errorf("got %v, want no results", got)
	}
}

func TestCancelling(t *testing.T) {
	cancel := func(s server, o document.Offer) document.Job {
		return apitest.Expect[document.Job](s.Caller, http.StatusOK, post, o.Job, "job: {status: cancelled}")
	}
	t.Run("an offer is rejected", func(t *testing.T) {
		s := mustServe(t)
		o := s.Offer(anyJob)
		cancel(s, o)
		s.expectStatus(o, document.OfferRejected, document.Cancelled)
	})
	t.Run("a booked job has freed its slot by the time of the reply", func(t *testing.T) {
		s := mustServe(t)
		o := s.Book(wholePool)
		first, second := cancel(s, o), cancel(s, o)
		if next := s.Offer(wholePool); first.Reason.Code != document.UserCancel || second.Status != document.Cancelled || next.Datetime[0] != o.Datetime[0] {
			t.Errorf("got %s and %s, and the next offer at %v", first.Status, second.Status, next.Datetime)
		}
	})
	t.Run("a running job is stopped through its agent", func(t *testing.T) {
		s := mustServe(t)
		o := s.Book(anyJob)
		agent := s.box.Start(o.Ident)
		var playing sync.WaitGroup
		defer playing.Wait()
		playing.Go(func() {
			for !testkit.Must(s.box.Orders(t.Context(), agent.Badge, o.Datetime[0].MaxDuration)).Stop { //nolint:revive // Orders waits
			}
			agent.Exit(143, nil)
		})
		if j := cancel(s, o); j.Status != document.Cancelled || *j.ExitCode != 143 {
			t.Errorf("got %s with %v, want it cancelled with the container's code", j.Status, j.ExitCode)
		}
	})
	t.Run("a document that curl labels as a form is still a document", func(t *testing.T) {
		s := mustServe(t)
		if got := s.Form(s.Book(laterJob).Job, "status: CANCELLED"); got.Status != http.StatusOK || !strings.Contains(got.Body, "status: CANCELLED") {
			t.Errorf("got %+v, want the job as YAML", got)
		}
	})
}

func TestWaiting(t *testing.T) {
	s := mustServe(t)
	o := s.Book(anyJob)
	wait := func(query string) document.Status {
		return apitest.Expect[document.Job](s.Caller, http.StatusOK, get, o.Job+"?"+query, "").Status
	}
	began := time.Now()
	if got := wait("wait=1"); got != document.Pending || time.Since(began) < time.Second {
		t.Errorf("got %s after %v, want no change after a second", got, time.Since(began))
	}

	// Any of these that blocked would see the job running, below.
	answers := make(chan document.Status)
	go func() {
		answers <- wait("WAIT=-1&PHASE=EXECUTING")
		answers <- wait("WAIT=-1&STEP=offered")
		answers <- wait("WAIT=-1&PHASE=QUEUED")
	}()
	got := []document.Status{<-answers, <-answers}
	s.box.Start(o.Ident)
	if got = append(got, <-answers); !slices.Equal(got, []document.Status{document.Pending, document.Pending, document.Running}) {
		t.Errorf("got %v, want only the last call to wait for the start", got)
	}
	s.refused(http.StatusBadRequest, fault.Invalid, get, o.Job+"?WAIT=soon", "")
}

func TestListing(t *testing.T) {
	s := mustServe(t)
	var all []string // newest first
	var fourth time.Time
	for i := range 7 {
		s.box.Clock.Advance(time.Second)
		all = slices.Insert(all, 0, s.Book(laterJob).Ident)
		if i == 3 {
			fourth = s.box.Now()
		}
	}
	s.Do(post, "/jobs/"+all[1], "status: CANCELLED")
	s.Do(post, "/jobs/"+all[5], "status: CANCELLED")

	for query, want := range map[string][]string{
		"":                                      all,
		"limit=2":                               all,
		"LAST=3":                                all[:3],
		"LAST=3&limit=2":                        all[:3],
		"AFTER=" + iso8601.Format(fourth):       all[:3],
		"PHASE=ABORTED&limit=1":                 {all[1], all[5]},
		"status=cancelled,failed&LAST=1":        {all[1]},
		"PHASE=QUEUED&PHASE=ABORTED&PHASE=HELD": all,
		"PHASE=QUEUED&status=CANCELLED":         nil,
		"PHASE=ARCHIVED":                        nil,
	} {
		if got := s.listed(query); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", query, got, want)
		}
	}
	if page := apitest.Expect[document.JobList](s.Caller, http.StatusOK, get, "/jobs?limit=2", ""); len(page.Jobs) != 2 {
		t.Errorf("got a page of %d jobs, want 2", len(page.Jobs))
	}
	for _, query := range []string{"LAST=0", "statu=FAILED", "limit=x", "PHASE=DONE", "status=QUEUED", "AFTER=yesterday", "page=%00", "limit=1&limit=2", "%zz"} {
		s.refused(http.StatusBadRequest, fault.Invalid, get, "/jobs?"+query, "")
	}
}
