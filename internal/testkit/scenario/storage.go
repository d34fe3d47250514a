package scenario

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// MountedStorage returns the part of a request that has one storage resource, named "data" and mounted at /data.
// mode is "r" or "rw", storageType is the resource's type, and spec has the YAML fields of its spec.
func MountedStorage(mode, storageType, spec string) string {
	const format = "resources: {compute: {volumes: {name: data, path: /data, mode: %s}}, storage: {name: data, type: %s, spec: {%s}}}\n"
	return fmt.Sprintf(format, mode, storageType, spec)
}

// SavedStorage is MountedStorage for writable persistent storage. What the job writes to /data is saved in the planner's VOSpace.
func SavedStorage(spec string) string {
	return MountedStorage("rw", "persistent-storage", spec)
}

// ExpectResults downloads a job's results, and checks that its storage named "data" had exactly the wanted files.
func (p Planner) ExpectResults(t testing.TB, ident string, want testkit.Tree) {
	t.Helper()
	dir := t.TempDir()
	p.Execplan(t, "get", ident, dir).Expect(0, "Downloaded")
	want.Expect(t, filepath.Join(dir, "data"))
}

// AwaitDeletion waits until all of a job's managed storage has been deleted, and returns the job.
func AwaitDeletion(api apitest.Caller, ident string) document.Job {
	api.T.Helper()
	isPending := func(deletion document.Deletion) bool { return deletion.State != document.DeletionDone }

	var job document.Job
	testkit.Eventually(api.T, "the job's managed storage is deleted", func() bool {
		time.Sleep(slowPollInterval)
		job = api.Job(ident)
		return len(job.Deletions) > 0 && !slices.ContainsFunc(job.Deletions, isPending)
	})
	return job
}

// Volumes tests the parts of storage that depend on which container engine mounts it.
func Volumes(t *testing.T, p Planner) {
	runInParallel(t, p, map[string]func(*testing.T, Planner){
		"folders go in and come out whole":                  testFoldersInAndOut,
		"a read-only mount is, and links are not followed":  testReadOnlyMountAndLinks,
		"outputs are saved when the time limit stops a job": testSavingAtTheTimeLimit,
	})
}

// Storage tests the planner's own storage, in jobs and from the command line.
func Storage(t *testing.T, p Planner) {
	runInParallel(t, p, map[string]func(*testing.T, Planner){
		"outputs are saved after a failure and a cancel":   testSavingAfterFailureAndCancel,
		"only changes are saved to a place that exists":    testSavingOnlyChanges,
		"a job that passes its size fails":                 testSizeLimit,
		"deletion spares what the job did not make":        testDeletionKeepsOtherFiles,
		"deletion spares a file that was changed in place": testDeletionKeepsReplacedFiles,
		"files are copied, listed and removed":             testFileCommands,
	})
}

func testFoldersInAndOut(t *testing.T, p Planner) {
	files := testkit.AwkwardTree()
	outDir := t.TempDir()
	run := p.Execplan(t, "run", "--input", files.Write(t)+":/in", "--output-dir", "/out:"+outDir,
		p.Probe, "--", "tree=/in", "copy=/in:/out", "put=/out/own/secret:mine")
	// AwkwardTree has 12 files. The job lists them (the step "tree"), copies them all, and adds one.
	listing := run.Expect(0, "Uploaded 12 files", "Staging", "Saving", "Downloaded 13 files")
	testkit.Equal(t, "the files that the job saw", listing, files.Listing())

	files["own/secret"] = "mine"
	files.Files().Expect(t, outDir)
}

func testReadOnlyMountAndLinks(t *testing.T, p Planner) {
	api := p.api(t)
	folder := rand.Text()
	p.Execplan(t, "cp", testkit.Tree{"a": "input"}.Write(t), "vos:"+folder).Expect(0)

	// The step "write" tries to write a file, and prints the error or "<nil>". /in is read-only, but /in/scratch is writable.
	// "link=PATH:TARGET" makes a symbolic link, and "pipe" makes a named pipe. Neither kind of file can be saved.
	request := p.Request(
		"write=/in/a", "write=/in/b", "write=/in/scratch/c", "read=/in/a", "put=/data/real:kept",
		"link=/data/passwd:/etc/passwd", "link=/data/up:..", "link=/data/twin:real", "pipe=/data/pipe",
	)
	job := RunJob(api, request+`
resources:
  compute: {volumes: [{name: scratch, path: /in/scratch}, {name: in, path: /in}, {name: data, path: /data}]}
  storage: [{name: in, type: persistent-storage, spec: {path: `+folder+`}}, {name: scratch}, {name: data, type: persistent-storage}]`)
	ExpectCompleted(t, job)

	log := api.Logs(job.Ident)
	if strings.Count(log, "read-only file system") != 2 || !strings.HasSuffix(log, "write: <nil>\ninput\n") {
		t.Fatalf("got the log %q, want two refused writes, one that works, and the input", log)
	}
	if len(job.Warnings) != 4 || !slices.Contains(job.Warnings, "data/passwd was not saved, because it is a symbolic link") {
		t.Errorf("got the warnings %q, want one for each link and one for the pipe", job.Warnings)
	}
	p.ExpectResults(t, job.Ident, testkit.Tree{"real": "kept"})
}

