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
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// invokeID is the ID of the invoke in the workflow of parallelJobs.
const invokeID = 2

// parallelJobs returns a workflow that runs count jobs in a parfor, and collects their answers.
// extraKeys is added to the request of each job. If it is not empty, it must start with a comma.
func parallelJobs(count int, extraKeys string) string {
	return fmt.Sprintf(`
variables: {said: List}
steps:
- parfor: {max: %d}
  do:
    invoke: {job: {executable: {spec: {image: probe, version: 1.10, command: ["${_count}", "a ${'b; c'}"]}}%s}}
    output: said[_count]`, count, extraKeys)
}

// awaitPendingJobs waits until exactly count jobs are pending, and returns them.
func awaitPendingJobs(site *servertest.FlowSite, count int) []document.Job {
	site.T.Helper()
	var jobs []document.Job
	testkit.Eventually(site.T, fmt.Sprint(count, " jobs are pending"), func() bool {
		jobs = apitest.Expect[document.JobList](site.Caller, http.StatusOK, http.MethodGet, "/jobs?status=PENDING", "").Jobs
		return len(jobs) == count
	})
	return jobs
}

// finishJob acts as a job's agent. The job prints the first word of its command, and exits.
func finishJob(site *servertest.FlowSite, job document.Job, exitCode int) {
	agent := site.Sandbox.Start(job.Ident)
	agent.Print(0, job.Executable.Spec.Command[0]+"\n")
	agent.Exit(exitCode, nil)
}

func countJobs(site *servertest.FlowSite) int {
	list := apitest.Expect[document.JobList](site.Caller, http.StatusOK, http.MethodGet, "/jobs", "")
	return len(list.Jobs)
}

func TestJobsWaitForRoomInTheQuotaAndNotForTheirHour(t *testing.T) {
	for _, limit := range []string{"cores", "waiting"} {
		t.Run(limit, func(t *testing.T) {
			servertest.InBothHomes(t, func(t *testing.T, options servertest.FlowOptions) {
				options.Config = "policy: [{" + limit + ": 2}]"
				checkFourJobsRunInPairs(t, newSite(t, options))
			})
		})
	}
}

func checkFourJobsRunInPairs(t *testing.T, site *servertest.FlowSite) {
	started := site.WaitForWorkflow(site.StartWorkflow(parallelJobs(4, "")), "has all under way", func(latest flowdoc.Workflow) bool {
		return latest.Activities[invokeID].Running == 4
	})

	for range 2 {
		for _, job := range awaitPendingJobs(site, 2) {
			start := job.Datetime[0].Start.Start
			if time.Until(start) > 2*time.Second {
				t.Errorf("got a job that is booked for %v, want it to start now", start)
			}
			testkit.Equal(t, "the job's version", job.Executable.Spec.Version, "1.10")
			testkit.Equal(t, "the job's argument", job.Executable.Spec.Command[1], "a b; c")
			finishJob(site, job, 0)
		}
	}

	completed := site.WaitForWorkflowStatus(started, document.Completed)
	testkit.Equal(t, "the variables", variablesOf(completed), `{"said":[0,1,2,3]}`)
	testkit.Equal(t, "the number of jobs", countJobs(site), 4)
}

func TestCancellingStopsItsJobsAndResumingRunsOnlyThose(t *testing.T) {
	servertest.InBothHomes(t, func(t *testing.T, options servertest.FlowOptions) {
		site := newSite(t, options)

		// One of three jobs completes, and then the workflow is cancelled.
		started := site.StartWorkflow(parallelJobs(3, ""))
		jobs := awaitPendingJobs(site, 3)
		finishJob(site, jobs[0], 0)
		cancelled := site.WaitForWorkflowStatus(site.SetWorkflowStatus(started, document.Cancelled), document.Cancelled)
		for _, job := range jobs[1:] {
			testkit.Equal(t, "the status of an unfinished job", site.Job(job.Ident).Status, document.Cancelled)
		}
		testkit.Equal(t, "the running steps", cancelled.Activities[invokeID].Running, 0)

		// Resuming runs the other two. One of them fails, and the other is left to end.
		resumed := site.SetWorkflowStatus(cancelled, document.Running)
		jobs = awaitPendingJobs(site, 2)
		finishJob(site, jobs[0], 3)
		resumed = site.WaitForWorkflow(resumed, "has a failed step", func(latest flowdoc.Workflow) bool {
			return latest.Activities[invokeID].Failed == 1
		})
		finishJob(site, jobs[1], 0)
		failed := site.WaitForWorkflowStatus(resumed, document.Failed)
		checkContains(t, "the error", failed.Error.Text, "exited with code 3")
		testkit.Equal(t, "the job that is shown", failed.Activities[invokeID].Job, jobs[0].Href)

		// Resuming again runs only the job that failed.
		resumed = site.SetWorkflowStatus(failed, document.Running)
		finishJob(site, awaitPendingJobs(site, 1)[0], 0)
		completed := site.WaitForWorkflowStatus(resumed, document.Completed)
		testkit.Equal(t, "the variables", variablesOf(completed), `{"said":[0,1,2]}`)
		testkit.Equal(t, "the number of jobs", countJobs(site), 6)

		deleted := site.StartWorkflow(parallelJobs(1, ""))
		job := awaitPendingJobs(site, 1)[0]
		site.Do(http.MethodDelete, deleted.Href, "")
		testkit.Eventually(t, "a deleted workflow's job is cancelled", func() bool {
			return site.Job(job.Ident).Status == document.Cancelled && site.CountItems("workflow/"+deleted.Ident) == 0
		})
	})
}

