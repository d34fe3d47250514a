package ecs_test

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/ec2"
	awsecs "github.com/aws/aws-sdk-go-v2/service/ecs"
	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/remote"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/internal/app/cloud/pools"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/ecs"
	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/compute/runnertest"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
	"github.com/execplan/execplan/localstack/standin"
)

func TestMain(m *testing.M) {
	standin.Init()
	os.Exit(m.Run())
}

var subnets = []string{"subnet-a", "subnet-b"}

// mustOpen returns a runner on a stand-in of its own, with the real agent's image.
func mustOpen(t *testing.T, records store.Store, plannerURL string) (*ecs.Runner, *emulator.Front) {
	standIn, registry := emulatortest.StandIn(t), containertest.NewRegistry(t)
	agent := testkit.Must(artifacts.AgentImage(t.Context()))
	testkit.Check(t, remote.WriteIndex(testkit.Must(name.ParseReference(registry.Host+"/test/agent:1")), agent))
	standIn.Registry = registry.Host
	standIn.AddStack(standin.Stack{
		Cluster: "cluster", Subnets: subnets, SecurityGroups: []string{"sg-1"},
		Templates: map[string]standin.Template{"lt-1": {Shutdown: "terminate", HasProfile: true}},
		MayPull:   func(_, repository string) bool { return repository == "test/agent" },
	})
	for _, quota := range []string{standin.Fargate, "g", "f"} {
		standIn.SetQuota(quota, 100)
	}

	front, client := emulatortest.Front(t, "", standIn)
	template := ecs.Template{ID: "lt-1", Version: "1"}
	return &ecs.Runner{
		ECS: awsecs.NewFromConfig(client), EC2: ec2.NewFromConfig(client), Store: records, Registries: outbound.Policy{Loopback: true}.Transport(), PlannerURL: plannerURL, JoinPatience: time.Minute,
		Settings: ecs.Settings{
			Stack: "test", Cluster: "cluster", Subnets: subnets, SecurityGroup: "sg-1", ExecutionRole: "role", LogGroup: "logs",
			AgentImage: standin.Account + ".dkr.ecr.us-east-1.amazonaws.com/test/agent@" + testkit.Must(agent.Digest()).String(),
			Templates:  map[string]ecs.Template{"gpu": template, "fpga": template},
		},
	}, front
}

func TestConformanceOnTheStandIn(t *testing.T) {
	runnertest.Run(t, func(t *testing.T, agents http.Handler) runnertest.Subject {
		planner := httptest.NewServer(agents)
		t.Cleanup(planner.Close)
		r, front := mustOpen(t, coretest.New(t).Bolt, planner.URL)
		return runnertest.Subject{
			Runner:    r,
			Lacks:     runnertest.LacksOf(front.StandIn.Engine()),
			Destroy:   func(_ *testing.T, id runner.ID) { front.StandIn.Kill(id.String(), "job") },
			HasExited: func(id runner.ID) bool { return front.StandIn.Tasks(id.String())[0].Containers["job"] == "STOPPED" },
		}
	})
}

// site is the real services over the runner, on a real clock. It has no events: it just looks at a job all the time.
type site struct {
	*coretest.Sandbox
	*emulator.Front
	runner   *ecs.Runner
	registry *containertest.Registry
	probe    string
}

func newSite(t *testing.T) *site {
	t.Parallel()
	s := &site{registry: containertest.NewRegistry(t)}
	s.probe = s.registry.PushProbe(t)
	planner := httptest.NewUnstartedServer(nil)
	s.Sandbox = coretest.New(t, func(c *service.Config) {
		s.runner, s.Front = mustOpen(t, c.Store, "http://"+planner.Listener.Addr().String())
		c.Runner, c.Clock, c.HoldOrders = s.runner, time.Now, 0
		c.Catalogue = testkit.Must(pools.Catalogue(testkit.Must(config.Read([]byte(`pools:
  - {name: fargate, cores: 50}
  - {name: gpu, family: G, cores: 50}
  - {name: fpga, family: F, cores: 50, ami: ami-12345678}`)))))
	})
	planner.Config.Handler = agentapi.Handler(s.Service, slog.New(slog.DiscardHandler))
	planner.Start()
	t.Cleanup(planner.Close)
	return s
}

