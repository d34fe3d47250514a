package pipe_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/caverntest"
	"github.com/execplan/execplan/internal/testkit/flowtest"
)

func at(s *flowtest.Site, path string) string {
	return fmt.Sprintf("{endpoint: %q, path: %q}", s.URL+"/vospace", path)
}

func names(uris []string) (all []string) {
	for _, uri := range uris {
		all = append(all, testkit.Must(vos.Parse(uri)).Name())
	}
	return all
}

func expectRefusal(t *testing.T, reply apitest.Reply, status int, texts ...string) {
	t.Helper()
	if reply.Status != status || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(reply.Body, text) }) {
		t.Errorf("got %d %s, want %d with %q", reply.Status, reply.Body, status, texts)
	}
}

func TestChunksArriveInOrderAndAnyStateCanBeReadAgain(t *testing.T) {
	flowtest.Homes(t, func(t *testing.T, o flowtest.Options) {
		s := flowtest.New(t, o)
		p := s.Pipe("in", at(s, "/local/out"))
		if p.Source.Path != "/local/in" || p.Source.Endpoint != s.URL+"/vospace" || p.Destination.URI != "vos://execplan.local~vospace/local/out" {
			t.Errorf("got %+v", p)
		}
		start := s.Chunks(p, "")
		sent := []string{"z", "a b+c%20.vot", "null", "星", "empty", "1.10"}
		for _, name := range sent {
			s.Send(p, name, strings.TrimPrefix(name, "empty"))
			s.Announce(p, name)
		}
		s.Close(p)
		all := s.Drain(p)
		if !slices.Equal(names(all), sent) || len(start.Chunks) > 0 || start.Closed {
			t.Fatalf("got %q after %+v", all, start)
		}
		for i, uri := range all {
			if got, _ := s.File(uri); got != strings.TrimPrefix(sent[i], "empty") {
				t.Errorf("%s has %q", uri, got)
			}
		}

		two := apitest.Expect[flowdoc.Chunks](s.Caller, http.StatusOK, http.MethodGet, p.Href+"/chunks?limit=2&state="+start.State, "")
		for range 2 {
			if rest := s.Chunks(p, two.State); two.Closed || !rest.Closed || !slices.Equal(append(two.Chunks, rest.Chunks...), all) {
				t.Errorf("got %+v, and then %+v", two, rest)
			}
		}
		expectRefusal(t, s.Announce(p, "z"), http.StatusAccepted)
		expectRefusal(t, s.Form(p.Href+"/chunks", "name=late"), http.StatusConflict, "closed")
		expectRefusal(t, s.Do(http.MethodGet, s.Pipe("a", "b").Href+"/chunks?state="+two.State, ""), http.StatusBadRequest, "not one that this pipe has given")

		expectRefusal(t, s.Do(http.MethodDelete, p.Href, ""), http.StatusNoContent)
		expectRefusal(t, s.Do(http.MethodGet, "/vospace/nodes/local/out", ""), http.StatusNotFound)
		expectRefusal(t, s.Do(http.MethodGet, "/vospace/nodes/local/in", ""), http.StatusNotFound)
		for _, reply := range []apitest.Reply{s.Announce(p, "z"), s.Do(http.MethodGet, p.Href+"/chunks", ""), s.Do(http.MethodDelete, p.Href, ""), s.Do(http.MethodPost, "/pipes/x", "status: closed")} {
			expectRefusal(t, reply, http.StatusNotFound, `"fault":"PipeNotFound"`)
		}
		testkit.Eventually(t, "nothing of it is left", func() bool { return s.Items("pipe/"+p.Ident)+s.Items("errands") == 0 })
	})
}

func TestAVOSpacesFaultIsPassedOnAndNothingIsLeft(t *testing.T) {
	t.Parallel()
	s, other := flowtest.New(t, flowtest.Options{}), caverntest.New(t)
	p := s.Pipe("in", "out")
	for _, c := range []struct {
		destination string
		status      int
		want        string
	}{
		{"out", http.StatusConflict, `"fault":"DuplicateNode","detail":"the destination VOSpace`},
		{"new", http.StatusConflict, "DuplicateNode"},
		{"no/parent", http.StatusNotFound, "ContainerNotFound"},
		{"/ada/out", http.StatusForbidden, "PermissionDenied"},
		{"{endpoint: '" + other.URL + "', path: /home/out, token: wrong}", http.StatusForbidden, "PermissionDenied"},
		{"{endpoint: 'ivo://nowhere/vospace', path: /out}", http.StatusBadRequest, "destination.endpoint"},
		{"{path: out, pth: 1}", http.StatusBadRequest, "unknown key"},
		{"", http.StatusBadRequest, "destination.path (line 2): is missing"},
	} {
		expectRefusal(t, s.Do(http.MethodPost, "/pipes", "source: new\ndestination: "+c.destination), c.status, c.want)
		expectRefusal(t, s.Do(http.MethodGet, "/vospace/nodes/local/new", ""), http.StatusNotFound)
	}
	expectRefusal(t, s.Announce(p, "absent"), http.StatusNotFound, `"fault":"NodeNotFound"`, "the source")
	expectRefusal(t, s.Announce(p, "../out"), http.StatusBadRequest, "directly in the source")
	expectRefusal(t, s.Announce(p, ""), http.StatusBadRequest, "is missing")
	expectRefusal(t, s.Do(http.MethodGet, p.Href+"/chunks?timeout=soon", ""), http.StatusBadRequest, "seconds")
	if list := apitest.Expect[flowdoc.PipeList](s.Caller, http.StatusOK, http.MethodGet, "/pipes", ""); len(list.Pipes) != 1 || list.Pipes[0].Waiting != 0 {
		t.Errorf("got %+v", list)
	}
}

