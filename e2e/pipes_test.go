package e2e

import (
	"fmt"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/browser"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/localstack/emulator"
)

// settled returns a server that keeps its port when it is started again.
func settled(t *testing.T, flags ...string) *server {
	return mustServe(t, append(flags, "--listen=127.0.0.1:"+testkit.Must(emulator.FreePort()))...)
}

func (s *server) at(path string) string {
	return fmt.Sprintf("{endpoint: %q, path: /local/%s}", s.Caller.URL+"/vospace", path)
}

func TestAPipeAndAStageFromTheCommandLine(t *testing.T) {
	t.Parallel()
	scenario.Pipe(t, mustServe(t).Planner, mustServe(t, "--cores=0").Planner)
}

func TestAThousandChunksCrossWhileEachServerIsKilled(t *testing.T) {
	t.Parallel()
	const count = 1000
	from, to, carrier := settled(t, "--cores=0"), settled(t, "--cores=0"), settled(t, "--cores=0")
	p, source, pipes := carrier.Pipe(from.at("in"), to.at("out")), from.Caller, testkit.Must(client.New(carrier.Caller.URL))
	content := func(i int) string { return strings.Repeat(fmt.Sprintln(i), i) }

	var next atomic.Int64
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for i := int(next.Add(1)); i <= count && t.Context().Err() == nil; i = int(next.Add(1)) {
				for t.Context().Err() == nil && source.TryPut(fmt.Sprint("/local/in/", i), content(i)) != "" {
					time.Sleep(20 * time.Millisecond)
				}
				for t.Context().Err() == nil && pipes.Announce(t.Context(), p.Ident, fmt.Sprint(i)) != nil {
					time.Sleep(20 * time.Millisecond)
				}
			}
		})
	}

	// Each chunk must be whole at the moment when a reader first hears of it.
	seen, victims := map[string]int{}, []*server{from, carrier, to}
	for state := ""; len(seen) < count; {
		var news flowdoc.Chunks
		testkit.Eventually(t, "more chunks arrive", func() bool {
			news, _ = pipes.Chunks(t.Context(), p.Ident, state, 50, 1)
			return len(news.Chunks) > 0
		})
		for _, uri := range news.Chunks {
			seen[uri]++
			if got, _ := to.File(uri); got != content(testkit.Must(strconv.Atoi(path.Base(uri)))) || seen[uri] > 1 {
				t.Fatalf("%s was listed %d times, and has %.40q", uri, seen[uri], got)
			}
		}
		if state = news.State; len(victims) > 0 && len(seen) > count/5*(4-len(victims)) {
			victims[0].kill()
			victims[0].start()
			victims = victims[1:]
		}
	}
	writers.Wait()
	carrier.Close(p)
	if all := carrier.Drain(p); len(all) != count || len(victims) > 0 {
		t.Errorf("the pipe lists %d chunks, and %d servers were not killed", len(all), len(victims))
	}
}

func (s *server) stage(input, pattern, target, output string, more string, steps ...string) flowdoc.Stage {
	s.T.Helper()
	rule := fmt.Sprintf("input: %s\npattern: %q\ntarget: %q\noutput: %s\n%s\n", input, pattern, target, output, more)
	return apitest.Expect[flowdoc.Stage](s.Caller, http.StatusCreated, http.MethodPost, "/stages", rule+s.Request(append(steps, "cp=$INPUT:$OUTPUT")...))
}

func (s *server) awaitStage(stage flowdoc.Stage, what string, wanted func(flowdoc.Stage) bool) flowdoc.Stage {
	s.T.Helper()
	testkit.Eventually(s.T, "the stage "+what, func() bool {
		stage = apitest.Expect[flowdoc.Stage](s.Caller, http.StatusOK, http.MethodGet, "/stages/"+stage.Ident, "")
		return wanted(stage)
	})
	return stage
}

func completed(s flowdoc.Stage) bool { return s.Status == document.Completed }

func (s *server) jobNames() (names []string) {
	for _, j := range apitest.Expect[document.JobList](s.Caller, http.StatusOK, http.MethodGet, "/jobs", "").Jobs {
		names = append(names, j.Name)
	}
	return slices.Sorted(slices.Values(names))
}