const anyGPU = "{type: gpu}"

// book accepts the first offer for the probe with these steps and, unless it is empty, this extra.
func (s *site) book(extra string, steps ...string) string {
	request := "executable: {spec: {image: '" + s.probe + "', command: [" + strings.Join(steps, ",") + "]}}\nresources: {compute: {extras: [" + extra + "]}}"
	return s.bookRequest(request)
}

func (s *site) bookRequest(request string) string {
	ctx := s.T.Context()
	return testkit.Must(s.Accept(ctx, apitest.Sole("ada"), testkit.Must(s.Plan(ctx, apitest.Sole("ada"), testkit.Request(request))).Offers.Offers[0].Ident)).Ident
}

func (s *site) until(ident, what string, done func(job.Job) bool) (j job.Job) {
	s.T.Helper()
	testkit.Eventually(s.T, what, func() bool {
		_ = s.Reconcile(context.Background(), ident) // a look that fails is followed by another
		time.Sleep(40 * time.Millisecond)
		j = testkit.Must(s.Job(context.Background(), apitest.Sole("ada"), ident))
		return done(j)
	})
	return j
}

func (s *site) running(ident string) {
	s.until(ident, "the job runs", func(j job.Job) bool { return j.Status == document.Running })
}

func (s *site) logOf(j job.Job) string {
	var log strings.Builder
	testkit.Check(s.T, s.CopyLog(s.T.Context(), &log, j, 0, agentmsg.LargestLog))
	return log.String()
}

// expect waits for the job to settle, and checks that nothing of it is left, and that it never had two instances.
func (s *site) expect(ident string, status document.Status, reason document.Code, log string) job.Job {
	s.T.Helper()
	j := s.until(ident, "the job settles", func(j job.Job) bool { return j.Settled() })
	if got := s.logOf(j); j.Status != status || j.Reason != nil && j.Reason.Code != reason || got != log {
		s.T.Errorf("got %s (%+v) with %q, want %s (%s) with %q", j.Status, j.Reason, got, status, reason, log)
	}
	var lastEnd time.Time
	for _, instance := range s.StandIn.Instances(ident) {
		if instance.State != "terminated" || instance.Registered || instance.Created.Before(lastEnd) {
			s.T.Errorf("the instance %+v is left, or came before the last one's end at %v", instance, lastEnd)
		}
		lastEnd = instance.Ended
	}
	return j
}

func TestJobsOfOneImageAndSizeShareATaskDefinition(t *testing.T) {
	s := newSite(t)
	large := strings.Repeat("x", 100_000)
	for _, text := range []string{"small", large} {
		s.expect(s.book("", "say="+text), document.Completed, "", text+"\n")
	}
	definition := s.StandIn.Tasks("")[0].Definition
	if got := s.StandIn.Definitions(); got != 1 || *definition.Cpu != "1024" || *definition.Memory != "2048" || definition.TaskRoleArn != nil {
		t.Errorf("got %d definitions, the first with %s units, %s MiB and the role %v", got, *definition.Cpu, *definition.Memory, definition.TaskRoleArn)
	}
}

