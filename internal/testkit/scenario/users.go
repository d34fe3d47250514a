package scenario

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// MarkerSecret is part of the secrets that tests give to a planner. Tests search for it wherever no secret may be.
const MarkerSecret = "marker-secret"

// UsersConfig returns the part of a planner's configuration that Users needs. The htpasswd file must give vera and ada
// apitest.Password. Ada is an administrator, and each user of the OpenID provider may book two cores.
// In the YAML, &provider gives the provider's URL a name, and *provider repeats that URL.
func UsersConfig(htpasswd string, provider *apitest.Provider) string {
	return fmt.Sprintf(`
signin: {htpasswd: %q, oidc: {issuer: &provider %q, client: execplan}}
budget: 100
policy: [{issuer: htpasswd, user: ada, admin: true}, {issuer: *provider, cores: 2}]
`, htpasswd, provider.URL)
}

// Users tests that a planner with UsersConfig keeps its users apart.
// It returns the texts that they were shown, so that the caller can search them for MarkerSecret.
func Users(t *testing.T, p Planner, provider *apitest.Provider) string {
	registry := containertest.NewRegistry(t)
	test := usersTest{
		t:            t,
		planner:      p,
		provider:     provider,
		privateImage: registry.PushProbe(t),
		vera:         apitest.Caller{T: t, URL: p.URL, Authorization: apitest.BasicAuth("vera", apitest.Password)},
		stranger:     apitest.Caller{T: t, URL: p.URL, Authorization: "Bearer " + provider.Token("zed", nil)},
	}
	registry.Private.Store(true)

	shown := test.runWithSecrets()
	shown += test.runWithWrongLogin()
	test.checkStrangersLimits()
	shown += test.createThroughUWS()
	shown += test.checkWhoSeesAJob()
	return shown
}

// usersTest holds what the parts of Users share. Each part that returns a text returns what the user was shown.
type usersTest struct {
	t        *testing.T
	planner  Planner
	provider *apitest.Provider
	// privateImage is the probe, in a registry where only vera can log in.
	privateImage string
	// vera signs in with her password. stranger is a user of the OpenID provider.
	vera, stranger apitest.Caller
}

// privateRequest returns a request for the private image, with vera's name and this password for the registry.
func (u usersTest) privateRequest(password, step string) string {
	const format = "executable: {spec: {image: %q, command: %s, login: {username: vera, password: %q}}}\n"
	return fmt.Sprintf(format, u.privateImage, step, password)
}

// execplanAs prepares a command for a user of the htpasswd file.
func (u usersTest) execplanAs(name string, args ...string) *containertest.Command {
	args = append(args, "--user", name)
	return u.planner.Execplan(u.t, args...).WithEnv("EXECPLAN_PASSWORD=" + apitest.Password)
}

// runWithSecrets gives the command line no credentials. The command must use the request's credentials for the whole run.
func (u usersTest) runWithSecrets() string {
	receiver := apitest.NewReceiver(u.t)
	request := u.privateRequest(apitest.Password, "say=private") +
		fmt.Sprintf("authentication: {type: basic, spec: {username: vera, password: %q}}\n", apitest.Password) +
		fmt.Sprintf("callouts: {spec: {triggers: COMPLETED, endpoint: %q, headers: {X-Key: %s}}}\n", receiver.URL, MarkerSecret)

	run := u.planner.Execplan(u.t, "run", "-").WithInput(request)
	testkit.Equal(u.t, "the job's output", run.Expect(0), "private\n")

	hasSecret := func(call apitest.Received) bool { return call.Header.Get("X-Key") == MarkerSecret }
	testkit.Eventually(u.t, "the callout arrives with its header", func() bool {
		return slices.ContainsFunc(receiver.Calls(), hasSecret)
	})
	return run.Err.String()
}

func (u usersTest) runWithWrongLogin() string {
	job := RunJob(u.vera, u.privateRequest(MarkerSecret+"-wrong", "say=no"))
	ExpectEnd(u.t, job, document.Failed, document.BadImage, "")
	return job.Reason.Text
}

// checkStrangersLimits checks that another user cannot run the private image, although it is cached, or exceed a quota.
func (u usersTest) checkStrangersLimits() {
	barrier := apitest.NewBarrier(u.t)
	job := RunJob(u.stranger, Planner{Probe: u.privateImage}.Request(barrier.Step))
	testkit.Equal(u.t, "the status of a job with no login", job.Status, document.Failed)
	testkit.Equal(u.t, "how often that job ran", barrier.Arrivals(), 0)

	got := u.stranger.Plan(u.planner.Request() + "resources: {compute: {mincores: 4}}")
	if got.Result != document.No || got.Reasons[0].Code != document.OverQuota {
		u.t.Errorf("past a quota: got %+v, want %s", got, document.OverQuota)
	}
}

// createThroughUWS sends a secret to the routes of UWS, the IVOA's standard for jobs, where a POST to /jobs creates a job.
// On AWS a separate Lambda function serves those routes, and that function must seal secrets too.
func (u usersTest) createThroughUWS() string {
	created := u.vera.Do(http.MethodPost, "/jobs", u.privateRequest(apitest.Password, "say=unwanted"))
	return u.vera.Do(http.MethodGet, created.Header.Get("Location"), "").Body
}

func (u usersTest) checkWhoSeesAJob() string {
	ident := u.vera.Book(u.planner.Request("polite", "say=up", "sleep=1h")).Ident
	u.vera.WaitForLog(ident, "up")

	const notFound = "there is no offer or job"
	withoutSignIn := "needs you to sign in"
	if u.planner.Anonymous {
		withoutSignIn = notFound
	}
	u.planner.Execplan(u.t, "logs", ident).Expect(1, withoutSignIn)

	// The provider's user named vera is not the htpasswd file's user named vera.
	u.planner.Execplan(u.t, "logs", ident, "--token", u.provider.Token("vera", nil)).Expect(1, notFound)

	// A user's full name is "issuer#name". 100 is the budget in UsersConfig.
	u.execplanAs("vera", "quota").Expect(0, "htpasswd#vera", "of 100, so")
	u.execplanAs("vera", "ls", "/ada").Expect(1, "outside your area, which is /vera")
	u.execplanAs("vera", "jobs", "--all").Expect(1, "only an administrator")

	allJobs := u.execplanAs("ada", "jobs", "--all", "-o", "json").Expect(0, ident, "htpasswd#vera")
	u.execplanAs("ada", "cancel", ident).Expect(0)
	testkit.Equal(u.t, "the reason", u.vera.WaitForEnd(ident).Reason.Text, "cancelled by the administrator htpasswd#ada")
	return allJobs
}
