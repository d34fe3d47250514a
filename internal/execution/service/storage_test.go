package service_test

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/compute/agent"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/spacetest"
	"github.com/execplan/execplan/internal/vospace/tree"
)

var sole = apitest.Sole("local")

const tiny = "executable: {spec: {image: example.org/tool:1}}\ndatetime: {start: 2027-01-04T12:00Z/P1D}\n"

func TestManagedStorageIsAllocatedOnAcceptAndKeptForItsLifetime(t *testing.T) {
	s := spacetest.New(t, "")
	o := s.Offer(tiny + scenario.Saved("minsize: 60MiB, minlifetime: 40D"))
	spec := o.Resources.Storage[0].Spec
	exists := func() bool { return s.Do(http.MethodGet, spec.Endpoint+"/nodes"+spec.Path, "").Status == http.StatusOK }
	if spec.Path != "/local/jobs/"+o.Ident+"/data" || spec.MaxLifetime.String() != "P40D" || spec.MaxSize != 60.0/1024 || exists() || s.Used() != 0 {
		t.Fatalf("the offer has %+v, and holds %d bytes", spec, s.Used())
	}
	if s.Do(http.MethodPost, o.Href, "status: ACCEPTED"); !exists() || s.Used() != 60<<20+3*tree.NodeBytes {
		t.Fatalf("after accepting, %d bytes are held", s.Used())
	}
	got := s.Plan(tiny + scenario.Saved("minsize: 60MiB"))
	if len(got.Reasons) != 1 || got.Reasons[0].Code != document.OverQuota || got.Alternatives[0].Request.Resources.Storage[0].Spec.MinSize != 30.0/1024 {
		t.Errorf("with the quota held: got %+v", got)
	}

	agent := s.Sandbox.Start(o.Ident)
	s.Clock.Advance(10 * time.Minute)
	agent.Exit(0, nil)
	due := s.Now().Add(40 * iso8601.Day)
	if wake, _ := s.Wakes.Load(o.Ident); wake != due || s.Used() != 3*tree.NodeBytes {
		t.Errorf("after the job, %d bytes are held, and it is looked at again at %v", s.Used(), wake)
	}
	s.Clock.Advance(40*iso8601.Day - time.Second)
	testkit.Check(t, s.Sweep(t.Context(), func(string) { t.Error("the sweep looks at a job that only waits") }))
	if s.Look(o.Ident); !exists() || s.Caller.Job(o.Ident).Deletions[0].Due != due { // the job outlasts its retention for this
		t.Error("the storage went before its time")
	}
	s.Clock.Advance(time.Second)
	if testkit.Check(t, s.Sweep(t.Context(), s.Look)); exists() || s.Used() != tree.NodeBytes || s.Caller.Job(o.Ident).Deletions[0].State != document.DeletionDone {
		t.Errorf("after its lifetime, %d bytes are held", s.Used())
	}
}

func TestACalloutsSecretDoesNotWaitForStorageToBeDeleted(t *testing.T) {
	s := spacetest.New(t, "")
	ident := s.Book(tiny + scenario.Saved("minsize: 1MiB, minlifetime: 40D") + calloutsTo(apitest.NewReceiver(t))).Ident
	s.Sandbox.Start(ident).Exit(0, nil)
	deliver(s.Sandbox, ident)
	if raw := stored(s.Sandbox, "job/"+ident); strings.Contains(raw, `"callouts":"`) || !strings.Contains(raw, `"deletions"`) {
		t.Errorf("got %s", raw)
	}
}

func TestAcceptsThatRaceCannotPassTheQuotaOrTheDisk(t *testing.T) {
	for resources, want := range map[string]fault.Code{
		scenario.Saved("size: 30MiB"): fault.OverQuota, scenario.Mounted("rw", "ephemeral-storage", "size: 30"): fault.SlotGone,
	} {
		s := spacetest.New(t, "")
		var offers []string
		for range 8 {
			offers = append(offers, s.Offer(testkit.Executable+strings.Replace(resources, "compute: {", "compute: {mincores: 0.1, ", 1)).Ident)
		}
		var accepted atomic.Int32
		var all sync.WaitGroup
		for _, ident := range offers {
			all.Go(func() {
				if _, err := s.Accept(t.Context(), sole, ident); err == nil {
					accepted.Add(1)
				} else if fault.CodeOf(err) != want {
					t.Errorf("got %v, want %s", err, want)
				}
			})
		}
		if all.Wait(); accepted.Load() != 3 {
			t.Errorf("%s: %d were accepted, want 3", resources, accepted.Load())
		}
	}
}

