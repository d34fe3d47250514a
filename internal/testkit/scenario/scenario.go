// Package scenario tests a running planner from outside, with the command line and real
// containers. It knows nothing of the planner's home, so every home can be held to it.
package scenario

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// Planner is the planner under test. It must have room for four jobs of the default size.
type Planner struct {
	URL string
	// Probe is the reference of testkit's probe image, in a registry that the planner can reach.
	Probe string
	// Notice is how far ahead a start must be.
	Notice time.Duration
	// Anonymous says that it has sign-in, and also serves those who do not use it.
	Anonymous bool
}

// Request returns a request to run the probe with these steps.
func (p Planner) Request(steps ...string) string {
	return fmt.Sprintf("executable: {type: oci-container, spec: {image: %q, command: %s}}\n", p.Probe, testkit.Must(json.Marshal(steps)))
}

// Execplan prepares a command that calls the planner.
func (p Planner) Execplan(t testing.TB, args ...string) *containertest.Command {
	c := containertest.Execplan(t, args...)
	c.Env = append(c.Env, "EXECPLAN_PLANNER="+p.URL)
	return c
}

func (p Planner) caller(t testing.TB) apitest.Caller { return apitest.Caller{T: t, URL: p.URL} }

// Run runs the suite.
func Run(t *testing.T, p Planner) {
	inParallel(t, p, map[string]func(*testing.T, Planner){
		"plan, accept, follow and list":           wholeConversation,
		"a booked job waits for its instant":      booked,
		"run exits with the container's code":     failing,
		"run explains an image that is not there": badImage,
		"the time limit stops a job":              timeLimit,
		"cancel stops a running job":              cancel,
		"Ctrl-C cancels the job":                  interrupt,
		"a NO is explained":                       refusal,
	})
}

func inParallel(t *testing.T, p Planner, tests map[string]func(*testing.T, Planner)) {
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, p)
		})
	}
}

var identPattern = regexp.MustCompile(`\b[a-z2-7]{26}\b`)

func wholeConversation(t *testing.T, p Planner) {
	plan := p.Execplan(t, "plan", "-")
	plan.Stdin = strings.NewReader("name: \"deep\\e[2J field\"\n" + p.Request("say=one", "sleep=300ms", "say=two"))
	ident := identPattern.FindString(plan.Expect(0, "YES", "START", "PRICE", " USD"))

	p.Execplan(t, "accept", ident).Expect(0, "Accepted")
	for _, args := range [][]string{{"logs", "-f", ident}, {"logs", p.URL + "/jobs/" + ident}} {
		if got := p.Execplan(t, args...).Expect(0); got != "one\ntwo\n" {
			t.Errorf("%v: got %q", args, got)
		}
	}
	p.Execplan(t, "status", ident).Expect(0, "COMPLETED", "pulling", `deep\x1b[2J field`)
	p.Execplan(t, "jobs", "--status", "completed").Expect(0, ident)
	p.Execplan(t, "status", ident, "-o", "yaml").Expect(0, "status: COMPLETED\n", "exitcode: 0\n")
	p.Execplan(t, "__complete", "status", "").Expect(0, ident+"\tCOMPLETED")
	p.Execplan(t, "cancel", ident).Expect(1, "already ended")
}

func booked(t *testing.T, p Planner) {
	start, c := time.Now().Add(p.Notice+3*time.Second).Truncate(time.Second), p.caller(t)
	o := c.Book(p.Request("now") + "datetime: {start: " + iso8601.Format(start) + "}")
	j := c.Ended(o.Ident)
	ran, err := time.Parse(time.RFC3339Nano, strings.TrimSpace(c.Logs(o.Ident)))
	if err != nil || j.Status != document.Completed || ran.Before(start) || j.Started.Before(start) {
		t.Errorf("booked for %v: got %s (%+v), and code that ran at %v (%v)", start, j.Status, j.Reason, ran, err)
	}
}

func failing(t *testing.T, p Planner) {
	run := p.Execplan(t, "run", "-e", "BAND=r", "--workdir", "/here", p.Probe, "--", "env=BAND", "whoami", "exit=7")
	if got := run.Expect(7, "Waiting", "Pulling", "Running", "FAILED", "exited with code 7"); got != "BAND=r\n0:0 in /here\n" {
		t.Errorf("got %q, want only the job's output on standard output", got)
	}
}

func badImage(t *testing.T, p Planner) {
	var j document.Job
	testkit.Check(t, json.Unmarshal([]byte(p.Execplan(t, "run", "-o", "json", p.Probe+"-missing").Expect(125, "not found")), &j))
	if j.Status != document.Failed || j.Reason.Code != document.BadImage {
		t.Errorf("got %s (%+v)", j.Status, j.Reason)
	}
}

func timeLimit(t *testing.T, p Planner) {
	p.Execplan(t, "run", "--duration", "2s", p.Probe, "--", "polite", "sleep=1h").Expect(124, "got terminated", "CANCELLED", "time limit of PT2S")
}

func cancel(t *testing.T, p Planner) {
	c := p.caller(t)
	o := c.Book(p.Request("polite", "say=up", "sleep=1h"))
	c.AwaitLog(o.Ident, "up")
	p.Execplan(t, "cancel", o.Job).Expect(0, o.Ident)
	if j := c.Ended(o.Ident); j.Status != document.Cancelled || j.Reason.Code != document.UserCancel || c.Logs(o.Ident) != "up\ngot terminated\n" {
		t.Errorf("got %s (%+v) with %q", j.Status, j.Reason, c.Logs(o.Ident))
	}
}

func interrupt(t *testing.T, p Planner) {
	run := p.Execplan(t, "run", p.Probe, "--", "polite", "say=it is up", "sleep=1h").Begin()
	run.AwaitOutput("it is up")
	testkit.Check(t, run.Process.Signal(os.Interrupt))
	run.Expect(130, "got terminated")
	if j := p.caller(t).Job(identPattern.FindString(run.Err.String())); j.Status != document.Cancelled {
		t.Errorf("got %s, want the job cancelled", j.Status)
	}
}

func refusal(t *testing.T, p Planner) {
	plan := p.Execplan(t, "plan", "-")
	plan.Stdin = strings.NewReader(p.Request() + "resources: {compute: {mincores: 9999}}")
	plan.Expect(1, "NO\n", "resources.compute[0].spec.mincores", "It could run:")
	p.Execplan(t, "run", "--cores", "9999", p.Probe).Expect(125, "--cores: 9999 cores")
	p.Execplan(t, "run", "--duration", "30M", p.Probe).Expect(125, `--duration: "30M" could be minutes or months`)
}
