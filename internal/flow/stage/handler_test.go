package stage_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// awaitPendingJob waits until the site has a job that is ready to start, and returns it.
func awaitPendingJob(t *testing.T, site *servertest.FlowSite, what string) document.Job {
	t.Helper()
	var pending []document.Job
	testkit.Eventually(t, what, func() bool {
		pending = apitest.Expect[document.JobList](site.Caller, http.StatusOK, http.MethodGet, "/jobs?status=PENDING", "").Jobs
		return len(pending) > 0
	})
	return pending[0]
}

func TestAChunkThatIsGivenUpLeavesItsPlaceToTheNext(t *testing.T) {
	testkit.Slow(t) // The stage pauses after each job that fails.
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	input := site.CreatePipe("a", "b")
	output := site.CreatePipe("c", "d")
	rule := fmt.Sprintf("input: %s\noutput: %s\nparallel: 1\n%s", input.Ident, output.Ident, testkit.Executable)
	apitest.Expect[flowdoc.Stage](site.Caller, http.StatusCreated, http.MethodPost, "/stages", rule)

	site.SendChunk(input, "bad", "1")
	for range 4 {
		job := awaitPendingJob(t, site, "the bad chunk has a job")
		site.Sandbox.Start(job.Ident).Exit(1, nil)
	}
	fifthJob := awaitPendingJob(t, site, "the bad chunk has its last job")

	site.SendChunk(input, "good", "2")
	site.ClosePipe(input)
	site.Drain(input)
	site.Sandbox.Start(fifthJob.Ident).Exit(1, nil)
	if job := awaitPendingJob(t, site, "the good chunk has a job"); job.Name == fifthJob.Name {
		t.Errorf("got a sixth job for %s", job.Name)
	}
}
