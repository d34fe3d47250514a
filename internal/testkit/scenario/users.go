package scenario

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// Users tests a planner where vera and ada have testkit's password, ada is an administrator,
// and a user of the provider may book two cores. It returns everything that they were shown.
func Users(t *testing.T, p Planner, provider *apitest.Provider) (shown string) {
	vera := apitest.Caller{T: t, URL: p.URL, Authorization: apitest.Basic("vera", apitest.Password)}
	as := func(name string, args ...string) *containertest.Command {
		c := p.Execplan(t, append(args, "--user", name)...)
		c.Env = append(c.Env, "EXECPLAN_PASSWORD="+apitest.Password)
		return c
	}

	registry, receiver := containertest.NewRegistry(t), apitest.NewReceiver(t)
	image := registry.PushProbe(t)
	registry.Private.Store(true)
	request := func(password, steps string) string {
		return fmt.Sprintf("executable: {spec: {image: %q, command: %s, login: {username: vera, password: %q}}}\n", image, steps, password)
	}

	// The credentials of the request itself serve for the whole run.
	run := p.Execplan(t, "run", "-")
	run.Stdin = strings.NewReader(request(apitest.Password, "say=private") +
		fmt.Sprintf("authentication: {type: basic, spec: {username: vera, password: %q}}\n", apitest.Password) +
		fmt.Sprintf("callouts: {spec: {triggers: COMPLETED, endpoint: %q, headers: {X-Key: marker-secret}}}\n", receiver.URL))
	if run.Expect(0) != "private\n" {
		t.Errorf("got %q", &run.Out)
	}
	testkit.Eventually(t, "the callout arrives with its header", func() bool {
		return slices.ContainsFunc(receiver.Calls(), func(c apitest.Received) bool { return c.Header.Get("X-Key") == "marker-secret" })
	})

	wrong := vera.Ended(vera.Book(request("marker-secret-wrong", "say=no")).Ident)
	door := apitest.NewDoor(t)
	stranger := apitest.Caller{T: t, URL: p.URL, Authorization: "Bearer " + provider.Token("zed", nil)}
	if j := stranger.Ended(stranger.Book(Planner{Probe: image}.Request(door.Step)).Ident); wrong.Reason.Code != document.BadImage || j.Status != document.Failed || door.Knocks() > 0 {
		t.Errorf("with a wrong login: got %+v; for another user with none: got %s (%+v)", wrong.Reason, j.Status, j.Reason)
	}
	if got := stranger.Plan(p.Request() + "resources: {compute: {mincores: 4}}"); got.Result != "NO" || got.Reasons[0].Code != document.OverQuota {
		t.Errorf("past a quota: got %+v", got)
	}

	// UWS, which on AWS is another function, seals too.
	job := vera.Do(http.MethodPost, "/jobs", request(apitest.Password, "say=unwanted")).Header.Get("Location")
	shown = run.Err.String() + wrong.Reason.Text + vera.Do(http.MethodGet, job, "").Body

	ident := vera.Book(p.Request("polite", "say=up", "sleep=1h")).Ident
	vera.AwaitLog(ident, "up")
	p.Execplan(t, "logs", ident).Expect(1, map[bool]string{false: "needs you to sign in", true: "there is no offer or job"}[p.Anonymous])
	p.Execplan(t, "logs", ident, "--token", provider.Token("vera", nil)).Expect(1, "there is no offer or job")
	as("vera", "quota").Expect(0, "htpasswd#vera", "of 100, so")
	as("vera", "ls", "/ada").Expect(1, "outside your area, which is /vera")
	as("vera", "jobs", "--all").Expect(1, "only an administrator")
	shown += as("ada", "jobs", "--all", "-o", "json").Expect(0, ident, "htpasswd#vera")
	as("ada", "cancel", ident).Expect(0)
	if j := vera.Ended(ident); j.Reason.Text != "cancelled by the administrator htpasswd#ada" {
		t.Errorf("got %+v", j.Reason)
	}
	return shown
}

// UsersConfig is the part of the configuration that Users needs.
func UsersConfig(htpasswd string, provider *apitest.Provider) string {
	return fmt.Sprintf(`
signin: {htpasswd: %q, oidc: {issuer: &provider %q, client: execplan}}
budget: 100
policy: [{issuer: htpasswd, user: ada, admin: true}, {issuer: *provider, cores: 2}]
`, htpasswd, provider.URL)
}
