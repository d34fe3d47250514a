package reconcile_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/executiontest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/servertest"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// localUser is the one user of a planner that servertest starts.
var localUser = apitest.SingleUser("local")

// baseRequest is a request without its resources.
const baseRequest = "executable: {spec: {image: example.org/tool:1}}\ndatetime: {start: 2027-01-04T12:00Z/P1D}\n"

const mibPerGiB = 1024

func TestManagedStorageIsAllocatedOnAcceptAndKeptForItsLifetime(t *testing.T) {
	const lifetime = 40 * iso8601.Day
	// The storage's folder and its two parents count towards the quota.
	const folderBytes = 3 * tree.NodeOverheadBytes

	s := servertest.NewWithVOSpace(t, "")
	offered := s.Offer(baseRequest + scenario.SavedStorage("minsize: 60MiB, minlifetime: 40D"))
	spec := offered.Resources.Storage[0].Spec
	expectStorage := func(when string, wantFolder bool, wantBytes int64) {
		t.Helper()
		hasFolder := s.Do(http.MethodGet, spec.Endpoint+"/nodes"+spec.Path, "").Status == http.StatusOK
		testkit.Equal(t, "whether the folder exists "+when, hasFolder, wantFolder)
		testkit.Equal(t, "the bytes used "+when, s.Used(), wantBytes)
	}
	testkit.Equal(t, "the offer's path", spec.Path, "/local/jobs/"+offered.Ident+"/data")
	testkit.Equal(t, "the offer's lifetime", spec.MaxLifetime.String(), "P40D")
	testkit.Equal(t, "the offer's size", spec.MaxSize, 60.0/mibPerGiB)
	expectStorage("before accepting", false, 0)

	s.Do(http.MethodPost, offered.Href, "status: ACCEPTED")
	expectStorage("after accepting", true, 60<<20+folderBytes)
	refused := s.Plan(baseRequest + scenario.SavedStorage("minsize: 60MiB"))
	if len(refused.Reasons) != 1 || refused.Reasons[0].Code != document.OverQuota {
		t.Fatalf("while the quota is held, got %+v", refused)
	}
	testkit.Equal(t, "the suggested size", refused.Alternatives[0].Request.Resources.Storage[0].Spec.MinSize, 30.0/mibPerGiB)

	agent := s.Start(offered.Ident)
	s.Clock.Advance(10 * time.Minute)
	agent.Exit(0, nil)
	due := s.Now().Add(lifetime)
	testkit.Equal(t, "the wake-up after the job", executiontest.WakeUp(s.Sandbox, offered.Ident), due)
	expectStorage("after the job", true, folderBytes)

	// The job is kept past its usual retention, because its storage is still to be deleted.
	s.Clock.Advance(lifetime - time.Second)
	testkit.Check(t, s.Sweep(t.Context(), func(string) { t.Error("the sweep reconciles a job that only waits") }))
	s.MustReconcile(offered.Ident)
	expectStorage("just before the end of its lifetime", true, folderBytes)
	testkit.Equal(t, "the time of the deletion", s.Caller.Job(offered.Ident).Deletions[0].Due, due)

	s.Clock.Advance(time.Second)
	executiontest.Sweep(s.Sandbox)
	expectStorage("after its lifetime", false, tree.NodeOverheadBytes)
	testkit.Equal(t, "the state of the deletion", s.Caller.Job(offered.Ident).Deletions[0].State, document.DeletionDone)
}

func TestACalloutsSecretDoesNotWaitForStorageToBeDeleted(t *testing.T) {
	s := servertest.NewWithVOSpace(t, "")
	callouts := executiontest.CalloutsTo(apitest.NewReceiver(t))
	ident := s.Book(baseRequest + scenario.SavedStorage("minsize: 1MiB, minlifetime: 40D") + callouts).Ident
	s.Start(ident).Exit(0, nil)
	executiontest.DeliverAll(s.Sandbox, ident)

	stored := executiontest.StoredJob(s.Sandbox, ident)
	executiontest.ExpectContains(t, "the stored job", stored, `"deletions"`)
	if strings.Contains(stored, `"callouts":"`) {
		t.Errorf("the callout's secret is still stored: %s", stored)
	}
}

