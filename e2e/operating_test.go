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
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func TestMetricsAndLogsTellOfStartsAndBrokenPromises(t *testing.T) {
	t.Parallel()
	s := mustServe(t, "--log-format=json", configFlag(t, "pools: {allowance: 5s}"))
	hangingRegistry := apitest.NewReceiver(t)
	hangingRegistry.SetHandler(apitest.NeverRespond)
	hangingImage := strings.TrimPrefix(hangingRegistry.URL, "http://") + "/tool"

	// The test counts plans, so it cannot use BookAhead, which may plan again. It gives a long notice instead.
	const notice = 8 * time.Second
	inTime := func() string { return scenario.StartAt(time.Now().Add(notice).Truncate(time.Second)) }
	kept := s.Book(s.Request() + inTime())
	broken := s.Book("executable: {spec: {image: " + hangingImage + "}}\n" + inTime())
	s.Plan(s.Request() + "resources: {compute: {mincores: 99}}")
	s.WaitForEnd(kept.Ident)
	s.WaitForEnd(broken.Ident)

	wantMetrics := []string{
		`plans_total{result="yes"} 2`,
		`plans_total{result="no"} 1`,
		`accepts_total{outcome="ok"} 2`,
		`jobs_ended_total{outcome="completed"} 1`,
		`start_error_seconds_bucket{pool="local",le="5"} 1`,
		`promises_broken_total{reason="missed-start"} 1`,
		`promises_broken_total{reason="lost"} 0`,
	}
	for _, want := range wantMetrics {
		// An event is counted a moment after it is stored.
		testkit.Eventually(t, "the metrics have "+want, func() bool {
			return strings.Contains(s.get("/metrics"), "\nexecplan_"+want+"\n")
		})
	}
	testkit.Eventually(t, "both ends are counted", func() bool { return strings.Count(s.get("/metrics"), "jobs_ended_total{") == 2 })

	s.command.AwaitOutput("missed-start")
	var logged []string
	for line := range strings.Lines(s.command.Err.String()) {
		var entry struct{ Level, Msg, Job, Status string }
		testkit.Check(t, json.Unmarshal([]byte(line), &entry))
		if entry.Job == broken.Ident {
			logged = append(logged, entry.Level+" "+cmp.Or(entry.Status, entry.Msg))
		}
	}
	testkit.Equal(t, "what is logged of the failed job", logged, []string{"INFO offer accepted", "ERROR FAILED"})
}

// rawConnection lets a test send a call in pieces, and read the replies later.
type rawConnection struct {
	t       *testing.T
	conn    net.Conn
	replies *bufio.Reader
}

func dialServer(t *testing.T, s *server) rawConnection {
	conn, err := net.Dial("tcp", s.address())
	testkit.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	testkit.Check(t, conn.SetDeadline(time.Now().Add(testkit.WaitTimeout)))
	return rawConnection{t: t, conn: conn, replies: bufio.NewReader(conn)}
}

func (c rawConnection) send(text string) {
	c.t.Helper()
	_, err := fmt.Fprint(c.conn, text)
	testkit.Check(c.t, err)
}

// readStatus waits for the next reply, and returns its status.
func (c rawConnection) readStatus() int {
	c.t.Helper()
	response, err := http.ReadResponse(c.replies, nil)
	testkit.Check(c.t, err)
	defer response.Body.Close()
	return response.StatusCode
}

func TestStoppingLetsACallFinishAndEndsThoseThatWait(t *testing.T) {
	t.Parallel()
	s := mustServe(t)
	offer := s.Offer(s.Request("say=ran"))

	// This call is sent in full before the other two begin, so the server has it when they are answered.
	waiting := dialServer(t, s)
	waiting.send("GET /jobs/" + offer.Ident + "?WAIT=50 HTTP/1.1\r\nHost: localhost\r\n\r\n")

	// This call stops before its body. The reply "100 Continue" shows that its handler runs.
	const body = "status: ACCEPTED"
	const head = "POST /offers/%s HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n"
	accepting := dialServer(t, s)
	accepting.send(fmt.Sprintf(head, offer.Ident, len(body)))
	testkit.Equal(t, "the first reply to the accept", accepting.readStatus(), http.StatusContinue)
	s.Job(offer.Ident)

	s.signal(syscall.SIGTERM)
	s.command.AwaitOutput("stopping")
	testkit.Equal(t, "the reply to the waiting call", waiting.readStatus(), http.StatusOK)
	accepting.send(body)
	testkit.Equal(t, "the last reply to the accept", accepting.readStatus(), http.StatusOK)
	testkit.Equal(t, "the server's exit code", s.command.ExitCode(), 0)

	s.start()
	scenario.ExpectCompleted(t, s.WaitForEnd(offer.Ident))
}

