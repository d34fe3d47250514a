package blackbox

import (
	"encoding/json"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/testkit"
)

// Step returns a request of examples/workflow, with the probe and these steps for its container.
func (p Planner) Step(name, endpoint string, steps ...string) string {
	example := string(testkit.Must(os.ReadFile(testkit.Checkout("examples", "workflow", name+".yaml"))))
	return strings.NewReplacer("busybox", p.Probe, "[echo, "+name+"]", string(testkit.Must(json.Marshal(steps))), "STEP_B_TRIGGER", endpoint).Replace(example)
}

// Workflow runs the draft's two-step workflow, with step-a on one planner and step-b on another.
func Workflow(t *testing.T, first, second Planner) {
	for name, c := range map[string]struct {
		exit   string
		cancel bool
		a, b   document.Status
	}{
		"step-b starts after step-a completes":  {"exit=0", false, document.Completed, document.Completed},
		"step-b is cancelled when step-a fails": {"exit=3", false, document.Failed, document.Cancelled},
		"step-b is cancelled when step-a is":    {"exit=0", true, document.Cancelled, document.Cancelled},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			door, one, two := testkit.NewDoor(t), first.caller(t), second.caller(t)
			b := two.Offer(second.Step("step-b", "", "say=step-b"))
			endpoint := regexp.MustCompile(`http\S+/triggers/\S+`).FindString(second.Execplan(t, "accept", b.Ident).Expect(0))
			a := one.Book(first.Step("step-a", endpoint, "polite", door.Step, c.exit))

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
			case c.b == document.Completed && (log != "step-b\n" || endOfB.Started.Before(endOfA.Ended)):
				t.Errorf("step-a ended at %v; step-b started at %v, and said %q", endOfA.Ended, endOfB.Started, log)
			case c.b == document.Cancelled && (log != "" || endOfB.Reason.Code != document.TriggerCancel || !strings.Contains(endOfB.Reason.Text, string(c.a))):
				t.Errorf("step-b ended with %+v, and said %q", endOfB.Reason, log)
			}
			awaitDelivery(one, a.Ident, c.a)
			first.Execplan(t, "status", a.Ident).Expect(0, "tell-step-b", "delivered")
		})
	}
}

func awaitDelivery(c testkit.Caller, ident string, status document.Status) {
	c.T.Helper()
	testkit.Eventually(c.T, "the callout for "+string(status)+" is delivered", func() bool {
		return slices.ContainsFunc(c.Job(ident).Deliveries, func(d document.Delivery) bool { return d.Status == status && d.State == document.DeliveryDone })
	})
}
