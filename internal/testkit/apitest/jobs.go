package apitest

import (
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// Plan sends a request, and returns the planner's response.
func (c Caller) Plan(request string) document.Response {
	c.T.Helper()
	return Expect[document.Response](c, http.StatusOK, http.MethodPost, "/request", request)
}

// Offer returns the first offer for a request. It ends the test if there is no offer.
func (c Caller) Offer(request string) document.Offer {
	c.T.Helper()
	response := c.Plan(request)
	if len(response.Offers) == 0 {
		c.T.Fatalf("request:\n%s\ngot %+v, want an offer", request, response)
	}
	return response.Offers[0]
}

// Book accepts the first offer for a request.
func (c Caller) Book(request string) document.Offer {
	c.T.Helper()
	offer := c.Offer(request)
	return Expect[document.Offer](c, http.StatusOK, http.MethodPost, offer.Href, "status: ACCEPTED")
}

// Job reads a job.
func (c Caller) Job(ident string) document.Job {
	c.T.Helper()
	return Expect[document.Job](c, http.StatusOK, http.MethodGet, "/jobs/"+ident, "")
}

// WaitForEnd waits for a job to end, and returns the job.
func (c Caller) WaitForEnd(ident string) document.Job {
	c.T.Helper()
	var job document.Job
	testkit.Eventually(c.T, "job "+ident+" ends", func() bool {
		// WAIT makes the planner hold its reply for up to that many seconds, until the job changes.
		job = Expect[document.Job](c, http.StatusOK, http.MethodGet, "/jobs/"+ident+"?WAIT=5", "")
		return job.Status.Ended()
	})
	return job
}

// Logs reads a job's output so far.
func (c Caller) Logs(ident string) string {
	c.T.Helper()
	return c.Do(http.MethodGet, "/jobs/"+ident+"/logs", "").Body
}

// WaitForLog waits until a job has printed text.
func (c Caller) WaitForLog(ident, text string) {
	c.T.Helper()
	testkit.Eventually(c.T, "job "+ident+" prints "+text, func() bool {
		// The job is read before its log, so that the log is complete if the job has ended.
		job := c.Job(ident)
		printed := strings.Contains(c.Logs(ident), text)
		if !printed && job.Status.Ended() {
			c.T.Fatalf("the job ended %s (%+v) without printing %q: %q", job.Status, job.Reason, text, c.Logs(ident))
		}
		return printed
	})
}
