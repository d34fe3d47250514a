// Package localstack tests the really deployed stack on an emulator, through its gateway.
package localstack

import (
	"bytes"
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/eventbridge"
	"github.com/aws/aws-sdk-go-v2/service/scheduler"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	secrettypes "github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
	"github.com/execplan/execplan/localstack/standin"
)

func TestMain(m *testing.M) {
	standin.Init()
	containertest.Main(m)
}

// deployment is one stack in the emulated account.
type deployment struct {
	*emulator.Emulator
	stack *emulator.Stack
	scenario.Planner
}

const lead = 15 * time.Second

// deploy deploys execplan.yaml, with texts replaced in pairs. Its sweep is turned off,
// so that it cannot cover for an event that does not arrive.
func deploy(t testing.TB, account *emulator.Emulator, probe string, replacements ...string) deployment {
	path := filepath.Join(t.TempDir(), "execplan.yaml")
	testkit.Check(t, os.WriteFile(path, []byte(strings.NewReplacer(replacements...).Replace(string(testkit.Must(os.ReadFile("execplan.yaml"))))), 0o600))
	stack, err := account.Deploy(t.Context(), path)
	testkit.Check(t, err)
	d := deployment{account, stack, scenario.Planner{URL: stack.URL, Probe: probe, Notice: lead + 2*time.Second}}
	testkit.Must(eventbridge.NewFromConfig(d.AWS).DisableRule(t.Context(), &eventbridge.DisableRuleInput{Name: new(d.sweepRule())}))
	return d
}

func (d deployment) sweepRule() string {
	rules := d.stack.Logical("AWS::Events::Rule")
	return d.stack.Physical[rules[slices.IndexFunc(rules, func(id string) bool { return strings.Contains(id, "Sweep") })]]
}

func (d deployment) caller(t *testing.T) apitest.Caller {
	return apitest.Caller{T: t, URL: d.stack.URL}
}

