package scenario

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// shortTimeLimit is for jobs that are to reach their time limit. Even on a busy machine, it lets the probe do its first steps.
const shortTimeLimit = "PT5S"

// Jobs tests plain jobs, from planning to their end, mostly through the command line.
func Jobs(t *testing.T, p Planner) {
	runInParallel(t, p, map[string]func(*testing.T, Planner){
		"plan, accept, follow and list":           testPlanAcceptAndFollow,
		"a booked job waits for its instant":      testBookedStart,
		"run exits with the container's code":     testExitCode,
		"run explains an image that is not there": testMissingImage,
		"the time limit stops a job":              testTimeLimit,
		"cancel stops a running job":              testCancel,
		"Ctrl-C cancels the job":                  testInterrupt,
		"a NO is explained":                       testRefusal,
	})
}

func testPlanAcceptAndFollow(t *testing.T, p Planner) {
	// The name has an escape sequence that would clear a terminal.
	request := `name: "deep\e[2J field"` + "\n" + p.Request("say=one", "sleep=300ms", "say=two")
	offers := p.Execplan(t, "plan", "-").WithInput(request).Expect(0, "YES", "START", "PRICE", " USD")
	ident := FindIdent(offers)

	p.Execplan(t, "accept", ident).Expect(0, "Accepted")
	testkit.Equal(t, "the followed log", p.Execplan(t, "logs", "-f", ident).Expect(0), "one\ntwo\n")
	testkit.Equal(t, "the log by the job's URL", p.Execplan(t, "logs", p.URL+"/jobs/"+ident).Expect(0), "one\ntwo\n")

	p.Execplan(t, "status", ident).Expect(0, "COMPLETED", "pulling", `deep\x1b[2J field`)
	p.Execplan(t, "jobs", "--status", "completed").Expect(0, ident)
	p.Execplan(t, "status", ident, "-o", "yaml").Expect(0, "status: COMPLETED\n", "exitcode: 0\n")
	// A shell calls the hidden command __complete when the user presses Tab, here after "execplan status".
	p.Execplan(t, "__complete", "status", "").Expect(0, ident+"\tCOMPLETED")
	p.Execplan(t, "cancel", ident).Expect(1, "already ended")
}

func testBookedStart(t *testing.T, p Planner) {
	api := p.api(t)
	// The probe's step "now" prints the time.
	offer, start := BookAhead(api, p.Request("now"), p.Notice+3*time.Second)
	job := api.WaitForEnd(offer.Ident)
	ExpectCompleted(t, job)

	ran, err := time.Parse(time.RFC3339Nano, strings.TrimSpace(api.Logs(offer.Ident)))
	testkit.Check(t, err)
	if ran.Before(start) || job.Started.Before(start) {
		t.Errorf("booked for %v: the job started at %v, and its code ran at %v", start, job.Started, ran)
	}
}

func testExitCode(t *testing.T, p Planner) {
	// The probe's step "whoami" prints its user ID, group ID and working folder, as in "0:0 in /here".
	run := p.Execplan(t, "run", "-e", "BAND=r", "--workdir", "/here", p.Probe, "--", "env=BAND", "whoami", "exit=7")
	stdout := run.Expect(7, "Waiting", "Pulling", "Running", "FAILED", "exited with code 7")
	testkit.Equal(t, "the standard output, which is only for the job's output", stdout, "BAND=r\n0:0 in /here\n")
}

func testMissingImage(t *testing.T, p Planner) {
	stdout := p.Execplan(t, "run", "-o", "json", p.Probe+"-missing").Expect(exitNotRun, "not found")

	var job document.Job
	testkit.Check(t, json.Unmarshal([]byte(stdout), &job))
	ExpectEnd(t, job, document.Failed, document.BadImage, "")
}

func testTimeLimit(t *testing.T, p Planner) {
	run := p.Execplan(t, "run", "--duration", shortTimeLimit, p.Probe, "--", "polite", "sleep=1h")
	run.Expect(exitTimeLimit, "got terminated", "CANCELLED", "time limit of "+shortTimeLimit)
}

func testCancel(t *testing.T, p Planner) {
	api := p.api(t)
	offer := api.Book(p.Request("polite", "say=up", "sleep=1h"))
	api.WaitForLog(offer.Ident, "up")

	p.Execplan(t, "cancel", offer.Job).Expect(0, offer.Ident)
	ExpectEnd(t, api.WaitForEnd(offer.Ident), document.Cancelled, document.UserCancel, "")
	testkit.Equal(t, "the log", api.Logs(offer.Ident), "up\ngot terminated\n")
}

func testInterrupt(t *testing.T, p Planner) {
	run := p.Execplan(t, "run", p.Probe, "--", "polite", "say=it is up", "sleep=1h").Begin()
	run.AwaitOutput("it is up")

	testkit.Check(t, run.Process.Signal(os.Interrupt))
	run.Expect(exitInterrupted, "got terminated")
	job := p.api(t).Job(FindIdent(run.Err.String()))
	testkit.Equal(t, "the job's status", job.Status, document.Cancelled)
}

func testRefusal(t *testing.T, p Planner) {
	tooLarge := p.Request() + "resources: {compute: {mincores: 9999}}"
	p.Execplan(t, "plan", "-").WithInput(tooLarge).Expect(1, "NO\n", "resources.compute[0].spec.mincores", "It could run:")
	p.Execplan(t, "run", "--cores", "9999", p.Probe).Expect(exitNotRun, "--cores: 9999 cores")
	p.Execplan(t, "run", "--duration", "30M", p.Probe).Expect(exitNotRun, `--duration: "30M" could be minutes or months`)
}
