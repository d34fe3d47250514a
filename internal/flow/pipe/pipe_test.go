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

	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/caverntest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

func TestChunksArriveInOrderAndAnyStateCanBeReadAgain(t *testing.T) {
	servertest.InBothHomes(t, func(t *testing.T, options servertest.FlowOptions) {
		site := servertest.NewWithFlows(t, options)
		pipe := site.CreatePipe("in", locationAt(site, "/local/out"))
		testkit.Equal(t, "the source's path", pipe.Source.Path, "/local/in")
		testkit.Equal(t, "the source's endpoint", pipe.Source.Endpoint, site.URL+"/vospace")
		testkit.Equal(t, "the destination's URI", pipe.Destination.URI, "vos://execplan.local~vospace/local/out")
		start := site.Chunks(pipe, "")
		if len(start.Chunks) > 0 || start.Closed {
			t.Fatalf("a new pipe gave %+v, want it open and empty", start)
		}

		sent := []string{"z", "a b+c%20.vot", "null", "星", "empty", "1.10"}
		contentOf := func(name string) string { return strings.TrimPrefix(name, "empty") }
		for _, name := range sent {
			site.SendChunk(pipe, name, contentOf(name))
			site.AnnounceChunk(pipe, name) // Send has announced it already.
		}
		site.ClosePipe(pipe)
		uris := site.Drain(pipe)
		if !testkit.Equal(t, "the delivered chunks", chunkNames(uris), sent) {
			return
		}
		for i, uri := range uris {
			expectFile(t, site, uri, contentOf(sent[i]))
		}

		firstTwoURL := pipe.Href + "/chunks?limit=2&state=" + start.State
		firstTwo := apitest.Expect[flowdoc.Chunks](site.Caller, http.StatusOK, http.MethodGet, firstTwoURL, "")
		testkit.Equal(t, "closed, after two chunks", firstTwo.Closed, false)
		for range 2 {
			rest := site.Chunks(pipe, firstTwo.State)
			testkit.Equal(t, "closed, after the rest", rest.Closed, true)
			testkit.Equal(t, "the chunks of both reads", slices.Concat(firstTwo.Chunks, rest.Chunks), uris)
		}

		expectReply(t, site.AnnounceChunk(pipe, "z"), http.StatusAccepted)
		expectReply(t, site.PostForm(pipe.Href+"/chunks", "name=late"), http.StatusConflict, "closed")
		otherPipe := site.CreatePipe("a", "b")
		reply := site.Do(http.MethodGet, otherPipe.Href+"/chunks?state="+firstTwo.State, "")
		expectReply(t, reply, http.StatusBadRequest, "not one that this pipe has given")

		checkDestroyLeavesNothing(t, site, pipe)
	})
}

// checkDestroyLeavesNothing destroys a pipe from /local/in to /local/out.
func checkDestroyLeavesNothing(t *testing.T, site *servertest.FlowSite, pipe flowdoc.Pipe) {
	t.Helper()
	expectReply(t, site.Do(http.MethodDelete, pipe.Href, ""), http.StatusNoContent)
	expectReply(t, site.Do(http.MethodGet, "/vospace/nodes/local/out", ""), http.StatusNotFound)
	expectReply(t, site.Do(http.MethodGet, "/vospace/nodes/local/in", ""), http.StatusNotFound)
	for _, reply := range []apitest.Reply{
		site.AnnounceChunk(pipe, "z"),
		site.Do(http.MethodGet, pipe.Href+"/chunks", ""),
		site.Do(http.MethodDelete, pipe.Href, ""),
		site.Do(http.MethodPost, "/pipes/x", "status: closed"),
	} {
		expectReply(t, reply, http.StatusNotFound, `"fault":"PipeNotFound"`)
	}
	testkit.Eventually(t, "the pipe's items and its task are gone", func() bool {
		return site.CountItems("pipe/"+pipe.Ident) == 0 && site.CountItems(collection.QueuePartition) == 0
	})
}

