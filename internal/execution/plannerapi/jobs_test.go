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
	offer := s.Book("name: stack\n" + anyJob)
	agent := s.core.Start(offer.Ident)
	agent.Print(0, "<html>one\n")
	agent.Print(10, "two\n")

	logs := s.Do(get, offer.Job+"/logs?offset=6", "")
	testkit.Equal(t, "the rest of the log", logs.Body, "one\ntwo\n")
	testkit.Equal(t, "X-Content-Type-Options", logs.Header.Get("X-Content-Type-Options"), "nosniff")
	s.expectRefusal(http.StatusBadRequest, fault.Invalid, get, offer.Job+"/logs?offset=-1", "")

	agent.Print(14, "more than one reply holds")
	logs = s.Do(get, offer.Job+"/logs?offset=6", "")
	testkit.Equal(t, "the 20 bytes that fit a reply", logs.Body, "one\ntwo\nmore than on")
	testkit.Equal(t, "link to the rest", logs.Header.Get("Link"), "<"+offer.Job+`/logs?offset=26>; rel="next"`)

	s.core.Clock.Advance(20 * time.Minute)
	agent.Exit(3, nil)
	job := s.Job(offer.Ident)
	testkit.Equal(t, "name", job.Name, "stack")
	testkit.Equal(t, "owner", job.Owner, "local")
	testkit.Equal(t, "status", job.Status, document.Failed)
	testkit.Equal(t, "step", string(job.Step), "done")
	testkit.Equal(t, "exit code", *job.ExitCode, 3)
	testkit.Equal(t, "reason", job.Reason.Code, "exit-code")
	testkit.Equal(t, "cost", *job.Cost.Actual, 0.015)
	testkit.Equal(t, "run time", job.Ended.Sub(job.Started), 20*time.Minute)
	testkit.Equal(t, "URL of the logs", job.Logs, offer.Job+"/logs")

	var history []string
	for _, event := range job.History {
		history = append(history, fmt.Sprintf("%s/%s", event.Status, event.Step))
	}
	testkit.Equal(t, "history", history, []string{
		"OFFERED/offered", "PENDING/waiting", "PENDING/provisioning", "PENDING/ready", "RUNNING/running", "FAILED/done",
	})

	s.expectRefusal(http.StatusConflict, fault.WrongStatus, post, offer.Job, "status: CANCELLED")
	if got := apitest.Expect[document.ResultList](s.Caller, http.StatusOK, get, offer.Job+"/results", ""); len(got.Results) > 0 {
		t.Errorf("got %v, want no results", got)
	}
}

func TestCancelling(t *testing.T) {
	cancel := func(s testServer, offer document.Offer) document.Job {
		return apitest.Expect[document.Job](s.Caller, http.StatusOK, post, offer.Job, "job: {status: cancelled}")
	}
	t.Run("an offer is rejected", func(t *testing.T) {
		s := mustServe(t)
		offer := s.Offer(anyJob)
		cancel(s, offer)
		s.expectStatus(offer, document.OfferRejected, document.Cancelled)
	})
	t.Run("a booked job has freed its slot by the time of the reply", func(t *testing.T) {
		s := mustServe(t)
		offer := s.Book(wholePool)
		first := cancel(s, offer)
		second := cancel(s, offer)
		next := s.Offer(wholePool)

		testkit.Equal(t, "reason", first.Reason.Code, document.UserCancel)
		testkit.Equal(t, "status after a second cancel", second.Status, document.Cancelled)
		if next.Datetime[0] != offer.Datetime[0] {
			t.Errorf("got the next offer at %v, want the freed slot at %v", next.Datetime, offer.Datetime)
		}
	})
	t.Run("a running job is stopped through its agent", func(t *testing.T) {
		s := mustServe(t)
		offer := s.Book(anyJob)
		agent := s.core.Start(offer.Ident)
		var agentRunning sync.WaitGroup
		defer agentRunning.Wait()
		agentRunning.Go(func() {
			for stop := false; !stop; {
				orders := testkit.Must(s.core.Orders(t.Context(), agent.Credentials, offer.Datetime[0].MaxDuration))
				stop = orders.Stop
			}
			agent.Exit(143, nil)
		})
		if job := cancel(s, offer); job.Status != document.Cancelled || *job.ExitCode != 143 {
			t.Errorf("got %s with %v, want it cancelled with the container's code", job.Status, job.ExitCode)
		}
	})
	t.Run("a document that curl labels as a form is still a document", func(t *testing.T) {
		s := mustServe(t)
		got := s.PostForm(s.Book(laterJob).Job, "status: CANCELLED")
		if got.Status != http.StatusOK || !strings.Contains(got.Body, "status: CANCELLED") {
			t.Errorf("got %+v, want the job as YAML", got)
		}
	})
}