func TestTheVOSpacesMoveTheBytesWhereTheyCan(t *testing.T) {
	t.Parallel()
	s, from := flowtest.New(t, flowtest.Options{}), flowtest.New(t, flowtest.Options{})
	for name, c := range map[string]struct {
		to      *flowtest.Site
		relayed bool
	}{"copied": {from, false}, "pulled": {flowtest.New(t, flowtest.Options{}), false}, "relayed": {flowtest.New(t, flowtest.Options{Shared: true}), true}} {
		p, content := s.Pipe(at(from, "/local/"+name), at(c.to, "/local/"+name+"-out")), "the bytes that are "+name
		from.Put(p.Source.Path+"/a", content)
		before := len(c.to.Front.Calls())
		s.Announce(p, "a")
		s.Close(p)
		all := s.Drain(p)
		sent := slices.ContainsFunc(c.to.Front.Calls()[before:], func(call apitest.Received) bool { return call.Body == content })
		if got, _ := c.to.File(all[0]); got != content || sent != c.relayed {
			t.Errorf("%s: got %q, and the pipe service sent it: %v", name, got, sent)
		}
	}
}

func TestAPipeThroughCavernKeepsItsTokenSecretAndGivesNoChunkUp(t *testing.T) {
	flowtest.Homes(t, func(t *testing.T, o flowtest.Options) {
		s, other := flowtest.New(t, o), caverntest.New(t)
		end := func(path string) string {
			return fmt.Sprintf("{endpoint: %q, path: %s, token: %s}", other.URL, path, caverntest.Token)
		}
		out, within, back := s.Pipe("in", end("/home/a")), s.Pipe(end("/home/b"), end("/home/c")), s.Pipe(end("/home/d"), "back")
		other.Refuse.Store(new("large"))
		s.Send(out, "large", "first")
		s.Send(out, "small", "second")
		s.Close(out)
		var news flowdoc.Chunks
		testkit.Eventually(t, "one chunk has passed the other", func() bool { news = s.Chunks(out, ""); return len(news.Chunks) == 1 && news.Error != "" })
		status := s.Do(http.MethodGet, "/status", "").Body
		if news.Closed || !strings.Contains(news.Error, `chunk "large": the destination VOSpace`) || !strings.Contains(status, "pipe/"+out.Ident) {
			t.Errorf("got %+v, with the status %s", news, status)
		}
		other.Refuse.Store(nil)
		s.Do(http.MethodPost, "/status", "retry: pipe/"+out.Ident)
		if got := names(s.Drain(out)); !slices.Equal(got, []string{"small", "large"}) {
			t.Errorf("got %q", got)
		}
		testkit.Tree{"large": "first", "small": "second"}.Expect(t, filepath.Join(other.Dir, "home/a"))

		for _, p := range []flowdoc.Pipe{within, back} {
			testkit.Check(t, os.WriteFile(filepath.Join(other.Dir, p.Source.Path, "x"), []byte("third"), 0o600))
			s.Announce(p, "x")
			s.Close(p)
			s.Drain(p)
		}
		testkit.Tree{"x": "third"}.Expect(t, filepath.Join(other.Dir, "home/c"))
		stored := testkit.Must(s.Box.Bolt.Get(t.Context(), store.Key{Partition: "pipe/" + out.Ident, Sort: "-"}))[0].Value
		if got, _ := s.File("/local/back/x"); got != "third" || strings.Contains(string(stored)+s.Do(http.MethodGet, "/pipes", "").Body, "marker-secret") {
			t.Errorf("got %q, from a pipe that is stored as %s", got, stored)
		}
		s.Do(http.MethodDelete, out.Href, "")
		s.Do(http.MethodDelete, back.Href, "")
		s.Do(http.MethodDelete, within.Href+"?keep=files", "")
		testkit.Tree{"b/x": "third", "c/x": "third"}.Expect(t, filepath.Join(other.Dir, "home"))
	})
}

