package ecs_test

import (
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/compute/runnertest"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
	"github.com/execplan/execplan/localstack/standin"
)

func TestConformanceOnTheStandIn(t *testing.T) {
	testkit.Slow(t)
	runnertest.Run(t, func(t *testing.T, agents http.Handler) runnertest.Subject {
		agentServer := httptest.NewServer(agents)
		t.Cleanup(agentServer.Close)

		ecsRunner, front := newRunner(t, coretest.New(t).Bolt, agentServer.URL)
		return runnertest.Subject{
			Runner:    ecsRunner,
			Skips:     runnertest.SkipsFor(front.StandIn.Engine()),
			Destroy:   func(_ *testing.T, id runner.ID) { front.StandIn.Kill(id.String(), "job") },
			HasExited: func(id runner.ID) bool { return front.StandIn.Tasks(id.String())[0].Containers["job"] == "STOPPED" },
		}
	})
}

func TestJobsOfOneImageAndSizeShareATaskDefinition(t *testing.T) {
	s := newSite(t)
	for _, text := range []string{"small", strings.Repeat("x", 100_000)} {
		ident := s.book(noExtra, "say="+text)
		s.expectEnd(ident, document.Completed, "", text+"\n")
	}

	testkit.Equal(t, "the number of definitions", s.StandIn.DefinitionCount(), 1)
	definition := s.StandIn.Tasks("")[0].Definition
	testkit.Equal(t, "the CPU units", *definition.CPU, "1024")
	testkit.Equal(t, "the MiB of memory", *definition.Memory, "2048")
	testkit.Equal(t, "the task role", definition.TaskRoleArn, nil)
}

func TestTheOtherArchitectureIsAskedOfFargate(t *testing.T) {
	s := newSite(t)
	otherArch, want := "arm64", "ARM64"
	if runtime.GOARCH == otherArch {
		otherArch, want = "amd64", "X86_64"
	}
	image := testkit.Must(goimage.ImageFor(otherArch, v1.Config{Cmd: []string{"a"}}))
	reference := s.registry.PushImage(t, "other:1", image)

	ident := s.bookRequest("executable: {spec: {image: '" + reference + "', arch: " + otherArch + "}}")
	s.MustReconcile(ident)

	platform := s.StandIn.Tasks(ident)[0].Definition.RuntimePlatform
	testkit.Equal(t, "the architecture", string(platform.CPUArchitecture), want)
}

func TestACallThatIsSpoiledMakesNoSecondTaskOrInstance(t *testing.T) {
	extras := map[string]string{"RunTask": noExtra, "RunInstances": anyGPU}
	faults := map[string]emulator.Fault{"unheard": emulator.ReplyLost, "throttled": emulator.Throttled, "doubled": emulator.Doubled}

	for operation, extra := range extras {
		for faultName, fault := range faults {
			t.Run(operation+" "+faultName, func(t *testing.T) {
				s := newSite(t)
				s.InjectFaults(emulatortest.FaultOnce(operation, fault))

				ident := s.book(extra, "say=once")
				ended := s.expectEnd(ident, document.Completed, "", "once\n")

				testkit.Equal(t, "the attempt", ended.Task.Attempt, 1)
				tasks := s.StandIn.Tasks(ident)
				instances := s.StandIn.Instances(ident)
				if len(tasks) != 1 || len(instances) > 1 {
					t.Errorf("got the tasks %+v on the instances %+v, want one task on at most one instance", tasks, instances)
				}
			})
		}
	}
}

func TestAFailureInRunTasksReplyGetsANewAttempt(t *testing.T) {
	s := newSite(t)
	s.StandIn.SetNoCapacity(noCapacity)
	ident := s.book(noExtra, "say=ran")
	s.waitUntil(ident, "the task is refused", func(current job.Job) bool {
		return strings.Contains(current.Task.LastFailure, "Capacity is unavailable")
	})

	s.StandIn.SetNoCapacity(nil)
	s.expectEnd(ident, document.Completed, "", "ran\n")
}

func TestWithNoCapacityItTriesOtherZonesAndThenOtherShapes(t *testing.T) {
	s := newSite(t)
	var tried []string
	s.StandIn.SetNoCapacity(func(subnet, instanceType string) bool {
		tried = append(tried, instanceType+" in "+subnet)
		return instanceType == "g4dn.xlarge"
	})

	ident := s.book(anyGPU, "env=NVIDIA_VISIBLE_DEVICES")
	ended := s.expectEnd(ident, document.Completed, "", "NVIDIA_VISIBLE_DEVICES=GPU-0\n")
	s.StandIn.SetNoCapacity(nil)

	testkit.Equal(t, "what was tried", tried, []string{"g4dn.xlarge in subnet-a", "g4dn.xlarge in subnet-b", "g6.xlarge in subnet-a"})
	testkit.Equal(t, "the price, which must still be the offered one", ended.MaxPrice, 0.526)
}