func TestWaiting(t *testing.T) {
	testkit.Slow(t)
	s := mustServe(t)
	offer := s.Book(anyJob)
	wait := func(query string) document.Status {
		return apitest.Expect[document.Job](s.Caller, http.StatusOK, get, offer.Job+"?"+query, "").Status
	}
	began := time.Now()
	if got := wait("wait=1"); got != document.Pending || time.Since(began) < time.Second {
		t.Errorf("got %s after %v, want no change after a second", got, time.Since(began))
	}

	// The job starts only after the first two calls have answered, so they must not block.
	answers := make(chan document.Status)
	go func() {
		answers <- wait("WAIT=-1&PHASE=EXECUTING")
		answers <- wait("WAIT=-1&STEP=offered")
		answers <- wait("WAIT=-1&PHASE=QUEUED")
	}()
	got := []document.Status{<-answers, <-answers}
	s.core.Start(offer.Ident)
	got = append(got, <-answers)
	testkit.Equal(t, "statuses that the calls saw", got, []document.Status{document.Pending, document.Pending, document.Running})

	s.expectRefusal(http.StatusBadRequest, fault.Invalid, get, offer.Job+"?WAIT=soon", "")
}

func TestListing(t *testing.T) {
	s := mustServe(t)
	var all []string // The newest job comes first.
	var fourthCreated time.Time
	for i := range 7 {
		s.core.Clock.Advance(time.Second)
		all = slices.Insert(all, 0, s.Book(laterJob).Ident)
		if i == 3 {
			fourthCreated = s.core.Now()
		}
	}
	s.Do(post, "/jobs/"+all[1], "status: CANCELLED")
	s.Do(post, "/jobs/"+all[5], "status: CANCELLED")

	for query, want := range map[string][]string{
		"":                                       all,
		"limit=2":                                all,
		"LAST=3":                                 all[:3],
		"LAST=3&limit=2":                         all[:3],
		"AFTER=" + iso8601.Format(fourthCreated): all[:3],
		"PHASE=ABORTED&limit=1":                  {all[1], all[5]},
		"status=cancelled,failed&LAST=1":         {all[1]},
		"PHASE=QUEUED&PHASE=ABORTED&PHASE=HELD":  all,
		"PHASE=QUEUED&status=CANCELLED":          nil,
		"PHASE=ARCHIVED":                         nil,
	} {
		testkit.Equal(t, "/jobs?"+query, s.listJobs(query), want)
	}
	if page := apitest.Expect[document.JobList](s.Caller, http.StatusOK, get, "/jobs?limit=2", ""); len(page.Jobs) != 2 {
		t.Errorf("got a page of %d jobs, want 2", len(page.Jobs))
	}

	badQueries := []string{
		"LAST=0", "statu=FAILED", "limit=x", "PHASE=DONE", "status=QUEUED", "AFTER=yesterday",
		"page=%00", "limit=1&limit=2", "%zz",
	}
	for _, query := range badQueries {
		s.expectRefusal(http.StatusBadRequest, fault.Invalid, get, "/jobs?"+query, "")
	}
}