func TestAnnouncingAgainRestoresALostChunkAndChangesNoOther(t *testing.T) {
	t.Parallel()
	s := flowtest.New(t, flowtest.Options{})
	p := s.Pipe("in", "out")
	for _, name := range []string{"kept", "restored", "gone"} {
		s.Send(p, name, name)
	}
	s.Close(p)
	s.Drain(p)
	s.Remove("/local/out/restored")
	s.Remove("/local/out/gone")
	s.Remove("/local/in/gone")
	s.Send(p, "kept", "changed")
	s.Announce(p, "restored")
	expectRefusal(t, s.Announce(p, "gone"), http.StatusNotFound, "NodeNotFound")
	all := s.Drain(p)
	kept, _ := s.File("/local/out/kept")
	restored, _ := s.File("/local/out/restored")
	if lost := apitest.Expect[flowdoc.Pipe](s.Caller, http.StatusOK, http.MethodGet, p.Href, "").Lost; len(all) != 3 || kept != "kept" || restored != "restored" || !slices.Equal(lost, []string{"gone"}) {
		t.Errorf("got %q with %q and %q, and %q lost", all, kept, restored, lost)
	}
}

func TestALostChunkStaysLostWhileAnEndCannotBeAsked(t *testing.T) {
	t.Parallel()
	s, far := flowtest.New(t, flowtest.Options{}), flowtest.New(t, flowtest.Options{Shared: true})
	p := s.Pipe("in", at(far, "/local/out"))
	s.Send(p, "a", "first")
	s.Close(p)
	s.Drain(p)
	s.Remove("/local/in/a")
	far.Remove("/local/out/a")
	expectRefusal(t, s.Announce(p, "a"), http.StatusNotFound, "NodeNotFound")
	far.Front.Misbehave(apitest.Answering(http.StatusServiceUnavailable))
	expectRefusal(t, s.Announce(p, "a"), http.StatusServiceUnavailable, "the destination VOSpace")
	if lost := apitest.Expect[flowdoc.Pipe](s.Caller, http.StatusOK, http.MethodGet, p.Href, "").Lost; !slices.Equal(lost, []string{"a"}) {
		t.Errorf("got %q lost", lost)
	}
}

// stall makes a site hold each call for a file's bytes while the flag is set.
func stall(s *flowtest.Site) (on *atomic.Bool, held *atomic.Int32) {
	on, held = new(atomic.Bool), new(atomic.Int32)
	on.Store(true)
	s.Front.Misbehave(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut && !strings.Contains(r.URL.Path, "/nodes/") && on.Load() {
			for held.Add(1); on.Load() && r.Context().Err() == nil; {
				time.Sleep(5 * time.Millisecond)
			}
			http.Error(w, "too late", http.StatusServiceUnavailable)
			return
		}
		s.Handler.ServeHTTP(w, r)
	})
	return on, held
}

func TestAChunkThatIsLostWhileItWaitsIsListedAsLost(t *testing.T) {
	t.Parallel()
	s, far := flowtest.New(t, flowtest.Options{}), flowtest.New(t, flowtest.Options{Shared: true})
	p := s.Pipe("in", at(far, "/local/out"))
	stalled, held := stall(far)
	s.Send(p, "a", "first")
	testkit.Eventually(t, "it is on its way", func() bool { return held.Load() > 0 })
	s.Remove("/local/in/a")
	s.Close(p)
	stalled.Store(false)
	lost := func() []string {
		return apitest.Expect[flowdoc.Pipe](s.Caller, http.StatusOK, http.MethodGet, p.Href, "").Lost
	}
	testkit.Eventually(t, "it is lost", func() bool { return slices.Equal(lost(), []string{"a"}) })
	expectRefusal(t, s.Announce(p, "a"), http.StatusNotFound, "NodeNotFound")
	s.Send(p, "a", "second")
	if all := s.Drain(p); len(all) != 1 || lost() != nil {
		t.Errorf("got %q, and %q lost", all, lost())
	}
}

func TestAChunkThatNeverFitsAPassWaitsForItsOwner(t *testing.T) {
	t.Parallel()
	s, far := flowtest.New(t, flowtest.Options{Shared: true, PassTime: time.Second}), flowtest.New(t, flowtest.Options{Shared: true})
	p := s.Pipe("in", at(far, "/local/out"))
	stalled, held := stall(far)
	s.Send(p, "a", "slow")
	testkit.Eventually(t, "it says why", func() bool { return strings.Contains(s.Chunks(p, "").Error, "never fitted") })
	if stalled.Store(false); held.Load() > transfer.MaxOverruns {
		t.Errorf("it was begun %d times", held.Load())
	}
	s.Close(p)
	s.Do(http.MethodPost, "/status", "retry: pipe/"+p.Ident)
	if all := s.Drain(p); len(all) != 1 {
		t.Errorf("got %q", all)
	}
}

