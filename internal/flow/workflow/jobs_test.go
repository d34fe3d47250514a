package workflow_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/flow/workflow"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/flowtest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

func fanOut(turns int, more string) string {
	return fmt.Sprintf(`
variables: {said: List}
steps:
- parfor: {max: %d}
  do:
    invoke: {job: {executable: {spec: {image: probe, version: 1.10, command: ["${_count}", "a ${'b; c'}"]}}%s}}
    output: said[_count]`, turns, more)
}

// pending waits until so many jobs are, and returns them.
func pending(s *flowtest.Site, count int) (jobs []document.Job) {
	s.T.Helper()
	testkit.Eventually(s.T, fmt.Sprint(count, " jobs are pending"), func() bool {
		jobs = apitest.Expect[document.JobList](s.Caller, http.StatusOK, http.MethodGet, "/jobs?status=PENDING", "").Jobs
		return len(jobs) == count
	})
	return jobs
}

// finish has a job print its first argument, and exit.
func finish(s *flowtest.Site, j document.Job, code int) {
	agent := s.Box.Start(j.Ident)
	agent.Print(0, j.Executable.Spec.Command[0]+"\n")
	agent.Exit(code, nil)
}

func jobCount(s *flowtest.Site) int {
	return len(apitest.Expect[document.JobList](s.Caller, http.StatusOK, http.MethodGet, "/jobs", "").Jobs)
}

func TestJobsWaitForRoomInTheQuotaAndNotForTheirHour(t *testing.T) {
	for name, limit := range map[string]string{"cores": "cores: 2", "waiting": "waiting: 2"} {
		t.Run(name, func(t *testing.T) {
			flowtest.Homes(t, func(t *testing.T, o flowtest.Options) {
				o.Config = "policy: [{" + limit + "}]"
				s := flowtest.New(t, o)
				w := s.Until(s.Start(fanOut(4, "")), "has all under way", func(w flowdoc.Workflow) bool { return w.Activities[2].Running == 4 })
				for range 2 {
					for _, j := range pending(s, 2) {
						if spec := j.Executable.Spec; j.Datetime[0].Start.Start.After(time.Now().Add(2*time.Second)) || spec.Version != "1.10" || spec.Command[1] != "a b; c" {
							t.Errorf("got %+v at %v", spec, j.Datetime)
						}
						finish(s, j, 0)
					}
				}
				if w = s.Finish(w, document.Completed); variables(w) != `{"said":[0,1,2,3]}` || jobCount(s) != 4 {
					t.Errorf("got %s from %d jobs", variables(w), jobCount(s))
				}
			})
		})
	}
}

func TestCancellingStopsItsJobsAndResumingRunsOnlyThose(t *testing.T) {
	flowtest.Homes(t, func(t *testing.T, o flowtest.Options) {
		s := flowtest.New(t, o)
		w := s.Start(fanOut(3, ""))
		jobs := pending(s, 3)
		finish(s, jobs[0], 0)
		w = s.Finish(s.Steer(w, document.Cancelled), document.Cancelled)
		if a, b := s.Job(jobs[1].Ident), s.Job(jobs[2].Ident); a.Status != document.Cancelled || b.Status != document.Cancelled || w.Activities[2].Running != 0 {
			t.Errorf("got %s and %s, with %+v", a.Status, b.Status, w.Activities[2])
		}

		w, jobs = s.Steer(w, document.Running), pending(s, 2)
		finish(s, jobs[0], 3)
		w = s.Until(w, "has a failed step", func(w flowdoc.Workflow) bool { return w.Activities[2].Failed == 1 })
		finish(s, jobs[1], 0) // which was left to end
		if w = s.Finish(w, document.Failed); !strings.Contains(w.Error.Text, "exited with code 3") || w.Activities[2].Job != jobs[0].Href {
			t.Errorf("got %v, with %+v", w.Error, w.Activities[2])
		}
		w = s.Steer(w, document.Running)
		finish(s, pending(s, 1)[0], 0)
		if w = s.Finish(w, document.Completed); variables(w) != `{"said":[0,1,2]}` || jobCount(s) != 6 {
			t.Errorf("got %s from %d jobs", variables(w), jobCount(s))
		}

		w = s.Start(fanOut(1, ""))
		j := pending(s, 1)[0]
		s.Do(http.MethodDelete, w.Href, "")
		testkit.Eventually(t, "a deleted workflow's job is cancelled", func() bool { return s.Job(j.Ident).Status == document.Cancelled && s.Items("workflow/"+w.Ident) == 0 })
	})
}

func TestAJobThatCanNeverRunFailsItsStep(t *testing.T) {
	t.Parallel()
	s := flowtest.New(t, flowtest.Options{Config: "policy: [{cores: 2}]"})
	for cores, want := range map[string]string{"3": "the answer is NO: resources.compute[0].spec.mincores: your limit is 2 cores", "'${str(None)}'": `as it was filled in: resources.compute[0].mincores: "None" is not a number`} {
		if w := s.Finish(s.Start(fanOut(1, ", resources: {compute: {mincores: "+cores+"}}")), document.Failed); !strings.Contains(w.Error.Text, want) {
			t.Errorf("%s: got %v", cores, w.Error)
		}
	}
}

