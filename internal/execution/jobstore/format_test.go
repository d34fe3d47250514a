package jobstore_test

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/executiontest"
	"github.com/execplan/execplan/internal/testkit/servertest"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// The samples in testdata hold what a release wrote to its store. They are never edited.

var localUser = apitest.SingleUser("local")

// sampleLine is one line of a sample: an item of the store, or a blob.
type sampleLine struct {
	store.Key
	Expires time.Time
	// The content is in JSON if it is JSON, and otherwise in Bytes.
	JSON  json.RawMessage
	Bytes []byte
	// Blob is the blob's key. It is empty for an item of the store.
	Blob string
}

func readSample(name string) string {
	return string(testkit.Must(os.ReadFile("testdata/" + name)))
}

// restore returns a sandbox whose store and blobs hold a sample, and the items that it wrote to the store.
func restore(t *testing.T, sample string) (*coretest.Sandbox, []sampleLine) {
	s := coretest.New(t)
	var items []sampleLine
	for text := range strings.Lines(sample) {
		var line sampleLine
		testkit.Check(t, json.Unmarshal([]byte(text), &line))
		if line.Blob != "" {
			testkit.Check(t, s.Config.Blobs.Put(t.Context(), line.Blob, bytes.NewReader(line.Bytes), int64(len(line.Bytes))))
			continue
		}
		item := store.Item{Key: line.Key, Expires: line.Expires, Value: append(line.Bytes, line.JSON...)}
		testkit.Check(t, s.Bolt.Write(t.Context(), store.Put(item)))
		items = append(items, line)
	}
	return s, items
}

// expectJobsWhole checks that each job among the items can be read with its offer, and that reading loses none of its fields.
func expectJobsWhole(t *testing.T, s *coretest.Sandbox, items []sampleLine) {
	for _, item := range items {
		ident, isJob := jobstore.JobOf(item.Key)
		if !isJob {
			continue
		}
		record, offers, err := jobstore.Records{Store: s.Bolt}.JobAndSet(t.Context(), ident, s.Now())
		testkit.Check(t, err)
		if offers.Find(ident) == nil {
			t.Errorf("job %s has lost its offer", ident)
		}

		var stored struct{ Record any }
		testkit.Check(t, json.Unmarshal(item.JSON, &stored))
		var read any
		testkit.Check(t, json.Unmarshal(testkit.Must(json.Marshal(record.Job)), &read))
		if !testkit.ContainsJSON(read, stored.Record) {
			t.Errorf("job %s has changed:\nstored %v\nread   %v", ident, stored.Record, read)
		}
	}
}

// refusalCodes returns the reasons why the local user's request gets NO. There are none if it gets YES.
func refusalCodes(s *coretest.Sandbox, sections string) []document.Code {
	answer := testkit.Must(s.Plan(s.T.Context(), localUser, testkit.Request(testkit.Executable+sections)))
	var codes []document.Code
	for _, reason := range answer.Reasons {
		codes = append(codes, reason.Code)
	}
	return codes
}

func TestFormat1OpensWhole(t *testing.T) {
	s, items := restore(t, readSample("format1.jsonl"))
	expectJobsWhole(t, s, items)

	jobs := testkit.Must(s.Jobs(t.Context(), localUser, control.Filter{Limit: 9})).Jobs
	var listed []string
	for _, job := range jobs {
		listed = append(listed, job.Request.Name+" "+string(job.Status))
	}
	testkit.Equal(t, "the jobs", listed, []string{"booked PENDING", "stopping RUNNING", "ended FAILED"})

	const duringTheBooking = "datetime: {start: 2027-01-06T00:10Z}"
	testkit.Equal(t, "the refusal while the job is booked", refusalCodes(s, duringTheBooking), []document.Code{document.NoCapacity})
	testkit.Must(s.Cancel(t.Context(), localUser, jobs[0].Ident))
	s.MustReconcile(jobs[0].Ident)
	testkit.Equal(t, "the refusal after the job is cancelled", refusalCodes(s, duringTheBooking), nil)
}