func TestEachChunkIsListedOnceWhateverWritesFail(t *testing.T) {
	flowtest.Homes(t, func(t *testing.T, o flowtest.Options) {
		var deliveries atomic.Int64
		o.Adjust = func(c *service.Config) {
			c.Store = testkit.FaultyStore{Store: c.Store, Fate: func(changes []store.Change) testkit.Fate {
				if !slices.ContainsFunc(changes, func(c store.Change) bool { return strings.HasPrefix(c.Sort, "log/") }) {
					return testkit.Served
				}
				return map[int64]testkit.Fate{3: testkit.Refused, 8: testkit.Unacknowledged}[deliveries.Add(1)]
			}}
		}
		s := flowtest.New(t, o)
		p := s.Pipe("in", "out")
		var sent []string
		for i := range 12 {
			sent = append(sent, fmt.Sprint(i))
			s.Send(p, sent[i], "x")
		}
		s.Close(p)
		if got := names(s.Drain(p)); !slices.Equal(got, sent) || deliveries.Load() <= 12 {
			t.Errorf("got %q in %d writes", got, deliveries.Load())
		}
	})
}

func TestAnotherUsersPipesStagesAndWorkflowsDoNotExist(t *testing.T) {
	t.Parallel()
	provider := apitest.NewProvider(t)
	s := flowtest.New(t, flowtest.Options{Config: "signin: {oidc: {issuer: '" + provider.URL + "', client: execplan}}"})
	vera, ada := s.Caller, s.Caller
	vera.Authorization, ada.Authorization = "Bearer "+provider.Token("vera", nil), "Bearer "+provider.Token("ada", nil)
	in, out := vera.Pipe("a", "b"), vera.Pipe("c", "d")
	rule := "input: " + in.Ident + "\noutput: " + out.Href + "\n" + testkit.Executable
	idents := map[string]string{
		"pipes": in.Ident, "stages": apitest.Expect[flowdoc.Stage](vera, http.StatusCreated, http.MethodPost, "/stages", rule).Ident,
		"workflows": vera.Start("variables: {x: 1}\nsteps: {set: {x: 2}}").Ident,
	}
	bodies := map[string]string{"/pipes/{ident}": "status: CLOSED", "/pipes/{ident}/chunks": "name: a", "/stages/{ident}": "status: RUNNING", "/workflows/{ident}": "status: CANCELLED"}
	for _, route := range s.OtherRoutes {
		if ident := idents[strings.Split(route.Path, "/")[1]]; ident != "" {
			path := strings.Replace(route.Path, "{ident}", ident, 1)
			expectRefusal(t, s.Do(route.Method, path, bodies[route.Path]), http.StatusUnauthorized)
			if reply := ada.Do(route.Method, path, bodies[route.Path]); path != route.Path {
				expectRefusal(t, reply, http.StatusNotFound)
			} else if strings.Contains(reply.Body, ident) {
				t.Errorf("%s shows another's: %s", path, reply.Body)
			}
		}
	}
	expectRefusal(t, ada.Do(http.MethodPost, "/stages", rule), http.StatusBadRequest, "there is no pipe")
	expectRefusal(t, ada.Do(http.MethodPost, "/status", "retry: stage/"+idents["stages"]), http.StatusNotFound)
	if strings.Contains(ada.Do(http.MethodGet, "/status", "").Body, idents["stages"]) || !strings.Contains(vera.Do(http.MethodGet, "/status", "").Body, idents["stages"]) {
		t.Error("the status page must show a stage to its owner alone")
	}
}

func BenchmarkAWaitingReaderSeesAChunk(b *testing.B) {
	for _, way := range []string{"within one VOSpace", "between two"} {
		b.Run(way, func(b *testing.B) {
			s := flowtest.New(b, flowtest.Options{})
			to := s
			if way == "between two" {
				to = flowtest.New(b, flowtest.Options{})
			}
			p, state, delays := s.Pipe("in", at(to, "/local/out")), "", []time.Duration{}
			for b.Loop() {
				name, seen := fmt.Sprint(len(delays)), make(chan time.Time)
				s.Put("/local/in/"+name, strings.Repeat("x", 1024))
				go func() { state = s.Chunks(p, state).State; seen <- time.Now() }()
				announced := time.Now()
				s.Announce(p, name)
				delays = append(delays, (<-seen).Sub(announced))
			}
			b.ReportMetric(apitest.Quantile(delays, 0.5), "ms-median")
			b.ReportMetric(apitest.Quantile(delays, 0.99), "ms-p99")
		})
	}
}