// backUpWhileWriting makes a backup of a running server, and keeps replacing the file /local/busy with "odd" or "even" meanwhile.
// It returns the backup's path.
func backUpWhileWriting(t *testing.T, s *server) string {
	path := filepath.Join(t.TempDir(), "backup.tar.gz")
	contents := []string{"odd", "even"}
	s.Put("/local/busy", "even")

	backup := containertest.Execplan(t, "backup", "--data", s.data, path).Begin()
	for i := 0; !strings.Contains(backup.Err.String(), "\n"); i++ {
		s.Put("/local/busy", contents[i%2])
	}
	backup.Expect(0, "seal.key")
	return path
}

func TestABackupOfABusyServerIsRestoredAndNoJobRunsTwice(t *testing.T) {
	t.Parallel()
	s := mustServe(t)

	t.Log("At the time of the backup, the server has jobs in every state, an open offer and a running workflow.")
	done := s.runJob(s.Request("say=done", "put=/data/out:stars") + scenario.SavedStorage(""))
	tomorrow := s.Book(s.Request() + scenario.StartAt(time.Now().Add(24*time.Hour)))
	triggered := s.Book(s.Request() + "triggers: {spec: {conditions: {name: go, value: now, action: start}}}")
	openOffer := s.Offer(s.Request())

	// This start is so near that an agent may have claimed the job, so a restore must give it up.
	soon := s.Book(s.Request() + scenario.StartAt(time.Now().Add(100*time.Second)))

	service := apitest.NewReceiver(t)
	service.SetHandler(apitest.RespondWith(http.StatusServiceUnavailable))
	workflow := s.StartWorkflow("steps: {invoke: {url: '" + service.URL + "'}}")
	backup := backUpWhileWriting(t, s)

	t.Log("After the backup, one job runs and another is cancelled.")
	s.Do(http.MethodPost, triggered.Triggers[0].Spec.Endpoint, "go: now")
	s.WaitForEnd(triggered.Ident)
	scenario.Cancel(s.Caller, soon)

	t.Log("A damaged backup is refused, and so is a folder that already has data.")
	restored := newServer(t)
	restore := func(path string) *containertest.Command {
		return containertest.Execplan(t, "restore", "--data", restored.data, path)
	}
	whole := readFile(t, backup)
	restore(writeFile(t, whole[:len(whole)/2])).Expect(1, "cut short")
	restore(writeFile(t, whole[:len(whole)-5]+"wrong")).Expect(1, "damaged")
	restore(writeFile(t, "jobs: []")).Expect(1, "not a file that")
	restore(backup).Expect(0, "2 of its jobs, and 1 of its workflows")
	restore(backup).Expect(1, "already has a planner's data")

	t.Log("The restored server has all that was stored, and starts nothing that may have run since.")
	testkit.Check(t, os.Link(filepath.Join(s.data, "seal.key"), filepath.Join(restored.data, "seal.key")))
	restored.start()
	restored.ExpectResults(t, done.Ident, testkit.Tree{"out": "stars"})
	testkit.Equal(t, "the ended job's log", restored.Logs(done.Ident), "done\n")
	testkit.Equal(t, "the status of tomorrow's job", restored.Job(tomorrow.Ident).Status, document.Pending)

	ranSince := restored.WaitForEnd(triggered.Ident)
	testkit.Equal(t, "the status of the job that has run since", ranSince.Status, document.Failed)
	scenario.ExpectContains(t, "that job's reason", ranSince.Reason.Text, "restored from its backup")
	apitest.Expect[document.Problem](restored.Caller, http.StatusGone, http.MethodPost, "/offers/"+openOffer.Ident, "status: ACCEPTED")

	service.SetHandler(nil)
	failed := restored.WaitForWorkflowStatus(workflow, document.Failed)
	resumed := restored.SetWorkflowStatus(failed, document.Running)
	restored.WaitForWorkflowStatus(resumed, document.Completed)

	if got, _ := restored.ReadFile("/local/busy"); got != "odd" && got != "even" {
		t.Errorf("the file that was being replaced has %q", got)
	}

	t.Log("A backup also works with no server, and can include the key.")
	s.kill()
	if got := containertest.Execplan(t, "backup", "--data", s.data, "-").Expect(0); len(got) < len(whole)/2 {
		t.Errorf("got a backup of %d bytes, want about %d", len(got), len(whole))
	}
	containertest.Execplan(t, "backup", backup).Expect(1, "no planner's records")
	containertest.Execplan(t, "backup", "--data", s.data, "--with-key", backup).Expect(0)
	withOtherKey := testkit.Tree{"seal.key": "another"}.Write(t)
	containertest.Execplan(t, "restore", "--data", withOtherKey, backup).Expect(1, "is not the key in the backup")
}
