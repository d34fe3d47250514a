package scenario

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// Handover is where step-a leaves its results for step-b.
type Handover struct {
	Endpoint, Path string
	Lifetime       time.Duration
}

// Handover returns a new place in the planner's own VOSpace.
func (p Planner) Handover(lifetime time.Duration) Handover {
	return Handover{p.URL + document.SpaceRoot, "/~/" + rand.Text() + "/results", lifetime}
}

var command = regexp.MustCompile(`command: .*`)

// Step returns a request of examples/workflow, with the probe and these steps for its container.
func (p Planner) Step(name, trigger string, via Handover, steps ...string) string {
	example := string(testkit.Must(os.ReadFile(testkit.Checkout("examples", "workflow", name+".yaml"))))
	return strings.NewReplacer(
		"busybox", p.Probe, "STEP_B_TRIGGER", trigger, "http://127.0.0.1:8080/vospace", via.Endpoint, "/~/step-a/results", via.Path, "1D", iso8601.Duration(via.Lifetime).String(),
	).Replace(command.ReplaceAllLiteralString(example, "command: "+string(testkit.Must(json.Marshal(steps)))))
}

// Workflow runs the draft's two-step workflow, with step-a on one planner and step-b on another.
// The data passes through the first one's VOSpace, and is deleted there after its lifetime.
func Workflow(t *testing.T, first, second Planner) {
	var waiting sync.WaitGroup // they mostly wait, so they need not take turns at the cores
	defer waiting.Wait()
	for name, c := range map[string]struct {
		exit   string
		cancel bool
		a, b   document.Status
	}{
		"step-b starts after step-a completes":  {"exit=0", false, document.Completed, document.Completed},
		"step-b is cancelled when step-a fails": {"exit=3", false, document.Failed, document.Cancelled},
		"step-b is cancelled when step-a is":    {"exit=0", true, document.Cancelled, document.Cancelled},
	} {
		Meanwhile(t, &waiting, name, func(t *testing.T) {
			door, one, two := apitest.NewDoor(t), first.caller(t), second.caller(t)
			via := first.Handover(2*second.Notice + 3*time.Second)
			b := two.Offer(second.Step("step-b", "", via, "read=/inputs/deep/made.txt"))
			endpoint := regexp.MustCompile(`http\S+/triggers/\S+`).FindString(second.Execplan(t, "accept", b.Ident).Expect(0))
			a := one.Book(first.Step("step-a", endpoint, via, "put=/results/deep/made.txt:by step-a", "polite", door.Step, c.exit))

			door.Await(t)
			awaitDelivery(one, a.Ident, document.Running)
			if j := two.Job(b.Ident); j.Status != document.Pending || !j.Triggered.IsZero() {
				t.Errorf("while step-a runs, step-b is %s, and was triggered at %v", j.Status, j.Triggered)
			}
			if c.cancel {
				one.Do(http.MethodPost, a.Job, "status: CANCELLED")
			} else {
				door.Open()
			}

			endOfA, endOfB := one.Ended(a.Ident), two.Ended(b.Ident)
			switch log := two.Logs(b.Ident); {
			case endOfA.Status != c.a || endOfB.Status != c.b:
				t.Errorf("got %s (%+v) and %s (%+v)", endOfA.Status, endOfA.Reason, endOfB.Status, endOfB.Reason)
			case c.b == document.Completed && (log != "by step-a\n" || endOfB.Started.Before(endOfA.Ended)):
				t.Errorf("step-a ended at %v; step-b started at %v, and said %q", endOfA.Ended, endOfB.Started, log)
			case c.b == document.Cancelled && (log != "" || endOfB.Reason.Code != document.TriggerCancel || !strings.Contains(endOfB.Reason.Text, string(c.a))):
				t.Errorf("step-b ended with %+v, and said %q", endOfB.Reason, log)
			}
			awaitDelivery(one, a.Ident, c.a)
			first.Execplan(t, "status", a.Ident).Expect(0, "tell-step-b", "delivered")
			if j := Deleted(one, a.Ident); time.Now().Before(endOfA.Ended.Add(via.Lifetime)) || len(endOfA.Results) != 1 || len(j.Results) > 0 {
				t.Errorf("step-a ended at %v with %+v, and now has %+v", endOfA.Ended, endOfA.Results, j.Results)
			}
			first.Execplan(t, "ls", path.Dir(via.Path)).Expect(1, "NodeNotFound")
		})
	}
}

// Meanwhile runs a test beside the others of a group.
func Meanwhile(t *testing.T, group *sync.WaitGroup, name string, test func(*testing.T)) {
	group.Go(func() { t.Run(name, test) })
}

// Deleted waits until all of a job's managed storage has been deleted.
func Deleted(c apitest.Caller, ident string) (j document.Job) {
	c.T.Helper()
	testkit.Eventually(c.T, "the job's managed storage is deleted", func() bool {
		time.Sleep(200 * time.Millisecond)
		j = c.Job(ident)
		return len(j.Deletions) > 0 && !slices.ContainsFunc(j.Deletions, func(d document.Deletion) bool { return d.State != document.DeletionDone })
	})
	return j
}

func awaitDelivery(c apitest.Caller, ident string, status document.Status) {
	c.T.Helper()
	testkit.Eventually(c.T, "the callout for "+string(status)+" is delivered", func() bool {
		return slices.ContainsFunc(c.Job(ident).Deliveries, func(d document.Delivery) bool { return d.Status == status && d.State == document.DeliveryDone })
	})
}
