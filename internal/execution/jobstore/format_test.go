package jobstore_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/servertest"
	"github.com/execplan/execplan/internal/vospace/tree"
)

type storedItem struct {
	store.Key
	Expires time.Time
	JSON    json.RawMessage
	Bytes   []byte
	// Blob is the key of one that is no item of the store.
	Blob string
}

// mustRestore fills a store with items as a release wrote them. Such a file is never edited.
func mustRestore(t *testing.T, path string) (s *coretest.Sandbox, items []storedItem) {
	s = coretest.New(t)
	for line := range strings.Lines(string(testkit.Must(os.ReadFile(path)))) {
		var item storedItem
		testkit.Check(t, json.Unmarshal([]byte(line), &item))
		if item.Blob != "" {
			testkit.Check(t, s.Config.Blobs.Put(t.Context(), item.Blob, bytes.NewReader(item.Bytes), int64(len(item.Bytes))))
			continue
		}
		testkit.Check(t, s.Bolt.Write(t.Context(), store.Put(store.Item{Key: item.Key, Expires: item.Expires, Value: append(item.Bytes, item.JSON...)})))
		items = append(items, item)
	}
	return s, items
}

func expectJobsWhole(t *testing.T, s *coretest.Sandbox, items []storedItem) {
	for _, item := range items {
		ident, isJob := jobstore.JobOf(item.Key)
		if !isJob {
			continue
		}
		j, set, err := jobstore.Records{Store: s.Bolt}.JobAndSet(t.Context(), ident, s.Now())
		var stored struct{ Record any }
		var read any
		testkit.Check(t, json.Unmarshal(item.JSON, &stored))
		testkit.Check(t, json.Unmarshal(testkit.Must(json.Marshal(j.Job)), &read))
		if err != nil || set.Find(ident) == nil || !testkit.Holds(read, stored.Record) {
			t.Errorf("stored %v\nread   %v, %v", stored.Record, read, err)
		}
	}
}

func TestFormat1OpensWhole(t *testing.T) {
	s, items := mustRestore(t, "testdata/format1.jsonl")
	expectJobsWhole(t, s, items)
	var got string
	jobs := testkit.Must(s.Jobs(t.Context(), apitest.Sole("local"), service.Filter{Limit: 9})).Jobs
	for _, j := range jobs {
		got += fmt.Sprint(j.Request.Name, " ", j.Status, "; ")
	}
	free := func() bool {
		return len(testkit.Must(s.Plan(t.Context(), apitest.Sole("local"), testkit.Request(testkit.Executable+"datetime: {start: 2027-01-06T00:10Z}"))).Reasons) == 0
	}
	if want := "booked PENDING; stopping RUNNING; ended FAILED; "; got != want || free() {
		t.Fatalf("got %q and free=%v, want %q and the booking kept", got, free(), want)
	}
	testkit.Must(s.Cancel(t.Context(), apitest.Sole("local"), jobs[0].Ident))
	if s.Look(jobs[0].Ident); !free() {
		t.Error("the stored booking was not released")
	}
}

func TestFormat1KeepsAccountsSecretsAndCallouts(t *testing.T) {
	s, items := mustRestore(t, "testdata/format1-users.jsonl")
	expectJobsWhole(t, s, items)
	var sent callout.Message
	s.Config.Policy.Budget = new(0.2)
	s.Config.Send = func(_ context.Context, m callout.Message) callout.Result { sent = m; return callout.Result{} }
	s.Service = service.New(s.Config)

	vera := identity.Identity{Issuer: identity.PasswordIssuer, Subject: "vera"}
	used := func() string {
		q := testkit.Must(s.Quota(t.Context(), vera))
		return fmt.Sprint(q.Cores.Used, q.Waiting.Used, q.Monthly.Used, q.Budget.Used)
	}
	ident, before := testkit.Must(s.Jobs(t.Context(), vera, service.Filter{Limit: 1})).Jobs[0].Ident, used()
	s.Look(ident)
	testkit.Check(t, s.Deliver(t.Context(), ident))
	if login := s.Runner.Of(ident)[0].Container.Login; login.Password != "pull" || sent.Headers["X-Key"] != "call" {
		t.Errorf("got %+v and %+v", login, sent)
	}
	s.Start(ident).Exit(0, nil)
	if before != "1 1 0.045 0.045" || used() != "0 0 0 0" {
		t.Errorf("got the use %s, and %s after the job", before, used())
	}
}

