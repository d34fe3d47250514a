package e2e

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func TestMetricsAndLogsTellOfStartsAndBrokenPromises(t *testing.T) {
	s := mustServe(t, "--log-format=json", configFile(t, "pools: {allowance: 2s}"))
	start := time.Now().Add(3 * time.Second).Truncate(time.Second)
	kept := s.Book(s.Request() + "datetime: {start: " + iso8601.Format(start) + "}")
	stalled := apitest.NewReceiver(t)
	stalled.Misbehave(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	broken := s.Book("executable: {spec: {image: " + strings.TrimPrefix(stalled.URL, "http://") + "/tool}}\ndatetime: {start: " + iso8601.Format(start) + "}")
	s.Plan(s.Request() + "resources: {compute: {mincores: 99}}")
	s.Ended(kept.Ident)
	s.Ended(broken.Ident)

	testkit.Eventually(t, "both ends are counted", func() bool { return strings.Count(s.Do("GET", "/metrics", "").Body, "jobs_ended_total{") == 2 })
	metrics := s.Do("GET", "/metrics", "").Body
	for _, want := range []string{
		`plans_total{result="yes"} 2`, `plans_total{result="no"} 1`, `accepts_total{outcome="ok"} 2`, `jobs_ended_total{outcome="completed"} 1`,
		`start_error_seconds_bucket{pool="local",le="5"} 1`, `promises_broken_total{reason="missed-start"} 1`, `promises_broken_total{reason="lost"} 0`,
	} {
		if !strings.Contains(metrics, "\nexecplan_"+want+"\n") {
			t.Errorf("the metrics lack %s:\n%s", want, metrics)
		}
	}

	s.command.AwaitOutput("missed-start")
	var told []string
	for line := range strings.Lines(s.command.Err.String()) {
		var entry struct{ Level, Msg, Job, Status string }
		if testkit.Check(t, json.Unmarshal([]byte(line), &entry)); entry.Job == broken.Ident {
			told = append(told, entry.Level+" "+cmp.Or(entry.Status, entry.Msg))
		}
	}
	if !slices.Equal(told, []string{"INFO offer accepted", "ERROR FAILED"}) {
		t.Errorf("the log tells %q of the job", told)
	}
}

func TestStoppingLetsACallFinishAndEndsThoseThatWait(t *testing.T) {
	s := mustServe(t)
	o := s.Offer(s.Request("say=ran"))
	waited := make(chan int)
	go func() { waited <- s.Do("GET", "/jobs/"+o.Ident+"?WAIT=50", "").Status }()
	conn := testkit.Must(net.Dial("tcp", strings.TrimPrefix(s.Caller.URL, "http://")))
	defer conn.Close()
	replies := bufio.NewReader(conn)
	status := func() int {
		response, err := http.ReadResponse(replies, nil)
		testkit.Check(t, err)
		defer response.Body.Close()
		return response.StatusCode
	}
	fmt.Fprintf(conn, "POST /offers/%s HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: 16\r\n\r\n", o.Ident)
	begun := status()
	s.Job(o.Ident)

	testkit.Check(t, s.command.Process.Signal(syscall.SIGTERM))
	s.command.AwaitOutput("stopping")
	cut := <-waited
	fmt.Fprint(conn, "status: ACCEPTED")
	if ended := status(); begun != http.StatusContinue || cut != http.StatusOK || ended != http.StatusOK || s.command.Code() != 0 {
		t.Errorf("got %d and %d for the accept, %d for the wait, and the exit code %d", begun, ended, cut, s.command.Code())
	}
	if j := s.start().Ended(o.Ident); j.Status != document.Completed {
		t.Errorf("after a restart: got %s", j.Status)
	}
}

func TestABackupOfABusyServerIsRestoredAndNoJobRunsTwice(t *testing.T) {
	s := mustServe(t)
	done := s.Ended(s.Book(s.Request("say=done", "put=/data/out:stars") + scenario.Saved("")).Ident)
	later := s.Book(s.Request() + "datetime: {start: " + iso8601.Format(time.Now().Add(24*time.Hour)) + "}")
	soon := s.Book(s.Request() + "triggers: {spec: {conditions: {name: go, value: now, action: start}}}")

	open, claimed := s.Offer(s.Request()), s.Book(s.Request()+"datetime: {start: "+iso8601.Format(time.Now().Add(100*time.Second))+"}")
	service := apitest.NewReceiver(t)
	service.Misbehave(apitest.Answering(http.StatusServiceUnavailable))
	analysis := s.Start("steps: {invoke: {url: '" + service.URL + "'}}")

	// Each file is there with its bytes, or not at all, whenever the snapshot is made.
	file := filepath.Join(t.TempDir(), "backup.tar.gz")
	s.Put("/local/busy", "even")
	backup := containertest.Execplan(t, "backup", "--data", s.data, file).Begin()
	for n := 0; !strings.Contains(backup.Err.String(), "\n"); n++ {
		s.Put("/local/busy", []string{"odd", "even"}[n%2])
	}
	backup.Expect(0, "seal.key")
	s.Do("POST", soon.Triggers[0].Spec.Endpoint, "go: now")
	s.Ended(soon.Ident)
	s.Do("POST", claimed.Job, "status: CANCELLED")

	again := newServer(t)
	restore := func(file string) *containertest.Command {
		return containertest.Execplan(t, "restore", "--data", again.data, file)
	}
	whole := string(testkit.Must(os.ReadFile(file)))
	for content, want := range map[string]string{whole[:len(whole)/2]: "cut short", whole[:len(whole)-5] + "wrong": "damaged", "jobs: []": "not a file that"} {
		restore(writeFile(t, content)).Expect(1, want)
	}
	restore(file).Expect(0, "2 of its jobs, and 1 of its workflows")
	restore(file).Expect(1, "already has a planner's data")
	testkit.Check(t, os.Link(filepath.Join(s.data, "seal.key"), filepath.Join(again.data, "seal.key")))
	again.start().ExpectResults(t, done.Ident, testkit.Tree{"out": "stars"})
	if j := again.Ended(soon.Ident); j.Status != document.Failed || !strings.Contains(j.Reason.Text, "restored from its backup") {
		t.Errorf("the job that has run since: got %s, %+v", j.Status, j.Reason)
	}
	apitest.Expect[document.Problem](again.Caller, http.StatusGone, "POST", "/offers/"+open.Ident, "status: ACCEPTED")
	service.Misbehave(nil)
	again.Finish(again.Steer(again.Finish(analysis, document.Failed), document.Running), document.Completed)
	if log, status := again.Logs(done.Ident), again.Job(later.Ident).Status; log != "done\n" || status != document.Pending {
		t.Errorf("got the log %q, and the booked job is %s", log, status)
	}
	if got, _ := again.File("/local/busy"); got != "odd" && got != "even" {
		t.Errorf("the file that was being replaced has %q", got)
	}

	s.kill()
	if got := containertest.Execplan(t, "backup", "--data", s.data, "-").Expect(0); len(got) < len(whole)/2 {
		t.Errorf("with no server: got %d bytes", len(got))
	}
	containertest.Execplan(t, "backup", file).Expect(1, "no planner's records")
	containertest.Execplan(t, "backup", "--data", s.data, "--with-key", file).Expect(0)
	containertest.Execplan(t, "restore", "--data", testkit.Tree{"seal.key": "another"}.Write(t), file).Expect(1, "is not the key in the backup")
}
