package coretest

import (
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// Agent lets a test play the agent of a job's task.
type Agent struct {
	// Credentials is what the agent sends with each call, to prove which task it belongs to.
	Credentials agentmsg.Credentials

	sandbox *Sandbox
	// report is all that the agent has reported so far. A real agent also sends the whole report in each call.
	report agentmsg.Report
}

// Start makes the default runner launch a job that is due. It then reports the start, as the job's agent would.
func (s *Sandbox) Start(ident string) *Agent {
	s.T.Helper()
	var tasks []runner.Task
	testkit.Eventually(s.T, "the job is launched", func() bool {
		s.MustReconcile(ident)
		tasks = s.Runner.TasksOf(ident)
		return len(tasks) > 0
	})
	return s.StartTask(tasks[0])
}

// StartTask reports the start of a task that has been launched, as its agent would.
func (s *Sandbox) StartTask(task runner.Task) *Agent {
	const agentID = "played" // A real agent makes up an ID for itself. Any text will do.
	agent := &Agent{
		Credentials: agentmsg.Credentials{Job: task.Job, Token: task.Token, Attempt: task.Attempt, Agent: agentID},
		sandbox:     s,
		report:      agentmsg.Report{Claim: true, Started: s.Now()},
	}
	agent.sendReport()
	return agent
}

// Print adds text to the job's output. offset is the number of bytes of output that come before the text.
func (a *Agent) Print(offset int64, text string) {
	t := a.sandbox.T
	testkit.Check(t, a.sandbox.AppendLog(t.Context(), a.Credentials, offset, []byte(text)))
}

// Exit reports the end of the container, and then reconciles the job.
// failure is the agent's own reason to fail the job. Pass nil if the exit code alone is to decide.
func (a *Agent) Exit(code int, failure *document.Reason) {
	a.report.Outcome = &agentmsg.Outcome{Ended: a.sandbox.Now(), ExitCode: &code, Failure: failure}
	a.sendReport()
	a.sandbox.MustReconcile(a.Credentials.Job)
}

func (a *Agent) sendReport() {
	testkit.Must(a.sandbox.Report(a.sandbox.T.Context(), a.Credentials, a.report))
}