func TestAVOSpacesFaultIsPassedOnAndNothingIsLeft(t *testing.T) {
	t.Parallel()
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	cavern := caverntest.New(t)
	pipe := site.CreatePipe("in", "out")

	expectRefused := func(destination string, status int, text string) {
		t.Helper()
		expectReply(t, site.Do(http.MethodPost, "/pipes", "source: new\ndestination: "+destination), status, text)
		expectReply(t, site.Do(http.MethodGet, "/vospace/nodes/local/new", ""), http.StatusNotFound)
	}
	expectRefused("out", http.StatusConflict, `"fault":"DuplicateNode","detail":"the destination VOSpace`)
	expectRefused("new", http.StatusConflict, "DuplicateNode")
	expectRefused("no/parent", http.StatusNotFound, "ContainerNotFound")
	expectRefused("/ada/out", http.StatusForbidden, "PermissionDenied")
	expectRefused("{endpoint: '"+cavern.URL+"', path: /home/out, token: wrong}", http.StatusForbidden, "PermissionDenied")
	expectRefused("{endpoint: 'ivo://nowhere/vospace', path: /out}", http.StatusBadRequest, "destination.endpoint")
	expectRefused("{path: out, pth: 1}", http.StatusBadRequest, "unknown key")
	expectRefused("", http.StatusBadRequest, "destination.path (line 2): is missing")

	expectReply(t, site.AnnounceChunk(pipe, "absent"), http.StatusNotFound, `"fault":"NodeNotFound"`, "the source")
	expectReply(t, site.AnnounceChunk(pipe, "../out"), http.StatusBadRequest, "directly in the source")
	expectReply(t, site.AnnounceChunk(pipe, ""), http.StatusBadRequest, "is missing")
	expectReply(t, site.Do(http.MethodGet, pipe.Href+"/chunks?timeout=soon", ""), http.StatusBadRequest, "seconds")

	list := apitest.Expect[flowdoc.PipeList](site.Caller, http.StatusOK, http.MethodGet, "/pipes", "")
	if len(list.Pipes) != 1 || list.Pipes[0].Waiting != 0 {
		t.Errorf("got %+v, want one pipe with no chunk waiting", list)
	}
}

func TestTheVOSpacesMoveTheBytesWhereTheyCan(t *testing.T) {
	t.Parallel()
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	from := servertest.NewWithFlows(t, servertest.FlowOptions{})
	for name, test := range map[string]struct {
		to      *servertest.FlowSite
		relayed bool
	}{
		"copied":  {to: from},
		"pulled":  {to: servertest.NewWithFlows(t, servertest.FlowOptions{})},
		"relayed": {to: servertest.NewWithFlows(t, servertest.FlowOptions{AsOnAWS: true}), relayed: true},
	} {
		pipe := site.CreatePipe(locationAt(from, "/local/"+name), locationAt(test.to, "/local/"+name+"-out"))
		content := "the bytes that are " + name
		from.Put(pipe.Source.Path+"/a", content)
		callsBefore := len(test.to.Front.Calls())

		site.AnnounceChunk(pipe, "a")
		site.ClosePipe(pipe)
		uris := site.Drain(pipe)

		calls := test.to.Front.Calls()[callsBefore:]
		relayed := slices.ContainsFunc(calls, func(call apitest.Received) bool { return call.Body == content })
		testkit.Equal(t, name+": whether the pipe's service sent the bytes", relayed, test.relayed)
		expectFile(t, test.to, uris[0], content)
	}
}