func testSavingAtTheTimeLimit(t *testing.T, p Planner) {
	outDir := t.TempDir()
	run := p.Execplan(t, "run", "--duration", shortTimeLimit, "--output-dir", "/out:"+outDir,
		p.Probe, "--", "put=/out/so far:half", "polite", "sleep=1h")
	run.Expect(exitTimeLimit)
	testkit.Tree{"so far": "half"}.Expect(t, outDir)
}

func testSavingAfterFailureAndCancel(t *testing.T, p Planner) {
	api := p.api(t)
	failed := api.Book(p.Request("put=/data/a:1", "exit=3") + SavedStorage(""))
	cancelled := api.Book(p.Request("put=/data/a:1", "polite", "say=up", "sleep=1h") + SavedStorage(""))
	api.WaitForLog(cancelled.Ident, "up")
	Cancel(api, cancelled)

	for ident, wantCode := range map[string]document.Code{failed.Ident: document.BadExit, cancelled.Ident: document.UserCancel} {
		job := api.WaitForEnd(ident)
		testkit.Equal(t, "the reason's code", job.Reason.Code, wantCode)

		storage := job.Resources.Storage[0].Spec
		href := storage.Endpoint + "/files" + storage.Path + "/a"
		testkit.Equal(t, "the results", job.Results, []document.Result{{ID: "data/a", Href: href, Size: 1}})

		asXML := api.Do(http.MethodGet, job.Href, "").Body
		ExpectContains(t, "the UWS document", asXML, `<uws:result id="data/a" xlink:href="`+href+`" size="1">`)
		p.ExpectResults(t, ident, testkit.Tree{"a": "1"})
	}
}

func testSavingOnlyChanges(t *testing.T, p Planner) {
	folder := rand.Text()
	before := testkit.Tree{"same": "1", "edited": "2", "from": "3", "onto": "4"}
	p.Execplan(t, "cp", before.Write(t), "vos:"+folder).Expect(0)

	request := p.Request("put=/data/edited:5", "move=/data/from:/data/onto", "put=/data/new/file:6")
	job := RunJob(p.api(t), request+SavedStorage("path: "+folder))
	ExpectCompleted(t, job)
	// The results are "edited", "onto" and "new/file". Saving deletes nothing, so "from" stays although the job has moved it.
	testkit.Equal(t, "the number of results", job.ResultCount, 3)
	testkit.Equal(t, "the number of deletions", len(job.Deletions), 0)

	downloadDir := t.TempDir()
	p.Execplan(t, "cp", "vos:"+folder, downloadDir).Expect(0)
	after := testkit.Tree{"same": "1", "edited": "5", "from": "3", "onto": "3", "new/file": "6"}
	after.Expect(t, filepath.Join(downloadDir, folder))
}

func testSizeLimit(t *testing.T, p Planner) {
	api := p.api(t)
	// The step "fill=PATH:N" writes a file of N MiB.
	keepsRunning := api.Book(p.Request("fill=/data/big:2", "polite", "sleep=1h") + MountedStorage("rw", "ephemeral-storage", "size: 1MiB"))
	exitsAtOnce := api.Book(p.Request("fill=/data/big:2") + SavedStorage("size: 1MiB"))
	fitsExactly := api.Book(p.Request("fill=/data/big:1") + SavedStorage("size: 1MiB"))

	ExpectEnd(t, api.WaitForEnd(keepsRunning.Ident), document.Failed, document.DiskFull, "larger minsize")
	ExpectEnd(t, api.WaitForEnd(exitsAtOnce.Ident), document.Failed, document.DiskFull, "larger minsize")
	ExpectCompleted(t, api.WaitForEnd(fitsExactly.Ident))
}

