package agent_test

import (
	"context"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/testkit"
)

// fakeBucket is a location without folders. It keeps only the names and sizes of its files, which are full of the letter x.
type fakeBucket struct {
	mutex sync.Mutex
	sizes map[string]int64
}

// bucketLocations implements agent.Locations. It gives the same bucket for every storage resource.
type bucketLocations struct{ bucket *fakeBucket }

func (l bucketLocations) Open(agentmsg.Credentials, document.Storage, func(name, why string)) (transfer.Source, error) {
	return l.bucket, nil
}

func (bucketLocations) Href(_ agentmsg.Credentials, url string) string { return url }

func (b *fakeBucket) List(context.Context) ([]transfer.File, error) {
	var files []transfer.File
	for _, name := range slices.Sorted(maps.Keys(b.sizes)) {
		files = append(files, transfer.File{Name: name, Size: b.sizes[name], Tag: "tag of " + name})
	}
	return files, nil
}

func (*fakeBucket) Open(_ context.Context, file transfer.File, _ transfer.Resume) (transfer.Content, error) {
	content := strings.NewReader(strings.Repeat("x", int(file.Size)))
	return transfer.Content{ReadCloser: io.NopCloser(content), Size: file.Size}, nil
}

func (b *fakeBucket) Put(_ context.Context, name string, body *transfer.Body) (string, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.sizes[name] = body.Size
	return "bucket:" + name, nil
}

func (*fakeBucket) CheckAccess(context.Context) (int, error)       { return 0, nil }
func (*fakeBucket) Create(context.Context) error                   { return nil }
func (*fakeBucket) MakeFolder(context.Context, string, bool) error { return nil }

// mountBucket gives the job one writable storage resource named "data", and returns its folder on this machine.
func (f *fixture) mountBucket(lifecycle string, sizes map[string]int64) string {
	f.locations = bucketLocations{bucket: &fakeBucket{sizes: sizes}}
	f.planner.orders.Mounts = []agentmsg.Mount{{
		Storage:     document.Storage{Name: "data", Type: document.AmazonS3, Spec: document.StorageSpec{Lifecycle: lifecycle}},
		Volumes:     []document.Volume{{Resource: "data", Path: "/data", Mode: document.ReadWrite}},
		OutputBytes: 1 << 20,
	}}
	return filepath.Join(f.dir, "storage", "0")
}

func TestOnlyNewAndChangedFilesAreSaved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 0)
		dir := f.mountBucket(document.Unmanaged, map[string]int64{"changed": 3, "untouched": 3})
		f.container.work = func() {
			testkit.Equal(t, "an input", string(testkit.Must(os.ReadFile(filepath.Join(dir, "untouched")))), "xxx")
			testkit.Check(t, os.WriteFile(filepath.Join(dir, "changed"), []byte("yyy"), 0o600))
			testkit.Check(t, os.WriteFile(filepath.Join(dir, "new"), []byte("12345"), 0o600))
			testkit.Check(t, os.Symlink("new", filepath.Join(dir, "link")))
		}
		testkit.Check(t, f.run(t.Context()))

		outcome := f.planner.outcome
		testkit.Equal(t, "the failure to save", outcome.Unsaved, nil)
		testkit.Equal(t, "the results", outcome.Saved.First, []document.Result{
			{ID: "data/changed", Href: "bucket:changed", Size: 3},
			{ID: "data/new", Href: "bucket:new", Size: 5},
		})
		testkit.Equal(t, "the warnings", outcome.Warnings, []string{"data/link was not saved, because it is a symbolic link"})
	})
}

func TestThePlannerLearnsOfAManagedFileBeforeAndAfterItsUpload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 0)
		dir := f.mountBucket(document.Managed, map[string]int64{})
		f.container.work = func() {
			testkit.Check(t, os.WriteFile(filepath.Join(dir, "new"), []byte("12345"), 0o600))
		}
		testkit.Check(t, f.run(t.Context()))

		testkit.Equal(t, "the pages", f.planner.pages, []agentmsg.Page{
			{Created: []agentmsg.CreatedEntry{{Name: "new", Size: 5}}},
			{Created: []agentmsg.CreatedEntry{{Name: "new", Size: 5, Tag: "tag of new"}}},
		})
	})
}

func TestManagedStorageThatHoldsDataIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 0)
		f.mountBucket(document.Managed, map[string]int64{"precious": 1})
		testkit.Check(t, f.run(t.Context()))

		f.expectFailure(t, document.StageInFailed)
		testkit.Equal(t, "the number of starts", len(f.container.startedAt), 0)
	})
}

func TestAJobThatWritesMoreThanItsSizeIsStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 0)
		dir := f.mountBucket(document.Unmanaged, map[string]int64{})
		f.planner.orders.Mounts[0].Limited = true
		f.planner.orders.Mounts[0].OutputBytes = 4
		f.container.work = func() {
			testkit.Check(t, os.WriteFile(filepath.Join(dir, "new"), []byte("12345"), 0o600))
		}
		testkit.Check(t, f.run(t.Context()))

		f.expectFailure(t, document.DiskFull)
		testkit.Equal(t, "the stop", f.secondsAfterStart(f.container.stoppedAt), []float64{1})
	})
}