func TestAPipeThroughCavernKeepsItsTokenSecretAndGivesNoChunkUp(t *testing.T) {
	servertest.InBothHomes(t, func(t *testing.T, options servertest.FlowOptions) {
		site := servertest.NewWithFlows(t, options)
		cavern := caverntest.New(t)
		inCavern := func(path string) string {
			return fmt.Sprintf("{endpoint: %q, path: %s, token: %s}", cavern.URL, path, caverntest.Token)
		}
		toCavern := site.CreatePipe("in", inCavern("/home/a"))
		withinCavern := site.CreatePipe(inCavern("/home/b"), inCavern("/home/c"))
		fromCavern := site.CreatePipe(inCavern("/home/d"), "back")

		cavern.OverQuota.Store(new("large"))
		site.SendChunk(toCavern, "large", "first")
		site.SendChunk(toCavern, "small", "second")
		site.ClosePipe(toCavern)
		var chunks flowdoc.Chunks
		testkit.Eventually(t, "one chunk has passed the other", func() bool {
			chunks = site.Chunks(toCavern, "")
			return len(chunks.Chunks) == 1 && chunks.Error != ""
		})
		if chunks.Closed || !strings.Contains(chunks.Error, `chunk "large": the destination VOSpace`) {
			t.Errorf("got %+v, want more to come, and the error of the large chunk", chunks)
		}
		expectReply(t, site.Do(http.MethodGet, "/status", ""), http.StatusOK, "pipe/"+toCavern.Ident)

		cavern.OverQuota.Store(nil)
		site.Do(http.MethodPost, "/status", "retry: pipe/"+toCavern.Ident)
		testkit.Equal(t, "the delivered chunks", chunkNames(site.Drain(toCavern)), []string{"small", "large"})
		testkit.Tree{"large": "first", "small": "second"}.Expect(t, filepath.Join(cavern.Dir, "home/a"))

		for _, pipe := range []flowdoc.Pipe{withinCavern, fromCavern} {
			testkit.Check(t, os.WriteFile(filepath.Join(cavern.Dir, pipe.Source.Path, "x"), []byte("third"), 0o600))
			site.AnnounceChunk(pipe, "x")
			site.ClosePipe(pipe)
			site.Drain(pipe)
		}
		testkit.Tree{"x": "third"}.Expect(t, filepath.Join(cavern.Dir, "home/c"))
		expectFile(t, site, "/local/back/x", "third")

		recordKey := store.Key{Partition: "pipe/" + toCavern.Ident, Sort: "-"}
		stored := string(testkit.Must(site.Sandbox.Bolt.Get(t.Context(), recordKey))[0].Value)
		listed := site.Do(http.MethodGet, "/pipes", "").Body
		if strings.Contains(stored+listed, "marker-secret") {
			t.Errorf("the token is in the stored pipe %s or in the list %s", stored, listed)
		}

		site.Do(http.MethodDelete, toCavern.Href, "")
		site.Do(http.MethodDelete, fromCavern.Href, "")
		site.Do(http.MethodDelete, withinCavern.Href+"?keep=files", "")
		testkit.Tree{"b/x": "third", "c/x": "third"}.Expect(t, filepath.Join(cavern.Dir, "home"))
	})
}

func TestAnnouncingAgainRestoresALostChunkAndChangesNoOther(t *testing.T) {
	t.Parallel()
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	pipe := site.CreatePipe("in", "out")
	for _, name := range []string{"kept", "restored", "gone"} {
		site.SendChunk(pipe, name, name)
	}
	site.ClosePipe(pipe)
	site.Drain(pipe)
	site.Remove("/local/out/restored")
	site.Remove("/local/out/gone")
	site.Remove("/local/in/gone")

	site.SendChunk(pipe, "kept", "changed")
	site.AnnounceChunk(pipe, "restored")
	expectReply(t, site.AnnounceChunk(pipe, "gone"), http.StatusNotFound, "NodeNotFound")

	testkit.Equal(t, "the delivered chunks", chunkNames(site.Drain(pipe)), []string{"kept", "restored", "gone"})
	expectFile(t, site, "/local/out/kept", "kept")
	expectFile(t, site, "/local/out/restored", "restored")
	testkit.Equal(t, "the lost chunks", lostChunks(site, pipe), []string{"gone"})
}

func TestALostChunkStaysLostWhileAnEndCannotBeAsked(t *testing.T) {
	t.Parallel()
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	remote := servertest.NewWithFlows(t, servertest.FlowOptions{AsOnAWS: true})
	pipe := site.CreatePipe("in", locationAt(remote, "/local/out"))
	site.SendChunk(pipe, "a", "first")
	site.ClosePipe(pipe)
	site.Drain(pipe)
	site.Remove("/local/in/a")
	remote.Remove("/local/out/a")
	expectReply(t, site.AnnounceChunk(pipe, "a"), http.StatusNotFound, "NodeNotFound")

	remote.Front.SetHandler(apitest.RespondWith(http.StatusServiceUnavailable))
	expectReply(t, site.AnnounceChunk(pipe, "a"), http.StatusServiceUnavailable, "the destination VOSpace")
	testkit.Equal(t, "the lost chunks", lostChunks(site, pipe), []string{"a"})
}

