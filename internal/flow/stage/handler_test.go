package stage_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/flowtest"
)

func TestAChunkThatIsGivenUpLeavesItsPlaceToTheNext(t *testing.T) {
	s := flowtest.New(t, flowtest.Options{})
	in, out := s.Pipe("a", "b"), s.Pipe("c", "d")
	rule := fmt.Sprintf("input: %s\noutput: %s\nparallel: 1\n%s", in.Ident, out.Ident, testkit.Executable)
	apitest.Expect[flowdoc.Stage](s.Caller, http.StatusCreated, http.MethodPost, "/stages", rule)
	next := func(what string) (j document.Job) {
		testkit.Eventually(t, what, func() bool {
			jobs := apitest.Expect[document.JobList](s.Caller, http.StatusOK, http.MethodGet, "/jobs?status=PENDING", "").Jobs
			if len(jobs) > 0 {
				j = jobs[0]
			}
			return len(jobs) > 0
		})
		return j
	}

	s.Send(in, "bad", "1")
	for range 4 {
		s.Box.Start(next("the bad chunk has a job").Ident).Exit(1, nil)
	}
	last := next("it has its last")
	s.Send(in, "good", "2")
	s.Close(in)
	s.Drain(in)
	s.Box.Start(last.Ident).Exit(1, nil)
	if j := next("the good chunk has a job"); j.Name == last.Name {
		t.Errorf("got a sixth job for %s", j.Name)
	}
}