func TestTwoStagesStreamAndRedoJustWhatIsMissing(t *testing.T) {
	t.Parallel()
	north, south, door := settled(t), mustServe(t), apitest.NewDoor(t)
	raw, middle, final := north.Pipe("raw", "incoming"), north.Pipe("reduced", south.at("incoming")), south.Pipe("measured", "final")
	first := north.stage(raw.Ident, "%.raw", "%.fits", middle.Ident, "parallel: 2", door.Step)
	second := south.stage(middle.Href, "*.fits", "cat-%", final.Ident, "")

	// With three chunks in, two jobs run. Their server is killed meanwhile.
	for _, name := range []string{"a", "b", "c"} {
		north.Send(raw, name+".raw", name)
	}
	testkit.Eventually(t, "two jobs run", func() bool { return door.Knocks() == 2 })
	north.kill()
	if north.start(); len(north.jobNames()) != 2 {
		t.Errorf("got the jobs %q, with room for two", north.jobNames())
	}
	door.Open()
	testkit.Eventually(t, "three outputs come while the input is open", func() bool { return len(south.Chunks(final, "").Chunks) == 3 })
	north.Send(raw, "last.raw", "last")
	north.Close(raw)
	if all := south.Drain(final); len(all) != 4 || door.Knocks() != 4 {
		t.Errorf("got %q from %d runs", all, door.Knocks())
	}
	south.awaitStage(second, "completes", completed)

	// One chunk is lost all along the line, and another only at its end.
	for _, path := range []string{"incoming/a.fits", "measured/cat-a", "final/cat-a", "final/cat-b"} {
		south.Remove("/local/" + path)
	}
	north.Remove("/local/reduced/a.fits")
	browser.New(t).Open(south.Caller.URL + "/portal/status").See("4 made").Press("Retry now").See("stage/" + second.Ident)
	south.awaitStage(second, "has made it again", func(s flowdoc.Stage) bool { return completed(s) && s.Made == 5 })
	south.Drain(final)
	a, _ := south.File("/local/final/cat-a")
	b, _ := south.File("/local/final/cat-b")
	if got := fmt.Sprint(a, b, north.jobNames(), south.jobNames()); got != "ab[a.raw a.raw b.raw c.raw last.raw] [a.fits a.fits b.fits c.fits last.fits]" {
		t.Errorf("got %s", got)
	}

	// A stage knows nothing that its pipes do not.
	north.Do(http.MethodDelete, first.Href, "")
	if again := north.awaitStage(north.stage(raw.Ident, "%.raw", "%.fits", middle.Ident, ""), "completes", completed); again.Made != 0 || len(north.jobNames()) != 5 {
		t.Errorf("got %+v", again)
	}
	if got := north.Execplan(t, "ls", "vos:reduced").Expect(0); strings.Contains(got, ".making") {
		t.Errorf("got %s", got)
	}
}

func TestAStageTellsWhatFailsAndGoesOnWhenItIsMended(t *testing.T) {
	t.Parallel()
	s, store := mustServe(t), settled(t, "--cores=0")
	in, out := s.Pipe("in", store.at("chunks")), s.Pipe("made", "out")
	store.kill()
	s.Send(in, "x", "x")
	s.awaitHealth("pipe/"+in.Ident, "the destination VOSpace")
	store.start()
	s.Do(http.MethodPost, "/status", "retry: pipe/"+in.Ident)
	testkit.Eventually(t, "the chunk arrives", func() bool { return len(s.Chunks(in, "").Chunks) == 1 })

	store.kill()
	stage, careless := s.stage(in.Ident, "%", "%", out.Ident, "close: false"), s.stage(in.Ident, "%", "%.bad", out.Ident, "", "exit=0")
	s.awaitHealth("stage/"+stage.Ident+" VOSpace at "+store.Caller.URL+"/vospace", "refused")
	store.start()
	s.Execplan(t, "stage", "retry", stage.Ident).Expect(0)
	s.awaitStage(stage, "has made its chunk", func(s flowdoc.Stage) bool { return s.Made == 1 && s.Error == "" })
	s.awaitHealth("stage/"+careless.Ident, `chunk "x": its job wrote no file "/output/x.bad"`)

	s.Do(http.MethodDelete, in.Href, "")
	s.awaitStage(careless, "fails", func(s flowdoc.Stage) bool {
		return s.Status == document.Failed && strings.Contains(s.Error, "there is no pipe")
	})
}

func (s *server) awaitHealth(name, want string) {
	s.T.Helper()
	testkit.Eventually(s.T, name+" tells of "+want, func() bool {
		return slices.ContainsFunc(apitest.Expect[document.Overview](s.Caller, http.StatusOK, http.MethodGet, "/status", "").Services, func(h document.Health) bool {
			return h.Name == name && !h.OK && strings.Contains(h.Error, want) && !h.Retry.IsZero()
		})
	})
}
