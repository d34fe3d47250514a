package stage_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// createStage creates a stage that turns each "%.fits" of one pipe into a "%.cat" of another.
func createStage(site *servertest.FlowSite, input, output flowdoc.Pipe) flowdoc.Stage {
	rule := fmt.Sprintf("input: %s\noutput: %s\npattern: '%%.fits'\ntarget: '%%.cat'\n", input.Href, output.Href)
	return apitest.Expect[flowdoc.Stage](site.Caller, http.StatusCreated, http.MethodPost, "/stages", rule+testkit.Executable)
}

// awaitStage waits until a condition holds for a stage, and returns the stage as it is then.
func awaitStage(t *testing.T, site *servertest.FlowSite, stage flowdoc.Stage, what string, holds func(flowdoc.Stage) bool) flowdoc.Stage {
	t.Helper()
	testkit.Eventually(t, what, func() bool {
		stage = apitest.Expect[flowdoc.Stage](site.Caller, http.StatusOK, http.MethodGet, stage.Href, "")
		return holds(stage)
	})
	return stage
}

func isCompleted(stage flowdoc.Stage) bool {
	return stage.Status == document.Completed
}

func createContainer(site *servertest.FlowSite, path string) {
	const node = `<node xmlns="http://www.ivoa.net/xml/VOSpace/v2.0" xmlns:x="http://www.w3.org/2001/XMLSchema-instance" ` +
		`x:type="ContainerNode" uri="vos://%s"/>`
	site.Do(http.MethodPut, "/vospace/nodes"+path, fmt.Sprintf(node, path))
}

// runNextJob acts as the stage's next job: it saves one file in the job's output storage, and exits with success.
func runNextJob(t *testing.T, site *servertest.FlowSite, name, content string) {
	t.Helper()
	job := site.Job(awaitPendingJob(t, site, "a chunk has a job").Ident)
	agent := site.Sandbox.Start(job.Ident)
	for _, storage := range job.Resources.Storage {
		if storage.Name == "output" {
			createContainer(site, storage.Spec.Path)
			site.Put(storage.Spec.Path+"/"+name, content)
		}
	}
	agent.Exit(0, nil)
}

func TestAStageMakesEachMissingOutputOnce(t *testing.T) {
	servertest.InBothHomes(t, func(t *testing.T, options servertest.FlowOptions) {
		site := servertest.NewWithFlows(t, options)
		input := site.CreatePipe("a", "b")
		output := site.CreatePipe("c", "d")
		site.SendChunk(output, "old.cat", "made earlier")
		for _, name := range []string{"old.fits", "notes.txt", "new.fits"} {
			site.SendChunk(input, name, "image")
		}
		site.ClosePipe(input)

		stage := createStage(site, input, output)
		runNextJob(t, site, "new.cat", "catalogue")
		stage = awaitStage(t, site, stage, "the stage completes", isCompleted)
		testkit.Equal(t, "the outputs that were made", stage.Made, 1)
		testkit.Equal(t, "the inputs that were skipped", stage.Skipped, 1)
		want := []string{output.Destination.URI + "/old.cat", output.Destination.URI + "/new.cat"}
		testkit.Equal(t, "the chunks of the output pipe", site.Drain(output), want)
		content, _ := site.ReadFile("/local/d/new.cat")
		testkit.Equal(t, "the output", content, "catalogue")

		// An output that is lost at both ends of its pipe is made again.
		site.Remove("/local/c/new.cat")
		site.Remove("/local/d/new.cat")
		site.AnnounceChunk(output, "new.cat")
		runNextJob(t, site, "new.cat", "second catalogue")
		awaitStage(t, site, stage, "the stage completes again", func(stage flowdoc.Stage) bool {
			return stage.Made == 2 && isCompleted(stage)
		})
		testkit.Equal(t, "the chunks of the output pipe", site.Drain(output), want)
		content, _ = site.ReadFile("/local/d/new.cat")
		testkit.Equal(t, "the output that was made again", content, "second catalogue")
	})
}

func TestAJobThatWritesNoOutputIsAFailureOfItsChunk(t *testing.T) {
	testkit.Slow(t) // The stage pauses after the job that fails.
	t.Parallel()
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	input := site.CreatePipe("a", "b")
	stage := createStage(site, input, site.CreatePipe("c", "d"))
	site.SendChunk(input, "m31.fits", "image")

	runNextJob(t, site, "wrong-name.cat", "catalogue")
	stage = awaitStage(t, site, stage, "the chunk has failed", func(stage flowdoc.Stage) bool {
		return len(stage.Work) == 1 && stage.Work[0].Failures == 1
	})
	testkit.Equal(t, "the outputs that were made", stage.Made, 0)
	testkit.Equal(t, "the stage's own error", stage.Error, "")

	runNextJob(t, site, "m31.cat", "catalogue")
	site.ClosePipe(input)
	stage = awaitStage(t, site, stage, "the stage completes", isCompleted)
	testkit.Equal(t, "the outputs that were made", stage.Made, 1)
}

func TestAStageWhosePipeIsDestroyedFailsAndCancelsItsJob(t *testing.T) {
	t.Parallel()
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	input := site.CreatePipe("a", "b")
	stage := createStage(site, input, site.CreatePipe("c", "d"))
	site.SendChunk(input, "m31.fits", "image")
	job := awaitPendingJob(t, site, "the chunk has a job")

	site.Do(http.MethodDelete, input.Href+"?keep=files", "")
	stage = awaitStage(t, site, stage, "the stage fails", func(stage flowdoc.Stage) bool { return stage.Status == document.Failed })
	testkit.Equal(t, "the work that is left", stage.Work, []flowdoc.StageWork{})
	testkit.Equal(t, "the job's status", site.WaitForEnd(job.Ident).Status, document.Cancelled)
}

func TestADeletedStageCancelsItsJobAndLeavesNothing(t *testing.T) {
	t.Parallel()
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	input := site.CreatePipe("a", "b")
	stage := createStage(site, input, site.CreatePipe("c", "d"))
	site.SendChunk(input, "m31.fits", "image")
	job := awaitPendingJob(t, site, "the chunk has a job")

	site.Do(http.MethodDelete, stage.Href, "")
	testkit.Eventually(t, "the stage's items are gone", func() bool { return site.CountItems("stage/"+stage.Ident) == 0 })
	testkit.Equal(t, "the job's status", site.WaitForEnd(job.Ident).Status, document.Cancelled)
}

func TestAStageFollowsPipesOnAnotherPlanner(t *testing.T) {
	t.Parallel()
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	remote := servertest.NewWithFlows(t, servertest.FlowOptions{})
	input := remote.CreatePipe("a", "b")
	output := remote.CreatePipe("c", "d")
	remote.SendChunk(output, "m31.cat", "made earlier")
	stage := createStage(site, input, output)

	remote.SendChunk(input, "m31.fits", "image")
	remote.ClosePipe(input)
	stage = awaitStage(t, site, stage, "the stage completes", isCompleted)
	testkit.Equal(t, "the chunks of the output pipe", remote.Drain(output), []string{output.Destination.URI + "/m31.cat"})

	var services []string
	for _, service := range stage.Services {
		services = append(services, service.Name)
	}
	prefix := "stage/" + stage.Ident + " "
	want := []string{prefix + "VOSpace at " + remote.URL + "/vospace", prefix + "pipes at " + remote.URL, prefix + "planner"}
	testkit.Equal(t, "the services", services, want)
}
