package scenario

import (
	"crypto/rand"
	"encoding/json"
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

// stagingMargin is the time that step-b is given to stage its input on a busy machine, before that input is deleted.
const stagingMargin = 10 * time.Second

// commandLine matches the line of an example request that has the container's command.
var commandLine = regexp.MustCompile(`command: .*`)

// Handover is the folder of a VOSpace where step-a leaves its results for step-b.
type Handover struct {
	Endpoint, Path string
	// Lifetime is how long the results are kept after step-a ends.
	Lifetime time.Duration
}

// Handover returns a new folder in the planner's own VOSpace.
func (p Planner) Handover(lifetime time.Duration) Handover {
	return Handover{Endpoint: p.URL + document.VOSpaceRoot, Path: "/~/" + rand.Text() + "/results", Lifetime: lifetime}
}

// StepRequest returns the request examples/workflow/NAME.yaml, changed to run the probe with these steps.
// trigger is the URL that step-a calls to start step-b.
func (p Planner) StepRequest(name, trigger string, handover Handover, steps ...string) string {
	example := testkit.Must(os.ReadFile(testkit.RepoPath("examples", "workflow", name+".yaml")))
	command := testkit.Must(json.Marshal(steps))
	request := commandLine.ReplaceAllLiteralString(string(example), "command: "+string(command))

	// The texts to replace are the example's image, its placeholder for the trigger,
	// and the VOSpace, folder and lifetime (one day) of step-a's results.
	return strings.NewReplacer(
		"busybox", p.Probe,
		"STEP_B_TRIGGER", trigger,
		"http://127.0.0.1:8080/vospace", handover.Endpoint,
		"/~/step-a/results", handover.Path,
		"1D", iso8601.Duration(handover.Lifetime).String(),
	).Replace(request)
}

// twoStepCase says how step-a ends, and which status each step must then have.
type twoStepCase struct {
	// lastProbeStep is the last thing that the probe does in step-a, unless cancelA has the job cancelled first.
	lastProbeStep string
	cancelA       bool
	wantA, wantB  document.Status
}

// TwoSteps runs the two-step workflow of the Execution Planner draft, with step-a on one planner and step-b on another.
// The data passes through the first planner's VOSpace, and is deleted there after its lifetime.
func TwoSteps(t *testing.T, first, second Planner) {
	cases := map[string]twoStepCase{
		"step-b starts after step-a completes":  {lastProbeStep: "exit=0", wantA: document.Completed, wantB: document.Completed},
		"step-b is cancelled when step-a fails": {lastProbeStep: "exit=3", wantA: document.Failed, wantB: document.Cancelled},
		"step-b is cancelled when step-a is": {
			lastProbeStep: "exit=0",
			cancelA:       true,
			wantA:         document.Cancelled,
			wantB:         document.Cancelled,
		},
	}

	var running sync.WaitGroup
	defer running.Wait()
	for name, test := range cases {
		GoRun(t, &running, name, func(t *testing.T) { testTwoSteps(t, first, second, test) })
	}
}

func testTwoSteps(t *testing.T, first, second Planner, test twoStepCase) {
	firstAPI := first.api(t)
	secondAPI := second.api(t)
	barrier := apitest.NewBarrier(t)
	// The results must last until the second planner has started step-b, and step-b has copied them.
	handover := first.Handover(2*second.Notice + stagingMargin)

	offerB := secondAPI.Offer(second.StepRequest("step-b", "", handover, "read=/inputs/deep/made.txt"))
	trigger := FindTrigger(second.Execplan(t, "accept", offerB.Ident).Expect(0))
	probeSteps := []string{"put=/results/deep/made.txt:by step-a", "polite", barrier.Step, test.lastProbeStep}
	requestA := first.StepRequest("step-a", trigger, handover, probeSteps...)
	offerA := firstAPI.Book(requestA)

	barrier.WaitForArrival(t)
	AwaitDelivery(firstAPI, offerA.Ident, document.Running)
	if waiting := secondAPI.Job(offerB.Ident); waiting.Status != document.Pending || !waiting.Triggered.IsZero() {
		t.Errorf("while step-a runs, step-b is %s, and was triggered at %v", waiting.Status, waiting.Triggered)
	}
	if test.cancelA {
		Cancel(firstAPI, offerA)
	} else {
		barrier.Open()
	}

	stepA := firstAPI.WaitForEnd(offerA.Ident)
	stepB := secondAPI.WaitForEnd(offerB.Ident)
	if stepA.Status != test.wantA || stepB.Status != test.wantB {
		t.Fatalf("got %s (%+v) and %s (%+v), want %s and %s",
			stepA.Status, stepA.Reason, stepB.Status, stepB.Reason, test.wantA, test.wantB)
	}
	checkStepB(t, stepA, stepB, secondAPI.Logs(stepB.Ident))
	AwaitDelivery(firstAPI, stepA.Ident, test.wantA)
	// "tell-step-b" is the name of the callout in step-a.yaml.
	first.Execplan(t, "status", stepA.Ident).Expect(0, "tell-step-b", "delivered")

	afterDeletion := AwaitDeletion(firstAPI, stepA.Ident)
	if kept := time.Since(stepA.Ended); kept < handover.Lifetime {
		t.Errorf("the results were deleted after %v, want %v", kept, handover.Lifetime)
	}
	testkit.Equal(t, "the number of results at step-a's end", len(stepA.Results), 1)
	testkit.Equal(t, "the number of results after their lifetime", len(afterDeletion.Results), 0)
	first.Execplan(t, "ls", path.Dir(handover.Path)).Expect(1, "NodeNotFound")
}

// checkStepB checks that step-b either ran after step-a and read its result, or never ran and gives step-a as the reason.
func checkStepB(t *testing.T, stepA, stepB document.Job, log string) {
	t.Helper()
	if stepB.Status == document.Cancelled {
		ExpectEnd(t, stepB, document.Cancelled, document.TriggerCancel, string(stepA.Status))
		testkit.Equal(t, "step-b's log", log, "")
		return
	}

	testkit.Equal(t, "step-b's log", log, "by step-a\n")
	if stepB.Started.Before(stepA.Ended) {
		t.Errorf("step-b started at %v, before step-a ended at %v", stepB.Started, stepA.Ended)
	}
}

// AwaitDelivery waits until a job's callout for a status has been delivered.
func AwaitDelivery(api apitest.Caller, ident string, status document.Status) {
	api.T.Helper()
	isDelivered := func(delivery document.Delivery) bool {
		return delivery.Status == status && delivery.State == document.DeliveryDone
	}
	testkit.Eventually(api.T, "the callout for "+string(status)+" is delivered", func() bool {
		return slices.ContainsFunc(api.Job(ident).Deliveries, isDelivered)
	})
}
