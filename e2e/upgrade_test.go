package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// releaseCommit is the last release. Its data folders, and the jobs that it has started, must work with this version.
const releaseCommit = "137cd3b"

// buildRelease builds the last release from the repository's history, and returns the path of its program.
func buildRelease(t *testing.T) string {
	const suite = "the test of upgrading"
	testkit.NeedPrograms(t, suite, "git", "tar")
	archive, err := exec.CommandContext(t.Context(), "git", "-C", testkit.RepoPath(), "archive", releaseCommit).Output()
	if err != nil {
		testkit.Missing(t, suite, "a clone whose history has the commit "+releaseCommit)
	}

	// A container's first process runs the program again as another user, so all may read this folder.
	source := filepath.Dir(dataFolder(t))
	unpack := exec.CommandContext(t.Context(), "tar", "-x", "-C", source)
	unpack.Stdin = bytes.NewReader(archive)
	scenario.Output(t, unpack)

	program := filepath.Join(source, "execplan")
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", program, "./cmd/execplan")
	build.Dir = source
	scenario.Output(t, build)
	return program
}

func TestJobsOfTheLastReleaseGoOnAfterAnUpgrade(t *testing.T) {
	release := buildRelease(t)
	s := newServer(t)
	s.adjust = func(c *containertest.Command) { c.Path = release }
	s.start()

	// Under the release, one job ends, two begin to run, and one waits for its trigger.
	ended := s.WaitForEnd(s.Book(s.Request("say=done", "put=/data/old.cat:stars") + scenario.SavedStorage("minsize: 1MiB")).Ident)
	door := apitest.NewBarrier(t)
	saving := s.Book(s.Request("say=before", door.Step, "say=after", "put=/data/new.cat:galaxies") + scenario.SavedStorage("minsize: 1MiB"))
	endless := s.Book(s.Request("polite", "say=up", "sleep=1h"))
	waiting := s.Book(s.Request("say=triggered") + "triggers: {spec: {conditions: {name: go, value: now, action: start}}}")
	door.WaitForArrival(t)
	s.WaitForLog(saving.Ident, "before")
	s.WaitForLog(endless.Ident, "up")

	testkit.Check(t, s.command.Process.Signal(os.Interrupt))
	testkit.Equal(t, "the release's exit code", s.command.ExitCode(), 0)
	oldURL := s.Caller.URL
	s.adjust = nil
	s.start()

	agent := containertest.AgentOf(t, s.tasks(), saving.Ident)
	testkit.Equal(t, "the running agent's program", testkit.Must(os.Readlink(fmt.Sprintf("/proc/%d/exe", agent))), release)

	t.Log("The job that had ended keeps its log and its results.")
	testkit.Equal(t, "the ended job's history", s.Job(ended.Ident).History, ended.History)
	testkit.Equal(t, "the ended job's log", s.Logs(ended.Ident), "done\n")
	s.ExpectResults(t, ended.Ident, testkit.Tree{"old.cat": "stars"})

	t.Log("The old agent ships its log, saves its results and reports to the new planner.")
	door.Open()
	testkit.Equal(t, "the running job's status", s.WaitForEnd(saving.Ident).Status, document.Completed)
	testkit.Equal(t, "the running job's log", s.Logs(saving.Ident), "before\nafter\n")
	testkit.Equal(t, "how often the running job ran", door.Arrivals(), 1)
	s.ExpectResults(t, saving.Ident, testkit.Tree{"new.cat": "galaxies"})

	t.Log("The old agent obeys the new planner's order to stop.")
	s.Do(http.MethodPost, "/jobs/"+endless.Ident, "status: CANCELLED")
	testkit.Equal(t, "the cancelled job's status", s.WaitForEnd(endless.Ident).Status, document.Cancelled)
	testkit.Equal(t, "the cancelled job's log", s.Logs(endless.Ident), "up\ngot terminated\n")

	t.Log("The job that the release booked is started by its old trigger.")
	s.Do(http.MethodPost, strings.TrimPrefix(waiting.Triggers[0].Spec.Endpoint, oldURL), "go: now")
	testkit.Equal(t, "the waiting job's status", s.WaitForEnd(waiting.Ident).Status, document.Completed)
	testkit.Equal(t, "the waiting job's log", s.Logs(waiting.Ident), "triggered\n")
	s.expectNothingLeft()
}
