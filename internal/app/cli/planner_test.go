package cli

import (
	"net/http"
	"os"
	"path"
	"strconv"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// testPlanner is a whole planner in the test's process. It runs no containers: a script plays the agent of each job.
type testPlanner struct {
	apitest.Caller
	core *coretest.Sandbox
}

func startPlanner(t testing.TB, config string) *testPlanner {
	site := servertest.NewWithFlows(t, servertest.FlowOptions{Config: config})
	return &testPlanner{Caller: site.Caller, core: site.Sandbox}
}

// planner starts a planner. Variables in its configuration file are replaced by their values.
func (s *session) planner(args []string) {
	config := ""
	if len(args) > 1 {
		config = os.Expand(s.script.ReadFile(args[1]), s.script.Getenv)
	}
	planner := startPlanner(s.t, config)
	s.planners = append(s.planners, planner)
	s.script.Setenv(args[0], planner.URL)
}

// testJob is a running job whose agent is played by a script.
type testJob struct {
	ident    string
	planner  *testPlanner
	agent    *coretest.Agent
	started  time.Time
	logBytes int64
	results  []document.Result
}

// agent has these forms:
//
//	agent start [TOKEN]     waits for a pending job on any planner, starts it, and sets $JOB to its ident
//	agent print TEXT        adds a line to the job's output
//	agent save ID TEXT      stores a result, whose ID starts with the name of a storage resource
//	agent exit CODE [WHY]   ends the job, perhaps with the code of a reason for its failure
//
// The token is needed to see the jobs of a planner that has sign-in.
func (s *session) agent(args []string) {
	switch verb := args[0]; verb {
	case "start":
		s.waitFor("there is a pending job", func() bool { return s.startPendingJob(args[1:]) })
		s.script.Setenv("JOB", s.job.ident)
	case "print":
		s.job.print(args[1] + "\n")
	case "save":
		s.job.save(args[1], args[2]+"\n")
	case "exit":
		s.job.exit(testkit.Must(strconv.Atoi(args[1])), args[2:])
	default:
		s.script.Fatalf("an agent cannot %s", verb)
	}
}

func (s *session) startPendingJob(token []string) bool {
	for _, planner := range s.planners {
		caller := planner.Caller
		if len(token) > 0 {
			caller.Authorization = "Bearer " + token[0]
		}
		pending := apitest.Expect[document.JobList](caller, http.StatusOK, http.MethodGet, "/jobs?status=PENDING", "")
		if len(pending.Jobs) > 0 {
			ident := pending.Jobs[0].Ident
			s.job = &testJob{ident: ident, planner: planner, agent: planner.core.Start(ident), started: time.Now()}
			return true
		}
	}
	return false
}

func (j *testJob) print(text string) {
	j.agent.Print(j.logBytes, text)
	j.logBytes += int64(len(text))
}

// save stores a result in the area of the user local, under the last part of its ID.
func (j *testJob) save(id, content string) {
	file := "/local/" + path.Base(id)
	j.planner.Put(file, content)
	href := j.planner.URL + document.VOSpaceRoot + "/files" + file
	j.results = append(j.results, document.Result{ID: id, Href: href, Size: int64(len(content))})
}

func (j *testJob) exit(code int, why []string) {
	outcome := &agentmsg.Outcome{
		Ended:    time.Now(),
		ExitCode: &code,
		Saved:    agentmsg.Saved{Files: len(j.results), First: j.results},
	}
	if len(why) > 0 {
		outcome.Failure = &document.Reason{Code: document.Code(why[0]), Text: "the script says " + why[0]}
	}

	report := agentmsg.Report{Claim: true, Started: j.started, Outcome: outcome}
	testkit.Must(j.planner.core.Report(j.planner.T.Context(), j.agent.Credentials, report))
	j.planner.core.MustReconcile(j.ident)
}
