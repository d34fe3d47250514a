package scenario

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// Through runs a job on a planner that stands in for others. token is the user's, if it has sign-in.
// It returns all that the planner said, in which no other planner's address should be.
func Through(t *testing.T, p Planner, token string) string {
	c, hook, dir := p.caller(t), apitest.NewReceiver(t), t.TempDir()
	execplan := func(args ...string) *containertest.Command {
		command := p.Execplan(t, args...)
		command.Env = append(command.Env, "EXECPLAN_TOKEN="+token)
		return command
	}
	if token != "" {
		c.Authorization = "Bearer " + token
	}
	o := c.Book(p.Request("say=far away", "put=/data/a (1)+%/b:made") + Saved("") +
		"triggers: {spec: {conditions: {name: go, value: now, action: start}}}\ncallouts: {spec: {triggers: COMPLETED, endpoint: '" + hook.URL + "'}}")
	if reply := c.Form(o.Triggers[0].Spec.Endpoint, "go=now"); len(o.Platform.Via) == 0 || !strings.Contains(reply.Body, "changed: true") {
		t.Fatalf("on %+v, the trigger said %s", o.Platform, reply.Body)
	}
	if got := execplan("logs", "-f", o.Ident).Expect(0); got != "far away\n" {
		t.Errorf("got the log %q", got)
	}
	execplan("get", o.Ident, dir).Expect(0)
	testkit.Tree{"data/a (1)+%/b": "made"}.Expect(t, dir)
	for bytes, want := range map[string]int{"bytes=1-": http.StatusPartialContent, "bytes=9-": http.StatusRequestedRangeNotSatisfiable} {
		if got := c.Do(http.MethodGet, c.Job(o.Ident).Results[0].Href, "", "Range", bytes); got.Status != want {
			t.Errorf("a result's %s: got %d %s, want %d", bytes, got.Status, got.Body, want)
		}
	}
	execplan("jobs").Expect(0, o.Ident, "COMPLETED")
	execplan("platforms").Expect(0, o.Platform.Via[0], "OK")
	testkit.Eventually(t, "the callout arrives", func() bool { return len(hook.Taken()) > 0 })
	if !strings.Contains(hook.Taken()[0], "link: "+o.Job+"\n") {
		t.Errorf("the callout has %s", hook.Taken()[0])
	}

	endless := c.Book(p.Request("polite", "say=up", "sleep=1h"))
	c.AwaitLog(endless.Ident, "up")
	if execplan("cancel", endless.Ident).Expect(0); c.Ended(endless.Ident).Status != document.Cancelled {
		t.Error("the job was not cancelled")
	}
	return fmt.Sprint(o, c.Job(o.Ident), c.Do(http.MethodGet, o.Job, "").Body, c.Do(http.MethodGet, o.Job+"/results", "").Body, hook.Taken())
}
