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

// Mounted returns the resources of a request whose one storage resource, "data", is mounted at /data.
func Mounted(mode, kind, spec string) string {
	return fmt.Sprintf("resources: {compute: {volumes: {name: data, path: /data, mode: %s}}, storage: {name: data, type: %s, spec: {%s}}}\n", mode, kind, spec)
}

// Saved returns the resources of a request that writes to managed persistent storage.
func Saved(spec string) string { return Mounted("rw", "persistent-storage", spec) }

// ExpectResults checks all of a job's results, by downloading them.
func (p Planner) ExpectResults(t testing.TB, ident string, want testkit.Tree) {
	t.Helper()
	dir := t.TempDir()
	p.Execplan(t, "get", ident, dir).Expect(0, "Downloaded")
	want.Expect(t, filepath.Join(dir, "data"))
}

// Volumes tests what depends on the engine that mounts a job's storage.
func Volumes(t *testing.T, p Planner) {
	inParallel(t, p, map[string]func(*testing.T, Planner){
		"folders go in and come out whole":                  roundTrip,
		"a read-only mount is, and links are not followed":  confined,
		"outputs are saved when the time limit stops a job": savedAtTheLimit,
	})
}

// Storage tests the planner's own storage, in jobs and from the command line.
func Storage(t *testing.T, p Planner) {
	inParallel(t, p, map[string]func(*testing.T, Planner){
		"outputs are saved after a failure and a cancel":   savedAnyway,
		"only changes are saved to a place that exists":    changesOnly,
		"a job that passes its size fails":                 overflowing,
		"deletion spares what the job did not make":        sparing,
		"deletion spares a file that was changed in place": replaced,
		"files are copied, listed and removed":             copying,
	})
}

func roundTrip(t *testing.T, p Planner) {
	in, out := testkit.Awkward(), t.TempDir()
	run := p.Execplan(t, "run", "--input", in.Write(t)+":/in", "--output-dir", "/out:"+out, p.Probe, "--", "tree=/in", "copy=/in:/out", "put=/out/own/secret:mine")
	if got := run.Expect(0, "Uploaded 12 files", "Staging", "Saving", "Downloaded 13 files"); got != in.Listing() {
		t.Errorf("the job saw:\n%swant:\n%s", got, in.Listing())
	}
	in["own/secret"] = "mine"
	in.Files().Expect(t, out)
}

func confined(t *testing.T, p Planner) {
	c, place := p.caller(t), rand.Text()
	p.Execplan(t, "cp", testkit.Tree{"a": "input"}.Write(t), "vos:"+place).Expect(0)
	o := c.Book(p.Request("write=/in/a", "write=/in/b", "write=/in/scratch/c", "read=/in/a", "put=/data/real:kept",
		"link=/data/passwd:/etc/passwd", "link=/data/up:..", "link=/data/twin:real", "pipe=/data/pipe") + `
resources:
  compute: {volumes: [{name: scratch, path: /in/scratch}, {name: in, path: /in}, {name: data, path: /data}]}
  storage: [{name: in, type: persistent-storage, spec: {path: ` + place + `}}, {name: scratch}, {name: data, type: persistent-storage}]`)
	j, log := c.Ended(o.Ident), c.Logs(o.Ident)
	if j.Status != document.Completed || strings.Count(log, "read-only file system") != 2 || !strings.HasSuffix(log, "write: <nil>\ninput\n") {
		t.Fatalf("got %s (%+v) with %q", j.Status, j.Reason, log)
	}
	if len(j.Warnings) != 4 || !slices.Contains(j.Warnings, "data/passwd was not saved, because it is a symbolic link") {
		t.Errorf("got the warnings %q", j.Warnings)
	}
	p.ExpectResults(t, o.Ident, testkit.Tree{"real": "kept"})
}

func savedAtTheLimit(t *testing.T, p Planner) {
	out := t.TempDir()
	p.Execplan(t, "run", "--duration", "2s", "--output-dir", "/out:"+out, p.Probe, "--", "put=/out/so far:half", "polite", "sleep=1h").Expect(124)
	testkit.Tree{"so far": "half"}.Expect(t, out)
}

func savedAnyway(t *testing.T, p Planner) {
	c := p.caller(t)
	failed, cancelled := c.Book(p.Request("put=/data/a:1", "exit=3")+Saved("")), c.Book(p.Request("put=/data/a:1", "polite", "say=up", "sleep=1h")+Saved(""))
	c.AwaitLog(cancelled.Ident, "up")
	c.Do(http.MethodPost, cancelled.Job, "status: CANCELLED")
	for ident, want := range map[string]document.Code{failed.Ident: document.BadExit, cancelled.Ident: document.UserCancel} {
		j := c.Ended(ident)
		spec := j.Resources.Storage[0].Spec
		if result := (document.Result{ID: "data/a", Href: spec.Endpoint + "/files" + spec.Path + "/a", Size: 1}); j.Reason.Code != want || !slices.Equal(j.Results, []document.Result{result}) {
			t.Errorf("got %+v with %+v, want %s with %+v", j.Reason, j.Results, want, result)
		}
		if got := c.Do(http.MethodGet, j.Href, "").Body; !strings.Contains(got, `<uws:result id="data/a" xlink:href="`+j.Results[0].Href+`" size="1">`) {
			t.Errorf("UWS has %s", got)
		}
		p.ExpectResults(t, ident, testkit.Tree{"a": "1"})
	}
}

