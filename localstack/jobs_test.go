package localstack

import (
	"bytes"
	"encoding/json"
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/wake/eventbridge"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/localstack/standin"
)

// scheduledStart returns a start that is so far ahead that the job is woken by a schedule, and not by a delayed message.
// That still holds if the stack's functions take a minute to book the job, as they may when they first start.
func scheduledStart() time.Time {
	return time.Now().Add(poolLead + eventbridge.MaxQueueDelay + time.Minute).Truncate(time.Second)
}

// bookScheduledJob books a job that needs a schedule. It returns a test that waits for the job, and checks when it ran.
func bookScheduledJob(t *testing.T, d deployment) func(*testing.T) {
	// Preparing the first command may build the program, so the start is chosen afterwards.
	plan := d.Execplan(t, "plan", "-o", "json", "-")
	start := scheduledStart()
	plan.Stdin = strings.NewReader(d.Request("now") + startingAt(start))
	var response document.Response
	testkit.Check(t, json.Unmarshal([]byte(plan.Expect(0)), &response))

	ident := response.Offers[0].Ident
	d.Execplan(t, "accept", ident).Expect(0)
	testkit.EventuallyEvery(t, pollInterval, "the job has a schedule", func() bool {
		return slices.Contains(d.scheduleNames(t), ident)
	})
	if len(d.StandIn.Tasks(ident)) > 0 {
		t.Error("the job was launched before its schedule fired")
	}

	return func(t *testing.T) {
		log := d.Execplan(t, "logs", "-f", ident).Expect(0)
		job := d.caller(t).Job(ident)
		if job.Status != document.Completed {
			t.Fatalf("booked for %v: got %s (%+v)", start, job.Status, job.Reason)
		}
		ranAt, err := time.Parse(time.RFC3339Nano, strings.TrimSpace(log))
		testkit.Check(t, err)
		if ranAt.Before(start) {
			t.Errorf("booked for %v, but ran at %v", start, ranAt)
		}
	}
}

// runOnInstance runs one step of the probe with an accelerator.
// It returns the job's output and its only instance, once that is terminated.
func runOnInstance(t *testing.T, d deployment, step, accelerator string) (string, standin.Instance) {
	run := d.Execplan(t, "run", "-o", "json", "-")
	run.Stdin = strings.NewReader(d.Request(step) + "resources: {compute: {extras: " + accelerator + "}}")
	var job document.Job
	testkit.Check(t, json.Unmarshal([]byte(run.Expect(0)), &job))

	testkit.Eventually(t, "the instance is terminated", func() bool {
		return d.StandIn.Instances(job.Ident)[0].State == "terminated"
	})
	instances := d.StandIn.Instances(job.Ident)
	if len(instances) != 1 || !instances[0].HidesMetadata || instances[0].Type != job.Platform.Shape {
		t.Errorf("got %+v, want one %s that hides its metadata from containers", instances, job.Platform.Shape)
	}
	return d.caller(t).Logs(job.Ident), instances[0]
}

func testGPUJob(t *testing.T, d deployment) {
	const gpu = `{type: "https://tinyurl.com/nvidia-ad104", spec: {minmemory: 20, minshaders: 6144}}`
	log, instance := runOnInstance(t, d, "env=NVIDIA_VISIBLE_DEVICES", gpu)
	testkit.Equal(t, "the log", log, "NVIDIA_VISIBLE_DEVICES=GPU-0\n")
	testkit.Equal(t, "the instance type", instance.Type, "g6.xlarge")
}

func testFPGAJob(t *testing.T, d deployment) {
	const image = "agfi-0123456789abcdef0"
	log, instance := runOnInstance(t, d, "read="+standin.FPGAImageFile, "{type: generic-fpga, spec: {image: "+image+"}}")
	if log != image+"\n" || instance.Type != "f2.6xlarge" {
		t.Errorf("got %q on a %s that ran:\n%s", log, instance.Type, instance.Commands)
	}
}