func TestAnInstanceThatNeverJoinsIsGoneBeforeTheNext(t *testing.T) {
	s := newSite(t)
	s.StandIn.IsolateNextInstance()
	ident := s.book(anyGPU, "say=ran")

	// Only the first instance gets a short time to join, so that a slow machine cannot make the second one late too.
	usualTimeout := s.runner.JoinTimeout
	s.runner.JoinTimeout = 2 * time.Second
	s.waitUntil(ident, "the first instance is given up", func(job.Job) bool {
		instances := s.StandIn.Instances(ident)
		return len(instances) > 0 && instances[0].State != "pending" && instances[0].State != "running"
	})
	s.runner.JoinTimeout = usualTimeout

	ended := s.expectEnd(ident, document.Completed, "", "ran\n")
	instances := s.StandIn.Instances(ident)
	if len(instances) != 2 || instances[0].Subnet == instances[1].Subnet {
		t.Errorf("got %+v, want a second instance in another zone", instances)
	}
	if !strings.Contains(ended.Task.LastFailure, "its instance") {
		t.Errorf("got %q as the reason for the second attempt, want it to name the instance", ended.Task.LastFailure)
	}
}

func TestAnFPGAImageThatDoesNotLoadCostsOneInstance(t *testing.T) {
	s := newSite(t)
	ident := s.book("{type: fpga, spec: {image: "+standin.BadFPGAImage+"}}", "say=ran")

	ended := s.expectEnd(ident, document.Failed, document.StartFailed, "")
	if !strings.Contains(ended.Reason.Text, standin.BadFPGAImage) {
		t.Errorf("got the reason %+v, want it to name the FPGA image", ended.Reason)
	}
	testkit.Equal(t, "the number of instances", len(s.StandIn.Instances(ident)), 1)
}

func TestATaskThatIsRemovedBeforeItsLaunchIsNeverLaunched(t *testing.T) {
	s := newSite(t)
	task := s.bookGPUTask()

	testkit.Check(t, s.runner.Remove(t.Context(), task.ID))
	testkit.Check(t, s.runner.Launch(t.Context(), task))

	testkit.Equal(t, "the number of instances", len(s.StandIn.Instances(task.Job)), 0)
}

func TestALostInstanceFailsARunningJob(t *testing.T) {
	s := newSite(t)
	ident := s.book(anyGPU, "sleep=1h")
	s.waitUntilRunning(ident)

	s.StandIn.FailInstance(s.StandIn.Instances(ident)[0].ID)

	s.expectEnd(ident, document.Failed, document.Lost, "")
	if len(s.StandIn.Instances(ident)) != 1 {
		t.Error("a job that had started was launched again")
	}
}

func TestAJobThatECSCutsShortIsLostHoweverItsCommandExits(t *testing.T) {
	// The step "polite" makes the probe handle the signal and exit by itself. The other step changes nothing.
	for firstStep, wantLog := range map[string]string{"polite": "up\ngot terminated\n", "sleep=0s": "up\n"} {
		t.Run(firstStep, func(t *testing.T) {
			s := newSite(t)
			ident := s.book(noExtra, firstStep, "say=up", "sleep=1h")
			s.waitUntil(ident, "the command is up", func(current job.Job) bool { return s.logOf(current) == "up\n" })

			s.StandIn.Interrupt(ident, "job")

			s.expectEnd(ident, document.Failed, document.Lost, wantLog)
		})
	}
}

func TestAKilledAgentFailsItsJobAndTakesTheTaskWithIt(t *testing.T) {
	s := newSite(t)
	ident := s.book(noExtra, "sleep=1h")
	s.waitUntilRunning(ident)

	s.StandIn.Kill(ident, "agent")

	s.expectEnd(ident, document.Failed, document.Lost, "")
	testkit.Equal(t, "the task's status", s.StandIn.Tasks(ident)[0].Status, "STOPPED")
}

func TestAnInstanceEndsItselfWithItsBooking(t *testing.T) {
	s := newSite(t)
	task := s.bookGPUTask()
	task.Until = time.Now().Add(3 * time.Second).Truncate(time.Second)

	testkit.Check(t, s.runner.Launch(t.Context(), task))
	testkit.Eventually(t, "the instance is terminated", func() bool { return s.StandIn.Instances(task.Job)[0].State == "terminated" })

	instance := s.StandIn.Instances(task.Job)[0]
	if instance.Ended.Before(task.Until) || !strings.Contains(instance.Reason, "InstanceInitiated") {
		t.Errorf("got %+v, want it ended by itself at %v", instance, task.Until)
	}
}

func TestTheSweepEndsWhatBelongsToNoJob(t *testing.T) {
	s := newSite(t)
	ctx := t.Context()

	var orphans []string
	for _, extra := range []string{noExtra, noExtra, noExtra, anyGPU, anyGPU} {
		ident := s.book(extra, "sleep=1h")
		s.waitUntilRunning(ident)
		orphans = append(orphans, ident)
	}
	kept := s.book(noExtra, "sleep=1h")
	s.waitUntilRunning(kept)
	testkit.Eventually(t, "ECS lists every task", func() bool { return len(testkit.Must(s.runner.List(ctx))) == len(orphans)+1 })

	// Delete the records of the jobs and of their tasks, so that only AWS knows of those tasks.
	for _, ident := range orphans {
		for _, partition := range []string{"job/" + ident, "task/" + ident + "-1"} {
			key := store.Key{Partition: partition, Sort: "-"}
			testkit.Check(t, s.Bolt.Write(ctx, store.Delete(key, store.AnyVersion)))
		}
	}

	testkit.Check(t, s.Sweep(ctx, func(string) {}))

	left := testkit.Must(s.runner.List(ctx))
	if len(left) != 1 || left[0].Job != kept {
		t.Errorf("got %v, want only the task of the job %s", left, kept)
	}
}