func TestFormat1KeepsFilesResultsAndDisk(t *testing.T) {
	s, items := mustRestore(t, "testdata/format1-storage.jsonl")
	expectJobsWhole(t, s, items)
	ctx, who, user := t.Context(), apitest.Sole("local"), tree.User{Owner: "local"}
	saved := testkit.Must(s.Jobs(ctx, who, service.Filter{Limit: 9})).Jobs[1]
	if results, _, err := s.Results(ctx, saved, 0, 9); len(results) != 1 || results[0].ID != "data/out" {
		t.Errorf("got %+v, %v", results, err)
	}
	if got := testkit.Must(s.Plan(ctx, who, testkit.Request(testkit.Executable+"datetime: {start: 2027-01-20T00:10Z}\nresources: {storage: {spec: {size: 20}}}"))).Reasons; len(got) != 1 || got[0].Code != document.NoCapacity {
		t.Errorf("the disk is no longer booked: %+v", got)
	}

	s.Clock.Advance(3 * iso8601.Day) // past the lifetime of the result, and of an upload that never came
	s.Look(saved.Ident)
	testkit.Check(t, s.Space.Tidy(ctx, time.Minute))
	plates := testkit.Must(s.Space.Stat(ctx, user, vos.Path{"local", "plates"}))
	files := testkit.Must(s.Space.Children(ctx, user, plates, "", 9))
	_, content, err := s.Space.Bytes(ctx, files[0])
	testkit.Check(t, err)
	got := fmt.Sprint(plates.Properties, len(files), files[0].Path, " ", string(testkit.Must(io.ReadAll(content))), " ", testkit.Must(s.Space.Used(ctx, "local")))
	if want := "map[urn:band:r] 1 /local/plates/a (1).fits SIMPLE 3087"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestALaterFormatIsRefusedWithAdvice(t *testing.T) {
	s := coretest.New(t)
	testkit.Check(t, s.Bolt.Write(t.Context(), store.Put(store.Item{Key: store.Key{Partition: "job/x", Sort: "-"}, Value: []byte(`{"format": 99, "record": []}`)})))
	if _, err := (jobstore.Records{Store: s.Bolt}).Job(t.Context(), "x"); err == nil || !strings.Contains(err.Error(), "upgrade execplan") {
		t.Errorf("got %v", err)
	}
}

// The sample's upstream is stored as failing, so nothing calls its address.
func TestFormat1OfAGatewayOpensWhole(t *testing.T) {
	const upstream = "http://127.0.0.1:44471"
	s := servertest.New(t)
	s.Box, _ = mustRestore(t, "testdata/format1-federation.jsonl")
	s.Configure("authority: top.test\nregistry: {harvest: " + upstream + "/oai}\nfederation: {upstreams: {name: n, url: " + upstream + "}}")
	for route, wanted := range map[string][]string{
		"/jobs":                                 {"name: ended", "name: unseen", "5udqhm2j6rqxxvuklp2fc347f2"},
		"/status":                               {"502 Bad Gateway", "harvested at 2027-01-04T12:00"},
		"/registry?id=ivo://north.test/planner": {"north execution planner", upstream},
	} {
		for _, want := range wanted {
			if got := s.Do("GET", route, "", "Accept", "application/yaml").Body; !strings.Contains(got, want) {
				t.Errorf("%s lacks %q:\n%s", route, want, got)
			}
		}
	}
}