func TestFormat1KeepsAccountsSecretsAndCallouts(t *testing.T) {
	s, items := restore(t, readSample("format1-users.jsonl"))
	expectJobsWhole(t, s, items)

	var sent callout.Message
	s.Config.Send = func(_ context.Context, message callout.Message) callout.Result {
		sent = message
		return callout.Result{Verdict: callout.Delivered}
	}
	s.Config.Policy.Budget = new(0.2)
	s.Service = coretest.NewService(s.Config)

	type usage struct{ cores, waiting, monthly, budget float64 }
	vera := identity.Identity{Issuer: identity.PasswordIssuer, Subject: "vera"}
	readUsage := func() usage {
		quota := testkit.Must(s.Quota(t.Context(), vera))
		return usage{cores: quota.Cores.Used, waiting: quota.Waiting.Used, monthly: quota.Monthly.Used, budget: quota.Budget.Used}
	}
	testkit.Equal(t, "the usage before the job", readUsage(), usage{cores: 1, waiting: 1, monthly: 0.045, budget: 0.045})

	ident := testkit.Must(s.Jobs(t.Context(), vera, control.Filter{Limit: 1})).Jobs[0].Ident
	s.MustReconcile(ident)
	testkit.Check(t, s.Deliver(t.Context(), ident))
	testkit.Equal(t, "the image's password", s.Runner.TasksOf(ident)[0].Container.Login.Password, "pull")
	testkit.Equal(t, "the callout's header", sent.Headers["X-Key"], "call")

	s.Start(ident).Exit(0, nil)
	testkit.Equal(t, "the usage after the job", readUsage(), usage{})
}

func TestFormat1KeepsFilesResultsAndDisk(t *testing.T) {
	s, items := restore(t, readSample("format1-storage.jsonl"))
	expectJobsWhole(t, s, items)
	ctx := t.Context()

	jobWithResult := testkit.Must(s.Jobs(ctx, localUser, control.Filter{Limit: 9})).Jobs[1]
	results, _, err := s.Results(ctx, jobWithResult, 0, 9)
	testkit.Check(t, err)
	if len(results) != 1 || results[0].ID != "data/out" {
		t.Errorf("got the results %+v, want only data/out", results)
	}

	const needsTheBookedDisk = "datetime: {start: 2027-01-20T00:10Z}\nresources: {storage: {spec: {size: 20}}}"
	testkit.Equal(t, "the refusal for the disk", refusalCodes(s, needsTheBookedDisk), []document.Code{document.NoCapacity})

	// This passes the lifetime of the result, and of an upload whose bytes never came.
	s.Clock.Advance(3 * iso8601.Day)
	s.MustReconcile(jobWithResult.Ident)
	testkit.Check(t, s.Space.RunDueTasks(ctx, time.Minute))
	testkit.Equal(t, "the bytes used", testkit.Must(s.Space.Used(ctx, "local")), 3087)

	user := tree.User{Owner: "local"}
	folder := testkit.Must(s.Space.Stat(ctx, user, vos.Path{"local", "plates"}))
	testkit.Equal(t, "the folder's properties", folder.Properties, map[string]string{"urn:band": "r"})
	files := testkit.Must(s.Space.Children(ctx, user, folder, "", 9))
	if len(files) != 1 {
		t.Fatalf("got %+v, want one file", files)
	}
	testkit.Equal(t, "the file's path", files[0].Path.String(), "/local/plates/a (1).fits")

	_, content, err := s.Space.Bytes(ctx, files[0])
	testkit.Check(t, err)
	defer content.Close()
	testkit.Equal(t, "the file's content", string(testkit.Must(io.ReadAll(content))), "SIMPLE")
}

func TestALaterFormatIsRefusedWithAdvice(t *testing.T) {
	s := coretest.New(t)
	item := store.Item{Key: store.Key{Partition: "job/x", Sort: "-"}, Value: []byte(`{"format": 99, "record": []}`)}
	testkit.Check(t, s.Bolt.Write(t.Context(), store.Put(item)))

	_, err := jobstore.Records{Store: s.Bolt}.Job(t.Context(), "x")
	if err == nil {
		t.Fatal("a record of a later format was read")
	}
	executiontest.ExpectContains(t, "the error", err.Error(), "upgrade execplan")
}

func TestFormat1OfAGatewayOpensWhole(t *testing.T) {
	// The sample names the address that its upstream had then. A server of the test's own takes that place.
	// The upstream is stored as failing, so every answer must come from the store.
	upstream := apitest.NewReceiver(t)
	sample := strings.ReplaceAll(readSample("format1-federation.jsonl"), "http://127.0.0.1:44471", upstream.URL)

	s := servertest.New(t)
	s.Sandbox, _ = restore(t, sample)
	s.Configure("authority: top.test\n" +
		"registry: {harvest: " + upstream.URL + "/oai}\n" +
		"federation: {upstreams: {name: n, url: " + upstream.URL + "}}")

	for route, wanted := range map[string][]string{
		"/jobs":                                 {"name: ended", "name: unseen", "5udqhm2j6rqxxvuklp2fc347f2"},
		"/status":                               {"502 Bad Gateway", "harvested at 2027-01-04T12:00"},
		"/registry?id=ivo://north.test/planner": {"north execution planner", upstream.URL},
	} {
		body := s.Do("GET", route, "", "Accept", "application/yaml").Body
		for _, want := range wanted {
			executiontest.ExpectContains(t, route, body, want)
		}
	}
	testkit.Equal(t, "the number of calls to the upstream", len(upstream.Calls()), 0)
}