func TestTheDeployedStack(t *testing.T) {
	const suite = "the suite on the deployed stack"
	endpoint := os.Getenv("EXECPLAN_TEST_ENDPOINT")
	emulatortest.NeedTool(t, suite, "Node.js with npm", "node/node_modules/.bin/cdk")
	emulatortest.StandIn(t) // which checks that containers can run
	kind := "api: rest"     // the one kind that every emulator has
	if endpoint == "" {
		emulatortest.NeedTool(t, suite, "python3 with venv", "ministack/installed")
		kind = "api: http"
	}
	account, err := emulator.Start(t.Context(), testkit.Checkout(), emulatortest.Folder(t), endpoint)
	testkit.Check(t, err)
	defer account.Close()
	for _, quota := range []string{standin.Fargate, "g", "f"} {
		account.StandIn.SetQuota(quota, 48)
	}
	registry, port := containertest.NewRegistry(t), testkit.Must(emulator.FreePort())
	probe := registry.PushProbe(t)
	notebooks := "notebooks: {url: 'http://*.localhost:" + port + "', image: '" + registry.PushJupyter(t) + "'}"

	provider, lab := apitest.NewProvider(t), "127.0.0.1:"+testkit.Must(emulator.FreePort())
	testkit.Must(account.Secrets().Create(t.Context(), "planner-passwords", apitest.Htpasswd("vera", "ada")))
	first := deploy(t, account, probe, "api: rest", kind, "offerlifetime: 1m", "offerlifetime: 1m"+gatewayTo(lab, scenario.UsersConfig("planner-passwords", provider))+notebooks)
	scheduled := bookForASchedule(t, first) // it takes over a minute, so the rest go on meanwhile
	t.Run("black box", func(t *testing.T) { scenario.Run(t, first.Planner) })
	t.Run("a GPU job gets an instance, which is then terminated", func(t *testing.T) { gpuJob(t, first) })
	t.Run("an FPGA job finds its image loaded", func(t *testing.T) { fpgaJob(t, first) })
	var waiting sync.WaitGroup
	scenario.Meanwhile(t, &waiting, "a job with no capacity fails with that reason", func(t *testing.T) { noCapacity(t, first) })
	scenario.Meanwhile(t, &waiting, "WAIT returns before the gateway gives up", func(t *testing.T) { longWait(t, first) })
	t.Run("UWS creates, lists and deletes a job", func(t *testing.T) { throughUWS(t, first) })
	t.Run("a workflow within the stack", func(t *testing.T) { scenario.Workflow(t, first.Planner, first.Planner) })
	waiting.Wait()
	other := oneMachine(t) // which must still answer when the stage's job is deleted
	scenario.Meanwhile(t, &waiting, "a pipe and a stage", func(t *testing.T) { scenario.Pipe(t, first.Planner, other) })
	scenario.Meanwhile(t, &waiting, "an analysis", func(t *testing.T) { scenario.Analysis(t, first.Planner) })
	waiting.Wait()
	t.Run("volumes", func(t *testing.T) { scenario.Volumes(t, first.Planner) })
	t.Run("storage", func(t *testing.T) { scenario.Storage(t, first.Planner) })
	t.Run("storage outside", func(t *testing.T) { scenario.Outside(t, first.Planner, emulatortest.Bucket(t, account.URL)) })
	t.Run("the draft's 1,024 GiB get an EBS volume", func(t *testing.T) { largeScratch(t, first) })
	t.Run("a large file goes straight to the bucket and back", func(t *testing.T) { largeFile(t, first) })
	t.Run("notebooks", func(t *testing.T) { withIngress(t, first, port); scenario.Notebooks(t, first.Planner) })
	t.Run("the Python client moves files", func(t *testing.T) { first.Pytest(t, nil, "-k", "large_file or in_pages") })
	t.Run("the portal", func(t *testing.T) { scenario.Portal(t, first.Planner); scenario.PortalSignIn(t, first.Planner) })
	t.Run("deleting a job frees its storage", func(t *testing.T) { deleteJobsWithStorage(t, first) })
	t.Run("a callout is tried until its receiver recovers", func(t *testing.T) { retriedCallout(t, first) })
	t.Run("users sign in, and their secrets stay secret", func(t *testing.T) { signedIn(t, first, provider) })
	t.Run("it is a gateway, and a registry", func(t *testing.T) { asGateway(t, first, lab, provider) })
	t.Run("a schedule wakes a job that is booked ahead", scheduled)
	t.Run("nothing is left", func(t *testing.T) { expectNothingLeft(t, first) })
	t.Run("with events and calls spoiled, each job runs once", func(t *testing.T) { chaos(t, first) })
	t.Run("no file is left", func(t *testing.T) { expectNoFiles(t, first) })
	t.Run("every call is allowed by its function's role", func(t *testing.T) { checkPermissions(t, first) })

	second := deploy(t, account, probe, "stack: emulated", "stack: second")
	scenario.Meanwhile(t, &waiting, "black box on a second stack, with a REST API", func(t *testing.T) { scenario.Run(t, second.Planner) })
	t.Run("a workflow from one stack to the other", func(t *testing.T) { scenario.Workflow(t, first.Planner, second.Planner) })
	waiting.Wait()
	t.Run("the portal, under a stage's path", func(t *testing.T) { scenario.Portal(t, second.Planner); deleteJobsWithStorage(t, second) })
	t.Run("with no ingress, a notebook is offered in batch", func(t *testing.T) { noIngress(t, second) })
	t.Run("nothing is left there", func(t *testing.T) { expectNothingLeft(t, second) })
}

// oneMachine starts a planner that has only its VOSpace.
func oneMachine(t *testing.T) scenario.Planner {
	address := "127.0.0.1:" + testkit.Must(emulator.FreePort())
	containertest.Execplan(t, "serve", "--listen", address, "--data", t.TempDir(), "--cores=0").Begin().AwaitOutput("with data in")
	return scenario.Planner{URL: "http://" + address}
}

func (d deployment) schedules(t *testing.T) (names []string) {
	for _, s := range testkit.Must(scheduler.NewFromConfig(d.AWS).ListSchedules(t.Context(), &scheduler.ListSchedulesInput{GroupName: &d.stack.Name})).Schedules {
		names = append(names, *s.Name)
	}
	return names
}