func changesOnly(t *testing.T, p Planner) {
	c, place, back := p.caller(t), rand.Text(), t.TempDir()
	p.Execplan(t, "cp", testkit.Tree{"same": "1", "edited": "2", "from": "3", "onto": "4"}.Write(t), "vos:"+place).Expect(0)
	j := c.Ended(c.Book(p.Request("put=/data/edited:5", "move=/data/from:/data/onto", "put=/data/new/file:6") + Saved("path: "+place)).Ident)
	if j.Status != document.Completed || j.ResultCount != 3 || len(j.Deletions) > 0 {
		t.Errorf("got %s (%+v) with %+v and %+v", j.Status, j.Reason, j.Results, j.Deletions)
	}
	p.Execplan(t, "cp", "vos:"+place, back).Expect(0)
	testkit.Tree{"same": "1", "edited": "5", "from": "3", "onto": "3", "new/file": "6"}.Expect(t, filepath.Join(back, place))
}

func overflowing(t *testing.T, p Planner) {
	c := p.caller(t)
	running := c.Book(p.Request("fill=/data/big:2", "polite", "sleep=1h") + Mounted("rw", "ephemeral-storage", "size: 1MiB"))
	done, exact := c.Book(p.Request("fill=/data/big:2")+Saved("size: 1MiB")), c.Book(p.Request("fill=/data/big:1")+Saved("size: 1MiB"))
	for _, o := range []document.Offer{running, done} {
		if j := c.Ended(o.Ident); j.Status != document.Failed || j.Reason.Code != document.DiskFull || !strings.Contains(j.Reason.Text, "larger minsize") {
			t.Errorf("got %s (%+v)", j.Status, j.Reason)
		}
	}
	if j := c.Ended(exact.Ident); j.Status != document.Completed {
		t.Errorf("with exactly its size: got %s (%+v)", j.Status, j.Reason)
	}
}

func sparing(t *testing.T, p Planner) {
	c, door, place, back := p.caller(t), apitest.NewDoor(t), rand.Text(), t.TempDir()
	request := p.Request("put=/data/a/ours:1", "put=/data/b/ours:2", door.Step) + Mounted("rw", "vospace-storage", "lifecycle: managed, maxlifetime: 1s, path: "+place+"/results")
	o := c.Book(request)
	door.Await(t)
	p.Execplan(t, "cp", testkit.Tree{"theirs": "3"}.Write(t), "vos:"+place+"/results/b").Expect(0)
	door.Open()
	if j := Deleted(c, o.Ident); j.Status != document.Completed || j.ResultCount != 2 {
		t.Errorf("got %s (%+v) with %d results", j.Status, j.Reason, j.ResultCount)
	}
	p.Execplan(t, "cp", "vos:"+place+"/results", back).Expect(0)
	testkit.Tree{"results/b/theirs": "3"}.Expect(t, back)
	p.Execplan(t, "get", o.Ident).Expect(1, "have been deleted")
	if got := c.Plan(request); len(got.Reasons) != 1 || got.Reasons[0].Code != document.NotEmpty {
		t.Errorf("for a managed place that holds data: got %+v", got)
	}
}

// replaced also takes the job's empty folder away under it.
func replaced(t *testing.T, p Planner) {
	c, door, place, back := p.caller(t), apitest.NewDoor(t), rand.Text(), t.TempDir()
	o := c.Book(p.Request("put=/data/a:1", "put=/data/b:1", door.Step) + Mounted("rw", "vospace-storage", "lifecycle: managed, path: "+place))
	door.Await(t)
	p.Execplan(t, "rm", "-r", "vos:"+place).Expect(0)
	door.Open()
	if j := c.Ended(o.Ident); j.Status != document.Completed {
		t.Fatalf("got %s (%+v)", j.Status, j.Reason)
	}
	p.Execplan(t, "cp", filepath.Join(testkit.Tree{"b": "2"}.Write(t), "b"), "vos:"+place).Expect(0)
	c.Do(http.MethodDelete, o.Job, "")
	testkit.Eventually(t, "the job's own file is deleted", func() bool {
		time.Sleep(200 * time.Millisecond)
		return c.Do(http.MethodGet, document.SpaceRoot+"/nodes/~/"+place+"/a", "").Status == http.StatusNotFound
	})
	p.Execplan(t, "cp", "vos:"+place, back).Expect(0)
	testkit.Tree{place + "/b": "2"}.Expect(t, back)
}

func copying(t *testing.T, p Planner) {
	place, back := "vos:"+rand.Text(), t.TempDir()
	dir := testkit.Tree{"one (1)+%.txt": "1", "sub/two": "22", "void/": ""}.Write(t)
	testkit.Check(t, os.Symlink("/etc/passwd", filepath.Join(dir, "link")))
	p.Execplan(t, "cp", dir, place).Expect(0, "link is left out", "Uploaded 2 files (3 B)")
	p.Execplan(t, "cp", filepath.Join(dir, "sub", "two"), place+"/renamed").Expect(0)
	p.Execplan(t, "cp", place+"/sub", place+"/void").Expect(0)
	p.Execplan(t, "ls", place).Expect(0, "1 B", "one (1)+%.txt", "sub/")
	p.Execplan(t, "rm", place+"/sub").Expect(1, "add -r")
	p.Execplan(t, "rm", "-r", place+"/sub").Expect(0)
	p.Execplan(t, "cp", place, back+"/all").Expect(0)
	p.Execplan(t, "cp", place+"/renamed", back+"/lone").Expect(0)
	testkit.Tree{"all/one (1)+%.txt": "1", "all/renamed": "22", "all/void/sub/two": "22", "lone": "22"}.Expect(t, back)
	p.Execplan(t, "cp", place+"/none", back).Expect(1, "does not exist")
	p.Execplan(t, "ls", "/somebody-else").Expect(1, "outside your area")
}
