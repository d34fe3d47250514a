// Package localstack deploys the real stack to an emulator, and tests it through its API gateway.
package localstack

import (
	"os"
	"sync"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
	"github.com/execplan/execplan/localstack/standin"
)

func TestMain(m *testing.M) {
	standin.Init()
	containertest.Main(m)
}

// TestTheDeployedStack is one test with many steps, because a deployment takes minutes.
// The order matters: the last steps on each stack check what all the earlier steps have left behind.
func TestTheDeployedStack(t *testing.T) {
	endpoint := os.Getenv("EXECPLAN_TEST_ENDPOINT")
	emulated := startAccount(t, "the suite on the deployed stack", endpoint)
	for _, quota := range []string{standin.Fargate, "g", "f"} {
		emulated.StandIn.SetQuota(quota, 48)
	}
	testkit.Must(emulated.Secrets().Create(t.Context(), "planner-passwords", apitest.Htpasswd("vera", "ada")))

	registry := containertest.NewRegistry(t)
	probe := registry.PushProbe(t)
	provider := apitest.NewProvider(t)
	ingressPort := reservePort(t)
	upstreamAddress := "127.0.0.1:" + reservePort(t)

	// Every emulator has REST APIs, but not every emulator has HTTP APIs. MiniStack does.
	apiKind := "api: rest"
	if endpoint == "" {
		apiKind = "api: http"
	}
	extraSettings := withUpstream(scenario.UsersConfig("planner-passwords", provider), upstreamAddress) +
		"notebooks: {url: 'http://*.localhost:" + ingressPort + "', image: '" + registry.PushJupyter(t) + "'}"
	first := deploy(t, emulated, probe, "api: rest", apiKind, "offerlifetime: 1m", "offerlifetime: 1m"+extraSettings)

	// This job starts minutes from now, so the other steps run in the meantime.
	checkScheduledJob := bookScheduledJob(t, first)
	testJobsAndFlows(t, first)
	testStorage(t, first)
	t.Run("notebooks", func(t *testing.T) {
		startIngress(t, first, ingressPort)
		scenario.Notebooks(t, first.Planner)
	})
	t.Run("the Python client moves files", func(t *testing.T) { first.Pytest(t, nil, "-k", "large_file or in_pages") })
	t.Run("the portal", func(t *testing.T) {
		scenario.Portal(t, first.Planner)
		scenario.PortalSignIn(t, first.Planner)
	})
	t.Run("deleting a job frees its storage", func(t *testing.T) { deleteJobsWithStorage(t, first) })
	t.Run("a callout is tried until its receiver recovers", func(t *testing.T) { testCalloutRetries(t, first) })
	t.Run("users sign in, and their secrets stay secret", func(t *testing.T) { testUsersAndSecrets(t, first, provider) })
	t.Run("it is a gateway, and a registry", func(t *testing.T) { testFederation(t, first, upstreamAddress, provider) })
	t.Run("a schedule wakes a job that is booked ahead", checkScheduledJob)
	t.Run("nothing is left", func(t *testing.T) { expectNothingLeft(t, first) })
	t.Run("with events and calls spoiled, each job runs once", func(t *testing.T) { testInjectedFaults(t, first) })
	t.Run("no file is left", func(t *testing.T) { expectNoFiles(t, first) })
	t.Run("every call is allowed by its function's role", func(t *testing.T) { checkPermissions(t, first) })

	second := deploy(t, emulated, probe, "stack: emulated", "stack: second")
	testSecondStack(t, first, second)
}

func testJobsAndFlows(t *testing.T, d deployment) {
	t.Run("black box", func(t *testing.T) { scenario.Jobs(t, d.Planner) })
	t.Run("a GPU job gets an instance, which is then terminated", func(t *testing.T) { testGPUJob(t, d) })
	t.Run("an FPGA job finds its image loaded", func(t *testing.T) { testFPGAJob(t, d) })

	var background sync.WaitGroup
	scenario.GoRun(t, &background, "a job with no capacity fails with that reason", func(t *testing.T) { testNoCapacity(t, d) })
	scenario.GoRun(t, &background, "WAIT returns before the gateway gives up", func(t *testing.T) { testLongWait(t, d) })
	t.Run("UWS creates, lists and deletes a job", func(t *testing.T) { testUWS(t, d) })
	t.Run("a workflow within the stack", func(t *testing.T) { scenario.TwoSteps(t, d.Planner, d.Planner) })
	background.Wait()

	// This planner outlives its sub-test, because it must still answer when a later step deletes the stage's job.
	other := startStorageOnlyPlanner(t)
	scenario.GoRun(t, &background, "a pipe and a stage", func(t *testing.T) { scenario.Pipe(t, d.Planner, other) })
	scenario.GoRun(t, &background, "an analysis", func(t *testing.T) { scenario.Analysis(t, d.Planner) })
	background.Wait()
}

func testStorage(t *testing.T, d deployment) {
	t.Run("volumes", func(t *testing.T) { scenario.Volumes(t, d.Planner) })
	t.Run("storage", func(t *testing.T) { scenario.Storage(t, d.Planner) })
	t.Run("storage outside", func(t *testing.T) { scenario.ExternalStorage(t, d.Planner, emulatortest.Bucket(t, d.Account.URL)) })
	t.Run("the draft's 1,024 GiB get an EBS volume", func(t *testing.T) { testLargeScratchSpace(t, d) })
	t.Run("a large file goes straight to the bucket and back", func(t *testing.T) { testLargeFile(t, d) })
}

func testSecondStack(t *testing.T, first, second deployment) {
	var background sync.WaitGroup
	scenario.GoRun(t, &background, "black box on a second stack, with a REST API", func(t *testing.T) {
		scenario.Jobs(t, second.Planner)
	})
	t.Run("a workflow from one stack to the other", func(t *testing.T) { scenario.TwoSteps(t, first.Planner, second.Planner) })
	background.Wait()

	t.Run("the portal, under a stage's path", func(t *testing.T) {
		scenario.Portal(t, second.Planner)
		deleteJobsWithStorage(t, second)
	})
	t.Run("with no ingress, a notebook is offered in batch", func(t *testing.T) { testNotebookWithoutIngress(t, second) })
	t.Run("nothing is left there", func(t *testing.T) { expectNothingLeft(t, second) })
}

// startStorageOnlyPlanner starts a planner on this machine that runs no jobs, and so has only its VOSpace.
func startStorageOnlyPlanner(t *testing.T) scenario.Planner {
	address := "127.0.0.1:" + reservePort(t)
	server := containertest.Execplan(t, "serve", "--listen", address, "--data", t.TempDir(), "--cores=0").Begin()
	server.AwaitOutput("with data in")
	return scenario.Planner{URL: "http://" + address}
}