func bookForASchedule(t *testing.T, d deployment) func(*testing.T) {
	plan := d.Execplan(t, "plan", "-o", "json", "-") // which may have to build the program first
	start := time.Now().Add(lead + 70*time.Second).Truncate(time.Second)
	plan.Stdin = strings.NewReader(d.Request("now") + "datetime: {start: " + iso8601.Format(start) + "}")
	var response document.Response
	testkit.Check(t, json.Unmarshal([]byte(plan.Expect(0)), &response))
	ident := response.Offers[0].Ident
	d.Execplan(t, "accept", ident).Expect(0)
	testkit.Eventually(t, "the job has a schedule", func() bool { return slices.Contains(d.schedules(t), ident) })
	if len(d.StandIn.Tasks(ident)) > 0 {
		t.Error("the job was launched before its schedule fired")
	}

	return func(t *testing.T) {
		ran, err := time.Parse(time.RFC3339Nano, strings.TrimSpace(d.Execplan(t, "logs", "-f", ident).Expect(0)))
		if j := d.caller(t).Job(ident); err != nil || j.Status != document.Completed || ran.Before(start) {
			t.Errorf("booked for %v: got %s (%+v), and code that ran at %v (%v)", start, j.Status, j.Reason, ran, err)
		}
	}
}

// onInstance runs a request, and returns its output and its one instance, once that is terminated.
func onInstance(t *testing.T, d deployment, step, extra string) (string, standin.Instance) {
	run := d.Execplan(t, "run", "-o", "json", "-")
	run.Stdin = strings.NewReader(d.Request(step) + "resources: {compute: {extras: " + extra + "}}")
	var j document.Job
	testkit.Check(t, json.Unmarshal([]byte(run.Expect(0)), &j))
	testkit.Eventually(t, "the instance is terminated", func() bool { return d.StandIn.Instances(j.Ident)[0].State == "terminated" })
	instances := d.StandIn.Instances(j.Ident)
	if len(instances) != 1 || !instances[0].HidesMetadata || instances[0].Type != j.Platform.Shape {
		t.Errorf("got %+v, want one %s that hides its metadata from containers", instances, j.Platform.Shape)
	}
	return d.caller(t).Logs(j.Ident), instances[0]
}

func gpuJob(t *testing.T, d deployment) {
	log, instance := onInstance(t, d, "env=NVIDIA_VISIBLE_DEVICES", `{type: "https://tinyurl.com/nvidia-ad104", spec: {minmemory: 20, minshaders: 6144}}`)
	if log != "NVIDIA_VISIBLE_DEVICES=GPU-0\n" || instance.Type != "g6.xlarge" {
		t.Errorf("got %q on a %s", log, instance.Type)
	}
}

func fpgaJob(t *testing.T, d deployment) {
	const image = "agfi-0123456789abcdef0"
	if log, instance := onInstance(t, d, "read="+standin.FPGAImageFile, "{type: generic-fpga, spec: {image: "+image+"}}"); log != image+"\n" || instance.Type != "f2.6xlarge" {
		t.Errorf("got %q on a %s that ran:\n%s", log, instance.Type, instance.Commands)
	}
}

func noCapacity(t *testing.T, d deployment) {
	zones := map[string]bool{}
	d.StandIn.SetFull(func(subnet, instanceType string) bool {
		if instanceType != standin.Fargate {
			zones[subnet] = true
			return true
		}
		return false
	})
	c := d.caller(t)
	o := c.Book(d.Request("say=ran") + "resources: {compute: {extras: {type: gpu}}}\ndatetime: {start: " + iso8601.Format(time.Now().Add(d.Notice).Truncate(time.Second).Add(time.Second)) + "}")
	j := c.Ended(o.Ident)
	if d.StandIn.SetFull(nil); j.Status != document.Failed || j.Reason.Code != document.MissedStart || !strings.Contains(j.Reason.Text, "InsufficientInstanceCapacity") || len(zones) != 3 {
		t.Errorf("got %s (%+v) after trying %v", j.Status, j.Reason, zones)
	}
}

func longWait(t *testing.T, d deployment) {
	c := d.caller(t)
	o := c.Book(d.Request() + "datetime: {start: " + time.Now().AddDate(0, 0, 9).Format(time.DateOnly) + "}")
	// A function that ran into its time-out would give a 5xx.
	if got := apitest.Expect[document.Job](c, http.StatusOK, http.MethodGet, o.Job+"?WAIT=-1", ""); got.Status != document.Pending {
		t.Errorf("got %s", got.Status)
	}
	c.Do(http.MethodPost, o.Job, "status: CANCELLED")
}