func TestAChunkThatIsLostWhileItWaitsIsListedAsLost(t *testing.T) {
	t.Parallel()
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	remote := servertest.NewWithFlows(t, servertest.FlowOptions{AsOnAWS: true})
	pipe := site.CreatePipe("in", locationAt(remote, "/local/out"))
	held, release := stallUploads(t, remote)
	site.SendChunk(pipe, "a", "first")
	testkit.Eventually(t, "the chunk is on its way", func() bool { return held.Load() > 0 })

	site.Remove("/local/in/a")
	site.ClosePipe(pipe)
	release()
	testkit.Eventually(t, "the chunk is lost", func() bool { return slices.Equal(lostChunks(site, pipe), []string{"a"}) })
	expectReply(t, site.AnnounceChunk(pipe, "a"), http.StatusNotFound, "NodeNotFound")

	site.SendChunk(pipe, "a", "second")
	testkit.Equal(t, "the delivered chunks", chunkNames(site.Drain(pipe)), []string{"a"})
	testkit.Equal(t, "the lost chunks", lostChunks(site, pipe), nil)
}

func TestAChunkThatNeverFitsAPassWaitsForItsOwner(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	site := servertest.NewWithFlows(t, servertest.FlowOptions{AsOnAWS: true, PassTime: time.Second})
	remote := servertest.NewWithFlows(t, servertest.FlowOptions{AsOnAWS: true})
	pipe := site.CreatePipe("in", locationAt(remote, "/local/out"))
	held, release := stallUploads(t, remote)
	site.SendChunk(pipe, "a", "slow")
	testkit.Eventually(t, "the pipe says why it has stopped", func() bool {
		return strings.Contains(site.Chunks(pipe, "").Error, "never fitted")
	})
	release()
	if attempts := held.Load(); attempts > transfer.MaxOverruns {
		t.Errorf("the upload was begun %d times, want at most %d", attempts, transfer.MaxOverruns)
	}

	site.ClosePipe(pipe)
	site.Do(http.MethodPost, "/status", "retry: pipe/"+pipe.Ident)
	testkit.Equal(t, "the delivered chunks", chunkNames(site.Drain(pipe)), []string{"a"})
}

// failTwoDeliveries returns the fates for a FaultyStore that counts the writes that deliver a chunk.
// The third is refused. The eighth is made, but is reported as a failure.
func failTwoDeliveries(count *atomic.Int64) func([]store.Change) testkit.Outcome {
	listsChunk := func(change store.Change) bool { return strings.HasPrefix(change.Sort, "log/") }
	return func(changes []store.Change) testkit.Outcome {
		if !slices.ContainsFunc(changes, listsChunk) {
			return testkit.Succeed
		}
		switch count.Add(1) {
		case 3:
			return testkit.FailBefore
		case 8:
			return testkit.FailAfter
		default:
			return testkit.Succeed
		}
	}
}

func TestEachChunkIsListedOnceWhateverWritesFail(t *testing.T) {
	servertest.InBothHomes(t, func(t *testing.T, options servertest.FlowOptions) {
		const chunkCount = 12
		var deliveries atomic.Int64
		options.Adjust = func(config *coretest.Config) {
			config.Store = testkit.FaultyStore{Store: config.Store, Decide: failTwoDeliveries(&deliveries)}
		}
		site := servertest.NewWithFlows(t, options)
		pipe := site.CreatePipe("in", "out")
		var sent []string
		for i := range chunkCount {
			sent = append(sent, fmt.Sprint(i))
			site.SendChunk(pipe, sent[i], "x")
		}
		site.ClosePipe(pipe)

		testkit.Equal(t, "the delivered chunks", chunkNames(site.Drain(pipe)), sent)
		if writes := deliveries.Load(); writes <= chunkCount {
			t.Errorf("%d chunks were delivered in %d writes, so no write was repeated", chunkCount, writes)
		}
	})
}

