package e2e

import (
	"context"
	"fmt"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/browser"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// pipeEnd returns the end of a pipe that is a folder in this server's VOSpace, as another server's request names it.
func (s *server) pipeEnd(folder string) string {
	return fmt.Sprintf("{endpoint: %q, path: /local/%s}", s.url()+"/vospace", folder)
}

// stageRule describes a stage whose jobs copy their input to their output.
type stageRule struct {
	input, pattern string
	output, target string
	// moreKeys is added to the request.
	moreKeys string
	// firstSteps are steps of the probe that come before the copy.
	firstSteps []string
}

func (s *server) createStage(rule stageRule) flowdoc.Stage {
	s.T.Helper()
	request := fmt.Sprintf("input: %s\npattern: %q\ntarget: %q\noutput: %s\n", rule.input, rule.pattern, rule.target, rule.output)
	request += rule.moreKeys + "\n"
	request += s.Request(append(rule.firstSteps, "cp=$INPUT:$OUTPUT")...)
	return apitest.Expect[flowdoc.Stage](s.Caller, http.StatusCreated, http.MethodPost, "/stages", request)
}

// awaitStage waits until a stage meets a condition, and returns the stage as it then is.
func (s *server) awaitStage(stage flowdoc.Stage, what string, condition func(flowdoc.Stage) bool) flowdoc.Stage {
	s.T.Helper()
	testkit.Eventually(s.T, "the stage "+what, func() bool {
		stage = apitest.Expect[flowdoc.Stage](s.Caller, http.StatusOK, http.MethodGet, "/stages/"+stage.Ident, "")
		return condition(stage)
	})
	return stage
}

func isCompleted(stage flowdoc.Stage) bool {
	return stage.Status == document.Completed
}

// jobNames returns the names of all jobs, sorted.
func (s *server) jobNames() []string {
	var names []string
	for _, job := range apitest.Expect[document.JobList](s.Caller, http.StatusOK, http.MethodGet, "/jobs", "").Jobs {
		names = append(names, job.Name)
	}
	slices.Sort(names)
	return names
}

// awaitFailingService waits until the server's status shows that a service fails with an error, and is to be tried again.
func (s *server) awaitFailingService(name, wantError string) {
	s.T.Helper()
	isWanted := func(service document.Health) bool {
		return service.Name == name && !service.OK && strings.Contains(service.Error, wantError) && !service.Retry.IsZero()
	}
	testkit.Eventually(s.T, name+" fails with "+wantError, func() bool {
		status := apitest.Expect[document.Overview](s.Caller, http.StatusOK, http.MethodGet, "/status", "")
		return slices.ContainsFunc(status.Services, isWanted)
	})
}

func TestAPipeAndAStageFromTheCommandLine(t *testing.T) {
	t.Parallel()
	scenario.Pipe(t, mustServe(t).Planner, mustServe(t, noPool).Planner)
}

// chunkContent returns the content of the chunk whose name is a number. No two chunks have the same content or size.
func chunkContent(number int) string {
	return strings.Repeat(fmt.Sprintln(number), number)
}

// sendChunk stores a chunk and announces it. It repeats both calls while their server is down, until ctx ends.
func sendChunk(ctx context.Context, source apitest.Caller, carrier *client.Client, pipe string, number int) {
	const pause = 20 * time.Millisecond
	name := strconv.Itoa(number)
	for ctx.Err() == nil && source.TryPut("/local/in/"+name, chunkContent(number)) != "" {
		time.Sleep(pause)
	}
	for ctx.Err() == nil && carrier.Announce(ctx, pipe, name) != nil {
		time.Sleep(pause)
	}
}

func TestAThousandChunksCrossWhileEachServerIsKilled(t *testing.T) {
	t.Parallel()
	const (
		chunkCount  = 1000
		writerCount = 4
		pageSize    = 50
		// chunksPerKill is how many chunks arrive between one kill and the next.
		chunksPerKill = chunkCount / 5
	)
	source := serveOnFixedPort(t, noPool)
	destination := serveOnFixedPort(t, noPool)
	carrier := serveOnFixedPort(t, noPool)
	pipe := carrier.CreatePipe(source.pipeEnd("in"), destination.pipeEnd("out"))
	carrierClient := testkit.Must(client.New(carrier.url()))

	// The writers get a copy of the source's client, because a restart changes the server's fields.
	sourceAPI := source.Caller
	var writers sync.WaitGroup
	for writer := range writerCount {
		writers.Go(func() {
			for number := writer + 1; number <= chunkCount; number += writerCount {
				sendChunk(t.Context(), sourceAPI, carrierClient, pipe.Ident, number)
			}
		})
	}

	toKill := []*server{source, carrier, destination}
	kills := 0
	seen := map[string]bool{}
	state := ""
	for len(seen) < chunkCount {
		var page flowdoc.Chunks
		testkit.Eventually(t, "more chunks arrive", func() bool {
			// A call can fail just after a restart. It is then repeated.
			page, _ = carrierClient.Chunks(t.Context(), pipe.Ident, state, pageSize, 1)
			return len(page.Chunks) > 0
		})
		state = page.State

		// Each chunk must be listed once, and must be whole as soon as it is listed.
		for _, uri := range page.Chunks {
			if seen[uri] {
				t.Fatalf("%s was listed twice", uri)
			}
			seen[uri] = true
			number := testkit.Must(strconv.Atoi(path.Base(uri)))
			if got, _ := destination.ReadFile(uri); got != chunkContent(number) {
				t.Fatalf("%s has %.40q", uri, got)
			}
		}

		if kills < len(toKill) && len(seen) > (kills+1)*chunksPerKill {
			toKill[kills].kill()
			toKill[kills].start()
			kills++
		}
	}

	writers.Wait()
	carrier.ClosePipe(pipe)
	testkit.Equal(t, "the number of chunks in the pipe", len(carrier.Drain(pipe)), chunkCount)
	testkit.Equal(t, "the number of kills", kills, len(toKill))
}

func TestTwoStagesStreamAndRedoJustWhatIsMissing(t *testing.T) {
	t.Parallel()
	browser.Need(t)
	north := serveOnFixedPort(t)
	south := mustServe(t)
	door := apitest.NewBarrier(t)

	raw := north.CreatePipe("raw", "incoming")
	middle := north.CreatePipe("reduced", south.pipeEnd("incoming"))
	final := south.CreatePipe("measured", "final")
	first := north.createStage(stageRule{
		input:      raw.Ident,
		pattern:    "%.raw",
		output:     middle.Ident,
		target:     "%.fits",
		moreKeys:   "parallel: 2",
		firstSteps: []string{door.Step},
	})
	second := south.createStage(stageRule{input: middle.Href, pattern: "*.fits", output: final.Ident, target: "cat-%"})

	t.Log("With three chunks waiting, only two jobs run, even after their server is killed.")
	for _, name := range []string{"a", "b", "c"} {
		north.SendChunk(raw, name+".raw", name)
	}
	testkit.Eventually(t, "two jobs run", func() bool { return door.Arrivals() == 2 })
	north.kill()
	north.start()
	testkit.Equal(t, "the number of jobs", len(north.jobNames()), 2)

	door.Open()
	testkit.Eventually(t, "three outputs come while the input is open", func() bool { return len(south.Chunks(final, "").Chunks) == 3 })
	north.SendChunk(raw, "last.raw", "last")
	north.ClosePipe(raw)
	testkit.Equal(t, "the number of outputs", len(south.Drain(final)), 4)
	testkit.Equal(t, "the number of runs of the first stage", door.Arrivals(), 4)
	south.awaitStage(second, "completes", isCompleted)

	t.Log("Chunk a is lost after every stage, and chunk b only at the very end. Only a needs jobs again.")
	for _, file := range []string{"incoming/a.fits", "measured/cat-a", "final/cat-a", "final/cat-b"} {
		south.Remove("/local/" + file)
	}
	north.Remove("/local/reduced/a.fits")
	tab := browser.New(t).Open(south.url() + "/portal/status")
	tab.AwaitText("4 made").Press("Retry now").AwaitText("stage/" + second.Ident)
	south.awaitStage(second, "has made a again", func(stage flowdoc.Stage) bool { return isCompleted(stage) && stage.Made == 5 })
	south.Drain(final)

	for _, name := range []string{"a", "b"} {
		testkit.Eventually(t, "chunk "+name+" is back", func() bool {
			content, _ := south.ReadFile("/local/final/cat-" + name)
			return content == name
		})
	}
	testkit.Equal(t, "the first stage's jobs", north.jobNames(), []string{"a.raw", "a.raw", "b.raw", "c.raw", "last.raw"})
	testkit.Equal(t, "the second stage's jobs", south.jobNames(), []string{"a.fits", "a.fits", "b.fits", "c.fits", "last.fits"})

	t.Log("A new stage between the same pipes learns from them that nothing is left to do.")
	north.Do(http.MethodDelete, first.Href, "")
	again := north.createStage(stageRule{input: raw.Ident, pattern: "%.raw", output: middle.Ident, target: "%.fits"})
	testkit.Equal(t, "the number of chunks that it made", north.awaitStage(again, "completes", isCompleted).Made, 0)
	testkit.Equal(t, "the number of jobs", len(north.jobNames()), 5)
	if listing := north.Execplan(t, "ls", "vos:reduced").Expect(0); strings.Contains(listing, ".making") {
		t.Errorf("a stage has left its temporary folder:\n%s", listing)
	}
}

func TestAStageTellsWhatFailsAndGoesOnWhenItIsMended(t *testing.T) {
	t.Parallel()
	s := mustServe(t)
	remote := serveOnFixedPort(t, noPool)
	input := s.CreatePipe("in", remote.pipeEnd("chunks"))
	output := s.CreatePipe("made", "out")

	t.Log("A pipe's destination is down.")
	remote.kill()
	s.SendChunk(input, "x", "x")
	s.awaitFailingService("pipe/"+input.Ident, "the destination VOSpace")
	remote.start()
	s.Do(http.MethodPost, "/status", "retry: pipe/"+input.Ident)
	testkit.Eventually(t, "the chunk arrives", func() bool { return len(s.Chunks(input, "").Chunks) == 1 })

	t.Log("The VOSpace that has a stage's input is down.")
	remote.kill()
	working := s.createStage(stageRule{input: input.Ident, pattern: "%", output: output.Ident, target: "%", moreKeys: "close: false"})
	writesNothing := s.createStage(stageRule{
		input:      input.Ident,
		pattern:    "%",
		output:     output.Ident,
		target:     "%.bad",
		firstSteps: []string{"exit=0"},
	})
	s.awaitFailingService("stage/"+working.Ident+" VOSpace at "+remote.url()+"/vospace", "refused")
	remote.start()
	s.Execplan(t, "stage", "retry", working.Ident).Expect(0)
	s.awaitStage(working, "has made its chunk", func(stage flowdoc.Stage) bool { return stage.Made == 1 && stage.Error == "" })
	s.awaitFailingService("stage/"+writesNothing.Ident, `chunk "x": its job wrote no file "/output/x.bad"`)

	t.Log("A stage's input pipe is deleted.")
	s.Do(http.MethodDelete, input.Href, "")
	s.awaitStage(writesNothing, "fails", func(stage flowdoc.Stage) bool {
		return stage.Status == document.Failed && strings.Contains(stage.Error, "there is no pipe")
	})
}
