package ecs_test

import (
	"context"
	"log/slog"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/ec2"
	awsecs "github.com/aws/aws-sdk-go-v2/service/ecs"
	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/v1/remote"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/internal/app/cloud/pools"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/ecs"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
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

const (
	// anyGPU is an extra for site.book. It puts the job on an instance.
	anyGPU = "{type: gpu}"
	// noExtra is the empty extra for site.book. It leaves the job on Fargate.
	noExtra = ""
)

const poolsConfiguration = `pools:
  - {name: fargate, cores: 50}
  - {name: gpu, family: G, cores: 50}
  - {name: fpga, family: F, cores: 50, ami: ami-12345678}`

var (
	subnets = []string{"subnet-a", "subnet-b"}
	ada     = apitest.SingleUser("ada")
)

// newRunner returns a runner with the real agent's image, on a stand-in for ECS and EC2 that no other test uses.
func newRunner(t *testing.T, records store.Store, plannerURL string) (*ecs.Runner, *emulator.Proxy) {
	standIn := emulatortest.StandIn(t)
	registry := containertest.NewRegistry(t)

	agentImage := testkit.Must(artifacts.AgentImage(t.Context()))
	agentTag := testkit.Must(name.ParseReference(registry.Host + "/test/agent:1"))
	testkit.Check(t, remote.WriteIndex(agentTag, agentImage))
	agentDigest := testkit.Must(agentImage.Digest())

	standIn.Registry = registry.Host
	standIn.AddStack(standin.Stack{
		Cluster:        "cluster",
		Subnets:        subnets,
		SecurityGroups: []string{"sg-1"},
		Templates:      map[string]standin.Template{"lt-1": {Shutdown: "terminate", HasProfile: true}},
		MayPull:        func(_, repository string) bool { return repository == "test/agent" },
	})
	for _, quota := range []string{standin.Fargate, "g", "f"} {
		standIn.SetQuota(quota, 100)
	}

	front, awsConfig := emulatortest.Proxy(t, "", standIn)
	template := ecs.Template{ID: "lt-1", Version: "1"}
	ecsRunner := &ecs.Runner{
		Settings: ecs.Settings{
			Stack:         "test",
			Cluster:       "cluster",
			Subnets:       subnets,
			SecurityGroup: "sg-1",
			ExecutionRole: "role",
			LogGroup:      "logs",
			AgentImage:    standin.Account + ".dkr.ecr.us-east-1.amazonaws.com/test/agent@" + agentDigest.String(),
			Templates:     map[string]ecs.Template{"gpu": template, "fpga": template},
		},
		ECS:               awsecs.NewFromConfig(awsConfig),
		EC2:               ec2.NewFromConfig(awsConfig),
		Store:             records,
		RegistryTransport: outbound.Policy{Loopback: true}.GuardedTransport(),
		PlannerURL:        plannerURL,
		JoinTimeout:       time.Minute,
	}
	return ecsRunner, front
}

// site is the real services on top of the runner, with the real clock.
// It gets no events from AWS. Instead, waitUntil reconciles a job again and again.
type site struct {
	*coretest.Sandbox
	*emulator.Proxy
	runner   *ecs.Runner
	registry *containertest.Registry
	// probeImage is the image of testkit/probe, whose arguments are a list of steps.
	probeImage string
}

func newSite(t *testing.T) *site {
	testkit.Slow(t)
	t.Parallel()

	s := &site{registry: containertest.NewRegistry(t)}
	s.probeImage = s.registry.PushProbe(t)
	settings := testkit.Must(config.Read([]byte(poolsConfiguration)))

	// The runner needs the server's address, and the server needs the services that use the runner. So the server starts last.
	agentServer := httptest.NewUnstartedServer(nil)
	s.Sandbox = coretest.New(t, func(core *coretest.Config) {
		s.runner, s.Proxy = newRunner(t, core.Store, "http://"+agentServer.Listener.Addr().String())
		core.Runners[runner.Default] = s.runner
		core.Clock = time.Now
		core.OrdersTimeout = 0
		core.Catalogue = testkit.Must(pools.Catalogue(settings))
	})
	agentServer.Config.Handler = agentapi.Handler(s.Service, slog.New(slog.DiscardHandler))
	agentServer.Start()
	t.Cleanup(agentServer.Close)
	return s
}

// book books a job that runs the probe with these steps, and has this extra compute resource. It returns the job's ident.
func (s *site) book(extra string, steps ...string) string {
	executable := "executable: {spec: {image: '" + s.probeImage + "', command: [" + strings.Join(steps, ",") + "]}}\n"
	return s.bookRequest(executable + "resources: {compute: {extras: [" + extra + "]}}")
}

// bookRequest accepts the first offer for a request, and returns the job's ident.
func (s *site) bookRequest(request string) string {
	ctx := s.T.Context()
	answer := testkit.Must(s.Plan(ctx, ada, testkit.Request(request)))
	return testkit.Must(s.Accept(ctx, ada, answer.Offers.Offers[0].Ident)).Ident
}

// bookGPUTask books a job with a GPU, and returns its first task, for the test to launch. The task ends with the job's last start.
func (s *site) bookGPUTask() runner.Task {
	booked := testkit.Must(s.Job(s.T.Context(), ada, s.book(anyGPU)))
	return runner.Task{
		ID:        runner.ID{Job: booked.Ident, Attempt: 1},
		Terms:     booked.Terms,
		Container: booked.Orders(&catalogue.Catalogue{}).Container,
		Until:     booked.LastStart(),
	}
}

// waitUntil reconciles a job until it meets a condition, and then returns it.
func (s *site) waitUntil(ident, what string, condition func(job.Job) bool) job.Job {
	s.T.Helper()
	const pause = 40 * time.Millisecond

	var current job.Job
	testkit.Eventually(s.T, what, func() bool {
		_ = s.Reconcile(context.Background(), ident) // Some tests make calls fail. The next round tries again.
		time.Sleep(pause)
		current = testkit.Must(s.Job(context.Background(), ada, ident))
		return condition(current)
	})
	return current
}

func (s *site) waitUntilRunning(ident string) {
	s.T.Helper()
	s.waitUntil(ident, "the job runs", func(current job.Job) bool { return current.Status == document.Running })
}

func (s *site) logOf(current job.Job) string {
	var log strings.Builder
	testkit.Check(s.T, s.CopyLog(s.T.Context(), &log, current, 0, agentmsg.MaxLogBytes))
	return log.String()
}

// expectEnd waits for a job to settle, and checks its outcome and its log.
// It also checks that the job has left no instance behind, and that it never had two at once.
func (s *site) expectEnd(ident string, status document.Status, reason document.Code, log string) job.Job {
	s.T.Helper()
	ended := s.waitUntil(ident, "the job settles", func(current job.Job) bool { return current.Settled() })

	hasOtherReason := ended.Reason != nil && ended.Reason.Code != reason
	if ended.Status != status || hasOtherReason {
		s.T.Errorf("got %s (%+v), want %s (%s)", ended.Status, ended.Reason, status, reason)
	}
	testkit.Equal(s.T, "the job's log", s.logOf(ended), log)

	var previousEnd time.Time
	for _, instance := range s.StandIn.Instances(ident) {
		if instance.State != "terminated" || instance.Registered {
			s.T.Errorf("the instance %+v is left behind", instance)
		}
		if instance.Created.Before(previousEnd) {
			s.T.Errorf("the instance %+v was launched before the previous one ended at %v", instance, previousEnd)
		}
		previousEnd = instance.Ended
	}
	return ended
}

// noCapacity is for the stand-in's SetNoCapacity. It makes AWS refuse every task and instance.
func noCapacity(_, _ string) bool {
	return true
}