func testNoCapacity(t *testing.T, d deployment) {
	// Other tests run on Fargate at the same time, so only instances are refused.
	triedSubnets := map[string]bool{}
	d.StandIn.SetNoCapacity(func(subnet, instanceType string) bool {
		if instanceType == standin.Fargate {
			return false
		}
		triedSubnets[subnet] = true
		return true
	})
	defer d.StandIn.SetNoCapacity(nil) // If this test stops early, the later tests must still get instances.

	caller := d.caller(t)
	start := time.Now().Add(d.Notice + time.Second).Truncate(time.Second)
	offer := caller.Book(d.Request("say=ran") + "resources: {compute: {extras: {type: gpu}}}\n" + startingAt(start))
	time.Sleep(time.Until(start)) // The job cannot fail sooner, so this time should not count against the next wait.
	job := caller.WaitForEnd(offer.Ident)
	d.StandIn.SetNoCapacity(nil) // After this, nothing writes to triedSubnets.

	if job.Status != document.Failed || job.Reason.Code != document.MissedStart {
		t.Fatalf("got %s (%+v), want a missed start", job.Status, job.Reason)
	}
	if !strings.Contains(job.Reason.Text, "InsufficientInstanceCapacity") {
		t.Errorf("the reason %q does not say that there was no capacity", job.Reason.Text)
	}
	testkit.Equal(t, "the number of zones tried", len(triedSubnets), 3)
}

func testLongWait(t *testing.T, d deployment) {
	caller := d.caller(t)
	day := time.Now().AddDate(0, 0, 9).Format(time.DateOnly)
	offer := caller.Book(d.Request() + "datetime: {start: " + day + "}")

	// A function that ran into its time-out would give a 5xx.
	job := apitest.Expect[document.Job](caller, http.StatusOK, http.MethodGet, offer.Job+"?WAIT=-1", "")
	testkit.Equal(t, "the status", job.Status, document.Pending)
	caller.Do(http.MethodPost, offer.Job, "status: CANCELLED")
}

func testCalloutRetries(t *testing.T, d deployment) {
	caller := d.caller(t)
	receiver := apitest.NewReceiver(t)
	receiver.SetHandler(apitest.RespondWith(http.StatusServiceUnavailable))

	callout := "callouts: {spec: {endpoint: '" + receiver.URL + "', content: 'link: {{job.link}}/{{job.status}}'}}"
	offer := caller.Book(d.Request() + callout)
	caller.WaitForEnd(offer.Ident)
	testkit.Eventually(t, "the callout is tried again", func() bool { return len(receiver.Calls()) > 1 })

	receiver.SetHandler(nil)
	want := []string{"link: " + offer.Job + "/RUNNING\n", "link: " + offer.Job + "/COMPLETED\n"}
	testkit.Eventually(t, "both messages arrive, in order", func() bool {
		return slices.Equal(slices.Compact(receiver.AcceptedBodies()), want)
	})
}

func testUsersAndSecrets(t *testing.T, d deployment, provider *apitest.Provider) {
	d.Anonymous = true
	replies := scenario.Users(t, d.Planner, provider)
	records := bytes.Join(d.records(t, ""), nil)
	tasks := testkit.Must(json.Marshal(d.StandIn.Tasks("")))

	everything := replies + string(records) + string(tasks)
	if i := strings.Index(everything, "marker-secret"); i >= 0 {
		t.Errorf("a secret shows in %q", everything[max(i-200, 0):i+20])
	}

	testkit.EventuallyEvery(t, pollInterval, "the secrets that were made for tasks are deleted", func() bool {
		listed := testkit.Must(d.Secrets().Client.ListSecrets(t.Context(), &secretsmanager.ListSecretsInput{}))
		for _, secret := range listed.SecretList {
			if strings.Contains(*secret.Name, "/login/") {
				return false
			}
		}
		return true
	})
}

func testUWS(t *testing.T, d deployment) {
	caller := d.caller(t)
	created := caller.Do(http.MethodPost, "/jobs?PHASE=RUN", d.Request("say=to be deleted"))
	jobURL := created.Header.Get("Location")
	ident := path.Base(jobURL)
	caller.WaitForEnd(ident)

	list := caller.Do(http.MethodGet, "/jobs?PHASE=ERROR&PHASE=COMPLETED", "").Body
	if !strings.Contains(list, jobURL) {
		t.Errorf("%s is not listed in %s", jobURL, list)
	}

	caller.PostForm(jobURL, "ACTION=DELETE")
	testkit.EventuallyEvery(t, pollInterval, "the job's record is purged", func() bool {
		return len(d.records(t, "job/"+ident)) == 0
	})

	availability := caller.Do(http.MethodGet, "/availability", "").Body
	if !strings.Contains(availability, ">true<") {
		t.Errorf("the planner is not available: %s", availability)
	}
}