func TestTheOtherArchitectureIsAskedOfFargate(t *testing.T) {
	s := newSite(t)
	arch, want := "arm64", "ARM64"
	if runtime.GOARCH == arch {
		arch, want = "amd64", "X86_64"
	}
	image := s.registry.PushImage(t, "other:1", testkit.Must(goimage.ImageFor(arch, v1.Config{Cmd: []string{"a"}})))
	ident := s.bookRequest("executable: {spec: {image: '" + image + "', arch: " + arch + "}}")
	s.Look(ident)
	if got := s.StandIn.Tasks(ident)[0].Definition.RuntimePlatform.CpuArchitecture; string(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestACallThatIsSpoiledMakesNoSecondTaskOrInstance(t *testing.T) {
	for _, operation := range []string{"RunTask", "RunInstances"} {
		for name, fault := range map[string]emulator.Fault{"unheard": emulator.Unheard, "throttled": emulator.Throttled, "doubled": emulator.Doubled} {
			t.Run(operation+" "+name, func(t *testing.T) {
				s := newSite(t)
				s.Meddle(emulatortest.Once(operation, fault))
				ident := s.book(map[string]string{"RunInstances": anyGPU}[operation], "say=once")
				if j := s.expect(ident, document.Completed, "", "once\n"); j.Task.Attempt != 1 || len(s.StandIn.Tasks(ident)) != 1 || len(s.StandIn.Instances(ident)) > 1 {
					t.Errorf("got attempt %d, with %+v on %+v", j.Task.Attempt, s.StandIn.Tasks(ident), s.StandIn.Instances(ident))
				}
			})
		}
	}
}

func TestAFailureInRunTasksReplyGetsANewAttempt(t *testing.T) {
	s := newSite(t)
	s.StandIn.SetFull(func(_, _ string) bool { return true })
	ident := s.book("", "say=ran")
	s.until(ident, "it is refused", func(j job.Job) bool { return strings.Contains(j.Task.Trouble, "Capacity is unavailable") })
	s.StandIn.SetFull(nil)
	s.expect(ident, document.Completed, "", "ran\n")
}

func TestWithNoCapacityItTriesOtherZonesAndThenOtherShapes(t *testing.T) {
	s := newSite(t)
	var tried []string
	s.StandIn.SetFull(func(subnet, instanceType string) bool {
		tried = append(tried, instanceType+" in "+subnet)
		return instanceType == "g4dn.xlarge"
	})
	ident := s.book(anyGPU, "env=NVIDIA_VISIBLE_DEVICES")
	j := s.expect(ident, document.Completed, "", "NVIDIA_VISIBLE_DEVICES=GPU-0\n")
	s.StandIn.SetFull(nil)
	if got, want := strings.Join(tried, ", "), "g4dn.xlarge in subnet-a, g4dn.xlarge in subnet-b, g6.xlarge in subnet-a"; got != want || j.MaxPrice != 0.526 {
		t.Errorf("got %s at %v an hour, want %s at the offered price", got, j.MaxPrice, want)
	}
}

func TestAnInstanceThatNeverJoinsIsGoneBeforeTheNext(t *testing.T) {
	s := newSite(t)
	s.runner.JoinPatience = 5 * time.Second
	s.StandIn.DeafenNext()
	ident := s.book(anyGPU, "say=ran")
	j := s.expect(ident, document.Completed, "", "ran\n")
	if got := s.StandIn.Instances(ident); len(got) != 2 || got[0].Subnet == got[1].Subnet || !strings.Contains(j.Task.Trouble, "its instance") {
		t.Errorf("got %+v after %q, want a second instance in another zone", got, j.Task.Trouble)
	}
}

func TestAnFPGAImageThatDoesNotLoadCostsOneInstance(t *testing.T) {
	s := newSite(t)
	ident := s.book("{type: fpga, spec: {image: "+standin.BadFPGAImage+"}}", "say=ran")
	if j := s.expect(ident, document.Failed, document.StartFailed, ""); !strings.Contains(j.Reason.Text, standin.BadFPGAImage) || len(s.StandIn.Instances(ident)) != 1 {
		t.Errorf("got %+v on %+v", j.Reason, s.StandIn.Instances(ident))
	}
}

func TestATaskThatIsRemovedBeforeItsLaunchIsNeverLaunched(t *testing.T) {
	s := newSite(t)
	j := testkit.Must(s.Job(t.Context(), apitest.Sole("ada"), s.book(anyGPU)))
	task := runner.Task{ID: runner.ID{Job: j.Ident, Attempt: 1}, Terms: j.Terms, Container: j.Orders(&catalogue.Catalogue{}).Container, Until: j.LastStart()}
	testkit.Check(t, s.runner.Remove(t.Context(), task.ID))
	if testkit.Check(t, s.runner.Launch(t.Context(), task)); len(s.StandIn.Instances(j.Ident)) > 0 {
		t.Error("an instance was launched")
	}
}

func TestALostInstanceFailsARunningJob(t *testing.T) {
	s := newSite(t)
	ident := s.book(anyGPU, "sleep=1h")
	s.running(ident)
	s.StandIn.Lose(s.StandIn.Instances(ident)[0].ID)
	if s.expect(ident, document.Failed, document.Lost, ""); len(s.StandIn.Instances(ident)) != 1 {
		t.Error("a job that had started was launched again")
	}
}

func TestAJobThatECSCutsShortIsLostHoweverItsCommandExits(t *testing.T) {
	for manner, log := range map[string]string{"polite": "up\ngot terminated\n", "sleep=0s": "up\n"} {
		t.Run(manner, func(t *testing.T) {
			s := newSite(t)
			ident := s.book("", manner, "say=up", "sleep=1h")
			s.until(ident, "the command is up", func(j job.Job) bool { return s.logOf(j) == "up\n" })
			s.StandIn.Interrupt(ident, "job")
			s.expect(ident, document.Failed, document.Lost, log)
		})
	}
}

func TestAKilledAgentFailsItsJobAndTakesTheTaskWithIt(t *testing.T) {
	s := newSite(t)
	ident := s.book("", "sleep=1h")
	s.running(ident)
	s.StandIn.Kill(ident, "agent")
	if s.expect(ident, document.Failed, document.Lost, ""); s.StandIn.Tasks(ident)[0].Status != "STOPPED" {
		t.Error("the task still runs")
	}
}

func TestAnInstanceEndsItselfWithItsBooking(t *testing.T) {
	s := newSite(t)
	j := testkit.Must(s.Job(t.Context(), apitest.Sole("ada"), s.book(anyGPU)))
	task := runner.Task{ID: runner.ID{Job: j.Ident, Attempt: 1}, Terms: j.Terms, Container: j.Orders(&catalogue.Catalogue{}).Container, Until: time.Now().Add(3 * time.Second).Truncate(time.Second)}
	testkit.Check(t, s.runner.Launch(t.Context(), task))
	testkit.Eventually(t, "the instance is terminated", func() bool { return s.StandIn.Instances(j.Ident)[0].State == "terminated" })
	if got := s.StandIn.Instances(j.Ident)[0]; got.Ended.Before(task.Until) || !strings.Contains(got.Reason, "InstanceInitiated") {
		t.Errorf("got %+v, want it ended by itself at %v", got, task.Until)
	}
}

func TestTheSweepEndsWhatBelongsToNoJob(t *testing.T) {
	s := newSite(t)
	var strays []string
	for _, extra := range []string{"", "", "", anyGPU, anyGPU} {
		ident := s.book(extra, "sleep=1h")
		s.running(ident)
		strays = append(strays, ident)
	}
	kept := s.book("", "sleep=1h")
	s.running(kept)
	testkit.Eventually(t, "ECS lists every task", func() bool { return len(testkit.Must(s.runner.List(t.Context()))) == 6 })
	for _, ident := range strays {
		for _, partition := range []string{"job/" + ident, "task/" + ident + "-1"} {
			testkit.Check(t, s.Bolt.Write(t.Context(), store.Delete(store.Key{Partition: partition, Sort: "-"}, store.AnyVersion)))
		}
	}

	testkit.Check(t, s.Sweep(t.Context(), func(string) {}))
	if left := testkit.Must(s.runner.List(t.Context())); len(left) != 1 || left[0].Job != kept {
		t.Errorf("got %v, want only the live job's task", left)
	}
}