func testDeletionKeepsOtherFiles(t *testing.T, p Planner) {
	api := p.api(t)
	barrier := apitest.NewBarrier(t)
	folder := rand.Text() + "/results"
	request := p.Request("put=/data/a/ours:1", "put=/data/b/ours:2", barrier.Step) +
		MountedStorage("rw", "vospace-storage", "lifecycle: managed, maxlifetime: 1s, path: "+folder)
	offer := api.Book(request)

	// While the job runs, the user puts a file of their own into its folder.
	barrier.WaitForArrival(t)
	p.Execplan(t, "cp", testkit.Tree{"theirs": "3"}.Write(t), "vos:"+folder+"/b").Expect(0)
	barrier.Open()

	job := AwaitDeletion(api, offer.Ident)
	ExpectCompleted(t, job)
	testkit.Equal(t, "the number of results", job.ResultCount, 2)

	downloadDir := t.TempDir()
	p.Execplan(t, "cp", "vos:"+folder, downloadDir).Expect(0)
	testkit.Tree{"results/b/theirs": "3"}.Expect(t, downloadDir)
	p.Execplan(t, "get", offer.Ident).Expect(1, "have been deleted")

	again := api.Plan(request)
	if len(again.Reasons) != 1 || again.Reasons[0].Code != document.StorageNotEmpty {
		t.Errorf("for a managed folder that holds data: got %+v, want %s", again, document.StorageNotEmpty)
	}
}

func testDeletionKeepsReplacedFiles(t *testing.T, p Planner) {
	api := p.api(t)
	barrier := apitest.NewBarrier(t)
	folder := rand.Text()
	storage := MountedStorage("rw", "vospace-storage", "lifecycle: managed, path: "+folder)
	offer := api.Book(p.Request("put=/data/a:1", "put=/data/b:1", barrier.Step) + storage)

	// The job must complete even if its folder, which is still empty, is removed while it runs.
	barrier.WaitForArrival(t)
	p.Execplan(t, "rm", "-r", "vos:"+folder).Expect(0)
	barrier.Open()
	ExpectCompleted(t, api.WaitForEnd(offer.Ident))

	replacement := filepath.Join(testkit.Tree{"b": "2"}.Write(t), "b")
	p.Execplan(t, "cp", replacement, "vos:"+folder).Expect(0)
	// Deleting the job deletes its managed storage. "a" must go, but "b" is now the user's file, and must stay.
	api.Do(http.MethodDelete, offer.Job, "")
	testkit.Eventually(t, "the job's own file is deleted", func() bool {
		time.Sleep(slowPollInterval)
		return api.Do(http.MethodGet, document.VOSpaceRoot+"/nodes/~/"+folder+"/a", "").Status == http.StatusNotFound
	})

	downloadDir := t.TempDir()
	p.Execplan(t, "cp", "vos:"+folder, downloadDir).Expect(0)
	testkit.Tree{folder + "/b": "2"}.Expect(t, downloadDir)
}

func testFileCommands(t *testing.T, p Planner) {
	remote := "vos:" + rand.Text()
	local := testkit.Tree{"one (1)+%.txt": "1", "sub/two": "22", "void/": ""}.Write(t)
	testkit.Check(t, os.Symlink("/etc/passwd", filepath.Join(local, "link")))

	p.Execplan(t, "cp", local, remote).Expect(0, "link is left out", "Uploaded 2 files (3 B)")
	p.Execplan(t, "cp", filepath.Join(local, "sub", "two"), remote+"/renamed").Expect(0)
	p.Execplan(t, "cp", remote+"/sub", remote+"/void").Expect(0)
	p.Execplan(t, "ls", remote).Expect(0, "1 B", "one (1)+%.txt", "sub/")
	p.Execplan(t, "rm", remote+"/sub").Expect(1, "add -r")
	p.Execplan(t, "rm", "-r", remote+"/sub").Expect(0)

	downloadDir := t.TempDir()
	p.Execplan(t, "cp", remote, downloadDir+"/all").Expect(0)
	p.Execplan(t, "cp", remote+"/renamed", downloadDir+"/lone").Expect(0)
	testkit.Tree{"all/one (1)+%.txt": "1", "all/renamed": "22", "all/void/sub/two": "22", "lone": "22"}.Expect(t, downloadDir)

	p.Execplan(t, "cp", remote+"/none", downloadDir).Expect(1, "does not exist")
	p.Execplan(t, "ls", "/somebody-else").Expect(1, "outside your area")
}