func TestAUserHasSoManyWorkflowsAtOneTime(t *testing.T) {
	t.Parallel()
	s, r := flowtest.New(t, flowtest.Options{}), apitest.NewReceiver(t)
	r.Misbehave(apitest.Answering(http.StatusServiceUnavailable))
	text := "steps: {invoke: {url: '" + r.URL + "'}}"
	var w flowdoc.Workflow
	for range workflow.MaxRunning {
		w = s.Start(text)
	}
	apitest.Expect[document.Problem](s.Caller, http.StatusForbidden, http.MethodPost, "/workflows", text)
	w = s.Until(w, "says why it waits", func(w flowdoc.Workflow) bool { return strings.Contains(w.Activities[1].Note, "503") })
	s.Finish(s.Steer(w, document.Cancelled), document.Cancelled)
	last := s.Start(text)
	r.Misbehave(nil)
	s.Finish(last, document.Completed)

	page := apitest.Expect[flowdoc.WorkflowList](s.Caller, http.StatusOK, http.MethodGet, "/workflows?limit=20", "")
	if rest := apitest.Expect[flowdoc.WorkflowList](s.Caller, http.StatusOK, http.MethodGet, page.Next, ""); len(page.Workflows) != 20 || page.Workflows[0].Ident != last.Ident || len(rest.Workflows) != 1 {
		t.Errorf("got %d, and then %d", len(page.Workflows), len(rest.Workflows))
	}
}

func TestAJobRunsOnAnUpstream(t *testing.T) {
	t.Parallel()
	upstream := flowtest.New(t, flowtest.Options{})
	s := flowtest.New(t, flowtest.Options{Config: "federation: {upstreams: '" + upstream.URL + "'}", Adjust: servertest.NoPools})
	w := s.Start(fanOut(1, ""))
	finish(upstream, pending(upstream, 1)[0], 0)
	if w = s.Finish(w, document.Completed); variables(w) != `{"said":[0]}` {
		t.Errorf("got %s", variables(w))
	}
}

func TestAToolGetsWhatItIsGivenAndNoMore(t *testing.T) {
	t.Parallel()
	tool := servertest.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `
operations:
  measure:
    input: {image: DataHandler, catalogue: VOTable, sigma: 1.5}
    job: {executable: {spec: {image: tool, command: ["${image}", "${catalogue}", "-s=${sigma}"]}}}
  peek:
    job: {executable: {spec: {image: tool, command: ['${file("~/")}']}}}
  presume:
    input: {image: {type: DataHandler, value: ~/a plate.fits}}
    job: {executable: {spec: {image: tool, command: ["${image}"]}}}
  pry:
    job: {executable: {spec: {image: tool}}, resources: {storage: {type: persistent-storage, spec: {path: /local}}}}`)
	})
	s := flowtest.New(t, flowtest.Options{Config: "registry: {resources: {key: tool, title: A tool, standard: '" + flowdoc.ToolStandard + "', url: '" + tool + "'}}"})
	s.Put("/local/a plate.fits", "pixels")
	invoke := func(operation, inputs string) flowdoc.Workflow {
		return s.Start("variables: {t: VOTable}\nsteps:\n- script: t = table([{'a':1}])\n- invoke: {identifier: 'ivo://execplan.local/tool', operation: " + operation + ", input: {" + inputs + "}}")
	}
	w := invoke("measure", "image: ~/a plate.fits, catalogue: '${t}'")
	j := pending(s, 1)[0]
	table, _ := s.File(j.Resources.Storage[1].Spec.Path)
	if got := fmt.Sprintf("%q", j.Executable.Spec.Command); got != `["/inputs/1/a plate.fits" "/inputs/2/table.vot" "-s=1.5"]` || !strings.Contains(table, "<TD>1</TD>") {
		t.Errorf("got %s, and the table %s", got, table)
	}
	finish(s, j, 0)
	s.Finish(w, document.Completed)
	if _, left := s.File(j.Resources.Storage[1].Spec.Path); left {
		t.Error("the copy of the table is still there")
	}
	for call, want := range map[[2]string]string{
		{"pry", ""}: "files of yours", {"peek", ""}: "files of yours", {"presume", ""}: "files of yours",
		{"mesure", ""}: `nearest known name is "measure"`, {"measure", ""}: "input image: it is missing", {"measure", "plate: x"}: "it takes image, catalogue, sigma",
	} {
		if w := s.Finish(invoke(call[0], call[1]), document.Failed); !strings.Contains(w.Error.Text, want) || w.Error.Line != 4 {
			t.Errorf("%s: got %v", call, w.Error)
		}
	}
}