func TestAJobThatCanNeverRunFailsItsStep(t *testing.T) {
	t.Parallel()
	site := newSite(t, servertest.FlowOptions{Config: "policy: [{cores: 2}]"})
	cases := map[string]string{
		"3":              "the answer is NO: resources.compute[0].spec.mincores: your limit is 2 cores",
		"'${str(None)}'": `as it was filled in: resources.compute[0].mincores: "None" is not a number`,
	}
	for cores, want := range cases {
		failed := runToEnd(site, parallelJobs(1, ", resources: {compute: {mincores: "+cores+"}}"), document.Failed)
		checkContains(t, "mincores: "+cores, failed.Error.Text, want)
	}
}

func TestAUserHasSoManyWorkflowsAtOneTime(t *testing.T) {
	t.Parallel()
	site := newSite(t, servertest.FlowOptions{})
	receiver := apitest.NewReceiver(t)
	receiver.SetHandler(apitest.RespondWith(http.StatusServiceUnavailable))
	text := "steps: {invoke: {url: '" + receiver.URL + "'}}"

	var waiting flowdoc.Workflow
	for range workflow.MaxRunning {
		waiting = site.StartWorkflow(text)
	}
	apitest.Expect[document.Problem](site.Caller, http.StatusForbidden, http.MethodPost, "/workflows", text)

	// Cancelling one workflow makes room for another.
	waiting = site.WaitForWorkflow(waiting, "says why it waits", func(latest flowdoc.Workflow) bool {
		return strings.Contains(latest.Activities[1].Note, "503")
	})
	site.WaitForWorkflowStatus(site.SetWorkflowStatus(waiting, document.Cancelled), document.Cancelled)
	newest := site.StartWorkflow(text)
	receiver.SetHandler(nil)
	site.WaitForWorkflowStatus(newest, document.Completed)

	firstPage := apitest.Expect[flowdoc.WorkflowList](site.Caller, http.StatusOK, http.MethodGet, "/workflows?limit=20", "")
	secondPage := apitest.Expect[flowdoc.WorkflowList](site.Caller, http.StatusOK, http.MethodGet, firstPage.Next, "")
	testkit.Equal(t, "the length of the first page", len(firstPage.Workflows), 20)
	testkit.Equal(t, "the first workflow in the list", firstPage.Workflows[0].Ident, newest.Ident)
	testkit.Equal(t, "the length of the second page", len(secondPage.Workflows), 1)
}

func TestAJobRunsOnAnUpstream(t *testing.T) {
	t.Parallel()
	upstream := newSite(t, servertest.FlowOptions{})
	site := newSite(t, servertest.FlowOptions{Config: "federation: {upstreams: '" + upstream.URL + "'}", Adjust: servertest.NoPools})

	started := site.StartWorkflow(parallelJobs(1, ""))
	finishJob(upstream, awaitPendingJobs(upstream, 1)[0], 0)
	completed := site.WaitForWorkflowStatus(started, document.Completed)
	testkit.Equal(t, "the variables", variablesOf(completed), `{"said":[0]}`)
}

// toolDescription has one honest operation, and three that each try to reach files which they were not given.
const toolDescription = `
operations:
  measure:
    input: {image: DataHandler, catalogue: VOTable, sigma: 1.5}
    job: {executable: {spec: {image: tool, command: ["${image}", "${catalogue}", "-s=${sigma}"]}}}
  byExpression:
    job: {executable: {spec: {image: tool, command: ['${file("~/")}']}}}
  byDefault:
    input: {image: {type: DataHandler, value: ~/a plate.fits}}
    job: {executable: {spec: {image: tool, command: ["${image}"]}}}
  byStorage:
    job: {executable: {spec: {image: tool}}, resources: {storage: {type: persistent-storage, spec: {path: /local}}}}`

// invokingTool returns a workflow that makes a table t, and then invokes an operation of the tool on line 4.
func invokingTool(operation, inputs string) string {
	return fmt.Sprintf(`variables: {t: VOTable}
steps:
- script: t = table([{'a':1}])
- invoke: {identifier: 'ivo://execplan.local/tool', operation: %s, input: {%s}}`, operation, inputs)
}

func TestAToolGetsWhatItIsGivenAndNoMore(t *testing.T) {
	t.Parallel()
	descriptionURL := servertest.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, toolDescription)
	})
	site := newSite(t, servertest.FlowOptions{Config: registryWith("tool", flowdoc.ToolStandard, descriptionURL)})
	site.Put("/local/a plate.fits", "pixels")

	started := site.StartWorkflow(invokingTool("measure", "image: ~/a plate.fits, catalogue: '${t}'"))
	job := awaitPendingJobs(site, 1)[0]
	wantCommand := []string{"/inputs/1/a plate.fits", "/inputs/2/table.vot", "-s=1.5"}
	testkit.Equal(t, "the job's command", job.Executable.Spec.Command, wantCommand)
	copyPath := job.Resources.Storage[1].Spec.Path
	table, _ := site.ReadFile(copyPath)
	checkContains(t, "the copy of the table", table, "<TD>1</TD>")

	finishJob(site, job, 0)
	site.WaitForWorkflowStatus(started, document.Completed)
	if _, found := site.ReadFile(copyPath); found {
		t.Error("the copy of the table is still there")
	}

	failures := []struct{ operation, inputs, want string }{
		{operation: "byStorage", want: "files of yours"},
		{operation: "byExpression", want: "files of yours"},
		{operation: "byDefault", want: "files of yours"},
		{operation: "mesure", want: `nearest known name is "measure"`},
		{operation: "measure", want: "input image: it is missing"},
		{operation: "measure", inputs: "plate: x", want: "it takes image, catalogue, sigma"},
	}
	for _, test := range failures {
		failed := runToEnd(site, invokingTool(test.operation, test.inputs), document.Failed)
		checkError(t, test.operation+" "+test.inputs, failed, 4, test.want)
	}
}