// runJobInBucket runs a job whose managed storage is in a bucket that the test plays, and returns the job's ident.
// The agent says that it made the object "ours" with one byte, and the object "resized" with two.
func runJobInBucket(t *testing.T, s *servertest.SpaceSite, bucket *apitest.Receiver) string {
	bucket.SetHandler(bucketWith())
	const template = "bucket: b, accesskey: a, secretkey: %s, lifecycle: managed, minlifetime: 1h, endpoint: %s"
	spec := fmt.Sprintf(template, executiontest.Secret, bucket.URL)
	ident := s.Book(baseRequest + scenario.MountedStorage("rw", "amazon-s3", spec)).Ident

	agent := s.Start(ident)
	orders := testkit.Must(s.Report(t.Context(), agent.Credentials, agentmsg.Report{FoldersToCreate: map[string]int{"data": 0}}))
	testkit.Equal(t, "the agent's secret key", orders.Mounts[0].Keys.Password, executiontest.Secret)

	made := []agentmsg.CreatedEntry{{Name: "ours", Size: 1}, {Name: "resized", Size: 2}}
	testkit.Check(t, s.Record(t.Context(), agent.Credentials, agentmsg.Page{Created: made}))
	agent.Exit(0, nil)
	return ident
}

// deletedHeader is how bucketWith notes the path of a deletion, since a Receiver records the headers of each call.
const deletedHeader = "Deleted"

// bucketWith plays an S3 bucket that lists the given objects, each with one byte.
func bucketWith(keys ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodDelete {
			r.Header.Set(deletedHeader, r.URL.Path)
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
	s := servertest.NewWithVOSpace(t, "")
	bucket := apitest.NewReceiver(t)
	ident := runJobInBucket(t, s, bucket)

	bucket.SetHandler(apitest.RespondWith(http.StatusServiceUnavailable))
	s.Clock.Advance(time.Hour)
	s.MustReconcile(ident)
	executiontest.ExpectContains(t, "the deletion's error", s.Caller.Job(ident).Deletions[0].Error, "503")

	bucket.SetHandler(bucketWith("ours", "resized", "theirs"))
	s.Clock.Advance(time.Minute)
	s.MustReconcile(ident)
	s.MustReconcile(ident)

	var deleted []string
	for _, call := range bucket.Calls() {
		deleted = append(deleted, call.Header.Values(deletedHeader)...)
	}
	testkit.Equal(t, "the deleted objects", deleted, []string{"/b/ours"})
	job := testkit.Must(s.Service.Job(t.Context(), localUser, ident))
	testkit.Equal(t, "the state of the deletion", job.Deletions[0].State, document.DeletionDone)
	testkit.Equal(t, "the job's secrets", job.Sealed, document.Sealed{})
}

func TestADeletionIsGivenUpInTheEnd(t *testing.T) {
	s := servertest.NewWithVOSpace(t, "")
	bucket := apitest.NewReceiver(t)
	ident := runJobInBucket(t, s, bucket)

	bucket.SetHandler(apitest.RespondWith(http.StatusForbidden))
	for range 25 {
		s.Clock.Advance(8 * time.Hour)
		s.MustReconcile(ident)
	}

	job := testkit.Must(s.Service.Job(t.Context(), localUser, ident))
	testkit.Equal(t, "the state of the deletion", job.Deletions[0].State, document.DeletionFailed)
	executiontest.ExpectContains(t, "the deletion's error", job.Deletions[0].Error, "403")
	testkit.Equal(t, "the job's secrets", job.Sealed, document.Sealed{})
}

func TestSavingMayUseTheRestOfTheBookingAndNoMore(t *testing.T) {
	s := servertest.NewWithVOSpace(t, "")
	ident := s.Book(baseRequest + scenario.SavedStorage("size: 1MiB")).Ident
	agent := s.Start(ident)
	testkit.Must(s.Cancel(t.Context(), localUser, ident))
	testkit.Must(s.Report(t.Context(), agent.Credentials, agentmsg.Report{Saving: true}))

	// The job is booked for an hour.
	for minute := 1; minute <= 65; minute++ {
		s.Clock.Advance(time.Minute)
		s.MustReconcile(ident)
		job := s.Job(ident)
		if minute <= 60 && job.Step != document.StepSaving {
			t.Fatalf("after %d minutes the job is %s, %s (%+v), want it still saving", minute, job.Status, job.Step, job.Reason)
		}
	}

	job := s.Job(ident)
	if job.Status != document.Failed || job.Reason.Code != document.StageOutFailed {
		t.Errorf("after its booking the job is %s (%+v), want it to have failed to save", job.Status, job.Reason)
	}
}