func TestAnotherUsersPipesStagesAndWorkflowsDoNotExist(t *testing.T) {
	t.Parallel()
	provider := apitest.NewProvider(t)
	site := servertest.NewWithFlows(t, servertest.FlowOptions{Config: "signin: {oidc: {issuer: '" + provider.URL + "', client: execplan}}"})
	owner := site.Caller
	owner.Authorization = "Bearer " + provider.Token("vera", nil)
	stranger := site.Caller
	stranger.Authorization = "Bearer " + provider.Token("ada", nil)

	input := owner.CreatePipe("a", "b")
	output := owner.CreatePipe("c", "d")
	rule := "input: " + input.Ident + "\noutput: " + output.Href + "\n" + testkit.Executable
	stage := apitest.Expect[flowdoc.Stage](owner, http.StatusCreated, http.MethodPost, "/stages", rule)
	workflow := owner.StartWorkflow("variables: {x: 1}\nsteps: {set: {x: 2}}")

	idents := map[string]string{"pipes": input.Ident, "stages": stage.Ident, "workflows": workflow.Ident}
	bodies := map[string]string{
		"/pipes/{ident}":        "status: CLOSED",
		"/pipes/{ident}/chunks": "name: a",
		"/stages/{ident}":       "status: RUNNING",
		"/workflows/{ident}":    "status: CANCELLED",
	}
	for _, route := range site.OtherRoutes {
		firstSegment := strings.Split(route.Path, "/")[1]
		ident, isFlow := idents[firstSegment]
		if !isFlow {
			continue
		}
		path := strings.Replace(route.Path, "{ident}", ident, 1)
		expectReply(t, site.Do(route.Method, path, bodies[route.Path]), http.StatusUnauthorized)

		reply := stranger.Do(route.Method, path, bodies[route.Path])
		if strings.Contains(route.Path, "{ident}") {
			expectReply(t, reply, http.StatusNotFound)
		} else if strings.Contains(reply.Body, ident) {
			t.Errorf("%s shows another user's record: %s", path, reply.Body)
		}
	}

	expectReply(t, stranger.Do(http.MethodPost, "/stages", rule), http.StatusBadRequest, "there is no pipe")
	expectReply(t, stranger.Do(http.MethodPost, "/status", "retry: stage/"+stage.Ident), http.StatusNotFound)
	expectReply(t, owner.Do(http.MethodGet, "/status", ""), http.StatusOK, stage.Ident)
	if strings.Contains(stranger.Do(http.MethodGet, "/status", "").Body, stage.Ident) {
		t.Error("the status page shows a stage to a user who does not own it")
	}
}

func BenchmarkAWaitingReaderSeesAChunk(b *testing.B) {
	b.Run("within one VOSpace", func(b *testing.B) {
		site := servertest.NewWithFlows(b, servertest.FlowOptions{})
		measureDelivery(b, site, site)
	})
	b.Run("between two", func(b *testing.B) {
		measureDelivery(b, servertest.NewWithFlows(b, servertest.FlowOptions{}), servertest.NewWithFlows(b, servertest.FlowOptions{}))
	})
}

// measureDelivery reports the time from announcing a chunk until a waiting reader has its URI.
func measureDelivery(b *testing.B, site, destination *servertest.FlowSite) {
	pipe := site.CreatePipe("in", locationAt(destination, "/local/out"))
	var state string
	var delays []time.Duration
	for b.Loop() {
		name := fmt.Sprint(len(delays))
		site.Put("/local/in/"+name, strings.Repeat("x", 1024))
		seen := make(chan time.Time)
		go func() {
			state = site.Chunks(pipe, state).State
			seen <- time.Now()
		}()

		announced := time.Now()
		site.AnnounceChunk(pipe, name)
		delays = append(delays, (<-seen).Sub(announced))
	}
	b.ReportMetric(apitest.Quantile(delays, 0.5), "ms-median")
	b.ReportMetric(apitest.Quantile(delays, 0.99), "ms-p99")
}