func retriedCallout(t *testing.T, d deployment) {
	c, r := d.caller(t), apitest.NewReceiver(t)
	r.Misbehave(apitest.Answering(http.StatusServiceUnavailable))
	o := c.Book(d.Request() + "callouts: {spec: {endpoint: '" + r.URL + "', content: 'link: {{job.link}}/{{job.status}}'}}")
	c.Ended(o.Ident)
	testkit.Eventually(t, "the callout is tried again", func() bool { return len(r.Calls()) > 1 })
	r.Misbehave(nil)
	want := []string{"link: " + o.Job + "/RUNNING\n", "link: " + o.Job + "/COMPLETED\n"}
	testkit.Eventually(t, "both messages arrive, in order", func() bool { return slices.Equal(slices.Compact(r.Taken()), want) })
}

func signedIn(t *testing.T, d deployment, provider *apitest.Provider) {
	d.Anonymous = true
	everything := scenario.Users(t, d.Planner, provider) + string(bytes.Join(d.scan(t, ""), nil)) + string(testkit.Must(json.Marshal(d.StandIn.Tasks(""))))
	if i := strings.Index(everything, "marker-secret"); i >= 0 {
		t.Errorf("a secret shows in %q", everything[max(i-200, 0):i+20])
	}
	testkit.Eventually(t, "the secrets that were made for tasks are deleted", func() bool {
		time.Sleep(200 * time.Millisecond)
		left := testkit.Must(d.Secrets().Client.ListSecrets(t.Context(), &secretsmanager.ListSecretsInput{})).SecretList
		return !slices.ContainsFunc(left, func(s secrettypes.SecretListEntry) bool { return strings.Contains(*s.Name, "/login/") })
	})
}

func throughUWS(t *testing.T, d deployment) {
	c := d.caller(t)
	job := c.Do(http.MethodPost, "/jobs?PHASE=RUN", d.Request("say=to be deleted")).Header.Get("Location")
	ident := job[strings.LastIndex(job, "/")+1:]
	if c.Ended(ident); !strings.Contains(c.Do(http.MethodGet, "/jobs?PHASE=ERROR&PHASE=COMPLETED", "").Body, job) {
		t.Error("the job is not listed")
	}
	c.Form(job, "ACTION=DELETE")
	testkit.Eventually(t, "the job's record is purged", func() bool { return len(d.scan(t, "job/"+ident)) == 0 })
	if got := c.Do(http.MethodGet, "/availability", "").Body; !strings.Contains(got, ">true<") {
		t.Errorf("got %s", got)
	}
}

// scan returns the values of the items whose partition has a prefix.
func (d deployment) scan(t testing.TB, prefix string) (values [][]byte) {
	for pages := dynamodb.NewScanPaginator(dynamodb.NewFromConfig(d.AWS), &dynamodb.ScanInput{TableName: aws.String(d.stack.IDs("AWS::DynamoDB::Table")[0])}); pages.HasMorePages(); {
		for _, item := range testkit.Must(pages.NextPage(t.Context())).Items {
			if strings.HasPrefix(item[dynamo.PartitionKey].(*types.AttributeValueMemberS).Value, prefix) {
				if data, ok := item["data"].(*types.AttributeValueMemberB); ok {
					values = append(values, data.Value)
				}
			}
		}
	}
	return values
}

func expectNothingLeft(t *testing.T, d deployment) {
	var left []string
	defer func() {
		if t.Failed() {
			t.Logf("left: %v", left)
		}
	}()
	testkit.Eventually(t, "no task, instance, schedule or booking is left", func() bool {
		left = d.schedules(t)
		for _, task := range d.StandIn.Tasks("") {
			if task.Status != "STOPPED" {
				left = append(left, "task "+task.StartedBy)
			}
		}
		for _, instance := range d.StandIn.Instances("") {
			if instance.State != "terminated" || instance.Registered {
				left = append(left, instance.ID)
			}
		}
		pages := d.scan(t, "calendar/")
		if len(pages) == 0 || slices.ContainsFunc(pages, func(page []byte) bool { return !bytes.Equal(page, calendar.Page{}.Pack()) }) {
			left = append(left, "a booking, or no calendar at all")
		}
		time.Sleep(200 * time.Millisecond)
		return len(left) == 0
	})
}
