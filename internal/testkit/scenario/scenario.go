// Package scenario holds tests that use a running planner from outside: through its API, the command line and a browser,
// with real containers. They do not know where the planner runs, so both the local server and the AWS stack must pass them.
package scenario

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// These are exit codes of "execplan run". They are used when it has no exit code of the container to pass on.
const (
	exitTimeLimit   = 124
	exitNotRun      = 125
	exitInterrupted = 130
)

// slowPollInterval is an extra pause between the calls of a long wait.
// The same scenarios run against the stack on the AWS emulator, which faster polling would overload.
const slowPollInterval = 200 * time.Millisecond

var (
	// identPattern matches an ident, which is 26 characters of base32 in lower case.
	identPattern   = regexp.MustCompile(`\b[a-z2-7]{26}\b`)
	triggerPattern = regexp.MustCompile(`http\S+/triggers/\S+`)
)

// Planner is the planner under test. It must have room for four jobs of the default size.
type Planner struct {
	URL string
	// Probe is the reference of the image of testkit/probe, in a registry that the planner can reach.
	Probe string
	// Notice is how far in the future a requested start must be, at the least, for this planner to offer it.
	Notice time.Duration
	// Anonymous says that the planner has sign-in, but also serves callers who are not signed in.
	Anonymous bool
}

// Request returns a request to run the probe with these steps. It is YAML, so a caller can append more top-level keys.
// The table "verbs" in testkit/probe lists the steps. For example, "say=up" prints a line, "put=/a:text" writes a file,
// and "polite" makes the probe print "got terminated" and exit with 0 when it is asked to stop.
func (p Planner) Request(steps ...string) string {
	command := testkit.Must(json.Marshal(steps))
	return fmt.Sprintf("executable: {type: oci-container, spec: {image: %q, command: %s}}\n", p.Probe, command)
}

// Execplan prepares a command that calls the planner.
func (p Planner) Execplan(t testing.TB, args ...string) *containertest.Command {
	return containertest.Execplan(t, args...).WithEnv("EXECPLAN_PLANNER=" + p.URL)
}

// api returns a client of the planner's API that is not signed in.
func (p Planner) api(t testing.TB) apitest.Caller {
	return apitest.Caller{T: t, URL: p.URL}
}

// StartAt returns the part of a request that asks for one exact start.
func StartAt(start time.Time) string {
	return "datetime: {start: " + iso8601.Format(start) + "}\n"
}

// BookAhead books a request to start at now + notice, on a whole second. It returns the offer and that start.
// On a busy machine, the calls may be so slow that the start is then too near to book. BookAhead then tries again with twice the notice.
func BookAhead(api apitest.Caller, request string, notice time.Duration) (document.Offer, time.Time) {
	api.T.Helper()
	for ; ; notice *= 2 {
		start := time.Now().Add(notice).Truncate(time.Second)
		offer, failure := tryToBook(api, request+StartAt(start))
		if failure == "" {
			return offer, start
		}

		wasSlow := time.Until(start) < notice/2
		if !wasSlow || notice > testkit.WaitTimeout {
			api.T.Fatalf("booking for %v, with %v of notice: %s", start, notice, failure)
		}
	}
}

// tryToBook accepts the first offer for a request. If it cannot, it returns what the planner said.
func tryToBook(api apitest.Caller, request string) (offer document.Offer, failure string) {
	api.T.Helper()
	response := api.Plan(request)
	if len(response.Offers) == 0 {
		return document.Offer{}, fmt.Sprintf("got no offer: %+v", response.Reasons)
	}

	reply := api.Do(http.MethodPost, response.Offers[0].Href, "status: ACCEPTED", "Accept", "application/json")
	if reply.Status != http.StatusOK {
		return document.Offer{}, fmt.Sprintf("the accept got %d %s", reply.Status, reply.Body)
	}
	testkit.Check(api.T, json.Unmarshal([]byte(reply.Body), &offer))
	return offer, ""
}

// RunJob books the first offer for a request, and returns the job once it has ended.
func RunJob(api apitest.Caller, request string) document.Job {
	api.T.Helper()
	offer := api.Book(request)
	return api.WaitForEnd(offer.Ident)
}

// Cancel asks the planner to cancel the job of an accepted offer. It does not wait for the job to end.
func Cancel(api apitest.Caller, offer document.Offer) {
	api.T.Helper()
	api.Do(http.MethodPost, offer.Job, "status: CANCELLED")
}

// ExpectCompleted ends the test unless a job has completed.
func ExpectCompleted(t testing.TB, job document.Job) {
	t.Helper()
	if job.Status != document.Completed {
		t.Fatalf("job %s is %s (%+v), want COMPLETED", job.Ident, job.Status, job.Reason)
	}
}

// ExpectEnd checks a job's status and the code of its reason, and that the reason's text contains text.
func ExpectEnd(t testing.TB, job document.Job, status document.Status, code document.Code, text string) {
	t.Helper()
	reason := job.Reason
	if job.Status != status || reason == nil || reason.Code != code || !strings.Contains(reason.Text, text) {
		t.Errorf("job %s is %s (%+v), want %s with %s and %q", job.Ident, job.Status, reason, status, code, text)
	}
}

// ExpectContains checks that got contains each of the parts. The argument what is a label for the failure message.
func ExpectContains(t testing.TB, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s does not contain %q:\n%.4000s", what, part, got)
		}
	}
}

// FindIdent returns the first identifier of an offer, a job, a pipe or a workflow in a text, or an empty string.
func FindIdent(text string) string {
	return identPattern.FindString(text)
}

// FindTrigger returns the first URL of a trigger in a text, or an empty string.
func FindTrigger(text string) string {
	return triggerPattern.FindString(text)
}

// Output runs a command that must succeed, and returns what it printed on both streams.
func Output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%q: %v:\n%s", cmd.Args, err, output)
	}
	return string(output)
}

// GoRun starts a sub-test in a goroutine of the group. Unlike t.Parallel, it does not limit how many run at once,
// which suits tests that mostly wait. The caller must wait for the group before it returns.
func GoRun(t *testing.T, group *sync.WaitGroup, name string, test func(*testing.T)) {
	group.Go(func() { t.Run(name, test) })
}

// runInParallel runs each test as a parallel sub-test.
func runInParallel(t *testing.T, p Planner, tests map[string]func(*testing.T, Planner)) {
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, p)
		})
	}
}