func TestJobsThatSaveAtOnceEachHaveTheirRoom(t *testing.T) {
	s := spacetest.New(t, "")
	request := testkit.Executable + strings.Replace(scenario.Saved("size: 40MiB"), "compute: {", "compute: {mincores: 0.1, ", 1)
	output := testkit.Must(os.OpenRoot(testkit.Tree{"out": strings.Repeat("x", 35<<20)}.Write(t)))
	for _, o := range []document.Offer{s.Book(request), s.Book(request)} {
		badge := s.Sandbox.Start(o.Ident).Badge
		mount := testkit.Must(s.Report(t.Context(), badge, agentmsg.Report{Saving: true, InRoom: true})).Mounts[0]
		place := testkit.Must(agent.ForAgent{Planner: agentapi.Client{URL: s.URL, HTTP: &http.Client{Transport: http.DefaultTransport}}}.Open(badge, mount.Storage, nil))
		if _, err := (transfer.Mover{}).Upload(t.Context(), output, []transfer.File{{Name: "out", Size: 35 << 20}}, place.(transfer.Sink)); err != nil {
			t.Error(err)
		}
	}
}

// inBucket books a job whose managed storage is in a bucket that the test plays, and has its agent make one file there.
func inBucket(t *testing.T) (_ *spacetest.Site, _ *apitest.Receiver, ident string) {
	s, bucket := spacetest.New(t, ""), apitest.NewReceiver(t)
	bucket.Misbehave(holding())
	o := s.Book(tiny + scenario.Mounted("rw", "amazon-s3", "bucket: b, accesskey: a, secretkey: marker-secret, lifecycle: managed, minlifetime: 1h, endpoint: "+bucket.URL))
	agent := s.Sandbox.Start(o.Ident)
	orders := testkit.Must(s.Report(t.Context(), agent.Badge, agentmsg.Report{Making: map[string]int{"data": 0}}))
	if orders.Mounts[0].Keys.Password != "marker-secret" {
		t.Errorf("the agent got %+v", orders.Mounts)
	}
	testkit.Check(t, s.Record(t.Context(), agent.Badge, agentmsg.Page{Made: []agentmsg.Made{{Name: "ours", Size: 1}, {Name: "resized", Size: 2}}}))
	agent.Exit(0, nil)
	return s, bucket, o.Ident
}

func holding(keys ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodDelete {
			r.Header.Set("Deleted", r.URL.Path) // where the receiver's record shows it
			return
		}
		fmt.Fprint(w, "<ListBucketResult>")
		for _, key := range keys {
			fmt.Fprintf(w, "<Contents><Key>%s</Key><Size>1</Size></Contents>", key)
		}
		fmt.Fprint(w, "</ListBucketResult>")
	}
}

func TestADeletionIsTriedAgainAndRemovesOnlyWhatWasMade(t *testing.T) {
	s, bucket, ident := inBucket(t)
	bucket.Misbehave(apitest.Answering(http.StatusServiceUnavailable))
	s.Clock.Advance(time.Hour)
	if s.Look(ident); !strings.Contains(s.Caller.Job(ident).Deletions[0].Error, "503") {
		t.Errorf("got %+v", s.Caller.Job(ident).Deletions)
	}
	bucket.Misbehave(holding("ours", "resized", "theirs"))
	s.Clock.Advance(time.Minute)
	s.Look(ident)
	s.Look(ident)
	var deleted string
	for _, call := range bucket.Calls() {
		deleted += call.Header.Get("Deleted")
	}
	if j := testkit.Must(s.Service.Job(t.Context(), sole, ident)); deleted != "/b/ours" || j.Deletions[0].State != document.DeletionDone || !j.Sealed.IsZero() {
		t.Errorf("deleted %q; the job has %+v and the secrets %v", deleted, j.Deletions, j.Sealed)
	}
}

func TestADeletionIsGivenUpInTheEnd(t *testing.T) {
	s, bucket, ident := inBucket(t)
	bucket.Misbehave(apitest.Answering(http.StatusForbidden))
	for range 25 {
		s.Clock.Advance(8 * time.Hour)
		s.Look(ident)
	}
	if j := testkit.Must(s.Service.Job(t.Context(), sole, ident)); j.Deletions[0].State != document.DeletionFailed || !strings.Contains(j.Deletions[0].Error, "403") || !j.Sealed.IsZero() {
		t.Errorf("got %+v", j.Deletions)
	}
}

func TestSavingMayUseTheRestOfTheBookingAndNoMore(t *testing.T) {
	s := spacetest.New(t, "")
	o := s.Book(tiny + scenario.Saved("size: 1MiB"))
	agent := s.Sandbox.Start(o.Ident)
	testkit.Must(s.Cancel(t.Context(), sole, o.Ident))
	testkit.Must(s.Report(t.Context(), agent.Badge, agentmsg.Report{Saving: true}))
	for minute := 1; minute <= 65; minute++ {
		s.Clock.Advance(time.Minute)
		s.Look(o.Ident)
		if j := s.Job(o.Ident); minute <= 60 && j.Step != document.StepSaving || minute == 65 && (j.Status != document.Failed || j.Reason.Code != document.StageOut) {
			t.Fatalf("after %d minutes: got %s, %s (%+v)", minute, j.Status, j.Step, j.Reason)
		}
	}
}
