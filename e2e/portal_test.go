package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/browser"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// The sub-tests share one server and one tab. They run in order, and later ones expect the jobs and files of earlier ones.
func TestThePortal(t *testing.T) {
	browser.Need(t)
	deadUpstream := "http://127.0.0.1:" + reservePort(t)
	s := mustServe(t, configFlag(t, "name: Hilltop Observatory\nfederation: {upstreams: {name: valley, url: "+deadUpstream+"}}"))
	tab := browser.New(t)
	step := func(name string, test func(*testing.T, *server, *browser.Tab)) {
		t.Run(name, func(t *testing.T) {
			tab.T = t
			test(t, s, tab.Open(s.url()+"/"))
		})
	}

	step("empty pages say what to do", testEmptyPages)
	t.Run("from the form to a downloaded result", func(t *testing.T) { scenario.Portal(t, s.Planner) })
	step("through NO to an alternative, which is followed, cancelled and run again", testAlternativeOffer)
	step("a start is in the browser's zone, and shows in the capacity", testStartInLocalTime)
	step("the editor shows a mistake at its line, and its job previews results", testEditor)
	step("files are uploaded, downloaded and deleted", testFilesPage)
	step("the registry is searched, and an upstream is tried again", testRegistryAndStatusPages)
	step("a missing page says so", testMissingPage)
}

func testEmptyPages(_ *testing.T, _ *server, tab *browser.Tab) {
	tab.CheckLayout("ask")
	tab.Press("Jobs").AwaitText("You have no jobs yet").CheckLayout("no-jobs")
	tab.Press("Files").AwaitText("Nothing is here yet").CheckLayout("no-files")
}

func testAlternativeOffer(_ *testing.T, s *server, tab *browser.Tab) {
	tab.Fill("image", s.Probe, "command", "sleep=1s say=counting sleep=1h", "cores", "many").Press("Get offers")
	tab.Until("document.querySelector('#cores[aria-invalid]')").CheckLayout("mistake")

	tab.Fill("cores", "64").Press("Get offers").AwaitText("It cannot run as you asked").CheckLayout("no")
	tab.Press("Ask for this").AwaitText("8 cores")

	// The page updates itself with a part of a page, so it still has only one header.
	tab.Press("Accept").AwaitText("running")
	tab.Until("log.innerText.includes('counting') && document.querySelectorAll('header').length == 1").CheckLayout("running")

	tab.Press("Cancel").AwaitText("cancelled", "The job saved no files")
	tab.Press("Run again").AwaitText("8 cores", "expires in")
}

func testStartInLocalTime(t *testing.T, s *server, tab *browser.Tab) {
	// In the browser's zone, 15:30 is 10:00 UTC.
	day := time.Now().UTC().AddDate(0, 0, 2).Format(time.DateOnly)
	tab.Fill("image", s.Probe, "name", "deep stack", "cores", "4", "duration", "9h", "start", day+"T15:30", "within", "P1D")
	tab.Press("Get offers").AwaitText("10:00:00 UTC").CheckLayout("offers")

	ident := tab.Press("Accept").AwaitText("pending").Eval("location.pathname.split('/').pop()")
	start := s.Job(ident).Datetime[0].Start.Start
	testkit.Equal(t, "the start", start.Format(time.DateTime), day+" 10:00:00")

	tab.Press("Capacity").AwaitText("at most 4 booked").CheckLayout("capacity")
	if text := tab.Text(); strings.Contains(text, "deep stack") {
		t.Errorf("the capacity shows a job's name: %s", text)
	}

	tab.Press("Jobs").AwaitText("cancelled", "deep stack").CheckLayout("jobs")
	tab.Fill("status", string(document.Pending)).Press("Filter")
	tab.Until("location.search && document.querySelectorAll('tbody tr').length == 1")
}

func testEditor(t *testing.T, s *server, tab *browser.Tab) {
	tab.Press("or start from an example")
	tab.Fill("request", s.Request("say=a")+"resources:\n  compute:\n    mincores: lots\n").Press("Get offers")
	tab.AwaitText("Line 4").Until("document.querySelector('.marked').innerText == 4").CheckLayout("editor")

	const tooLarge = "executable: {spec: {image: a.test/b, login: {username: me, password: x}}}\nresources: {compute: {mincores: 64}}"
	tab.Fill("request", tooLarge).Press("Get offers").Press("Edit this").AwaitText("Write a request")

	receiver := apitest.NewReceiver(t)
	site := scenario.ServeFiles(t, testkit.Tree{
		"field.fits": testkit.StarField(),
		"stars.csv":  "name,ra,dec,mag\nVega,279.2347,38.7837,0.03\nDeneb,310.3580,45.2803,1.25\n",
	})
	tab.Fill("request", s.Request("say=found 2 stars", "copy=/data:/results")+fmt.Sprintf(`name: find the stars
callouts: {name: tell me, spec: {endpoint: %s}}
resources:
  compute: {volumes: [{name: in, path: /data}, {name: out, path: /results}]}
  storage: [{name: in, type: http-storage, spec: {files: [%s/field.fits, %[2]s/stars.csv]}}, {name: out, type: persistent-storage}]
`, receiver.URL, site))
	tab.Press("Get offers").Press("Accept").AwaitText("Deneb", "delivered")
	tab.Until("document.querySelector('.result img').naturalWidth == 200").CheckLayout("job")
}

func testFilesPage(t *testing.T, s *server, tab *browser.Tab) {
	tab.Press("Files").AwaitText("jobs/")
	tab.ChooseFile(writeFile(t, "my data")).Press("Upload")
	tab.Until("document.querySelectorAll('tbody tr').length == 2").AwaitText("UTC)").CheckLayout("files")

	name := tab.Eval("document.querySelector('tbody tr:last-child a').innerText")
	testkit.Equal(t, "the downloaded file", tab.Download(name, name), "my data")

	tab.Press("Delete").Until("document.querySelectorAll('tbody tr').length == 1")
	tab.Open(s.url() + "/portal/editor").Press("Copy them to my files").AwaitText("stars.ipynb")
}

func testRegistryAndStatusPages(_ *testing.T, _ *server, tab *browser.Tab) {
	tab.Press("Registry").Fill("capability", "vospace").Press("Search")
	tab.AwaitText("ivo://execplan.local/vospace").CheckLayout("registry")

	tab.Press("Status").AwaitText("valley", "failing").CheckLayout("status")
	tab.Press("Retry now").AwaitText("failing")
}

func testMissingPage(t *testing.T, s *server, tab *browser.Tab) {
	tab.Open(s.url() + "/portal/jobs/none").AwaitText("Not Found").CheckLayout("problem")
	if logged := tab.Errors(); len(logged) != 1 {
		t.Errorf("the console has %q, want only the page's status", logged)
	}
}

func TestThePortalWithSignIn(t *testing.T) {
	browser.Need(t)
	testkit.NeedRoot(t, "the suite of many users")
	s := mustServe(t, signInFlag(t, apitest.NewProvider(t), trustUsers))
	scenario.PortalSignIn(t, s.Planner)
}

// portalClient calls the portal with cookies of its own, as one browser would.
type portalClient struct {
	t      *testing.T
	url    string
	client *http.Client
}

func newPortalClient(t *testing.T, s *server) portalClient {
	return portalClient{t: t, url: s.url(), client: &http.Client{Jar: testkit.Must(cookiejar.New(nil))}}
}

func (c portalClient) get(route string) (page string) {
	response, err := c.client.Get(c.url + route)
	testkit.Check(c.t, err)
	defer response.Body.Close()
	return string(testkit.Must(io.ReadAll(response.Body)))
}

func (c portalClient) post(route string, form url.Values) (status int, page string) {
	response, err := c.client.PostForm(c.url+route, form)
	testkit.Check(c.t, err)
	defer response.Body.Close()
	return response.StatusCode, string(testkit.Must(io.ReadAll(response.Body)))
}

// csrfToken returns the token that a page's forms must send back.
func csrfToken(page string) string {
	return regexp.MustCompile(`name="csrf" value="([^"]+)`).FindStringSubmatch(page)[1]
}

func TestThePortalGuardsItsFormsAndSessions(t *testing.T) {
	t.Parallel()
	const signInPrompt = "Sign in with a password"
	htpasswd := writeFile(t, apitest.Htpasswd("vera", "ada"))
	s := mustServe(t, configFlag(t, scenario.UsersConfig(htpasswd, apitest.NewProvider(t))+trustUsers))
	vera := newPortalClient(t, s)
	stranger := newPortalClient(t, s)

	oldToken := csrfToken(vera.get("/"))
	_, home := vera.post("/portal/signin", url.Values{"csrf": {oldToken}, "name": {"vera"}, "password": {apitest.Password}, "next": {"/"}})

	wrongForms := map[string]url.Values{
		"no token":                       {"a": {"b"}},
		"another browser's token":        {"csrf": {csrfToken(stranger.get("/"))}},
		"a token from before signing in": {"csrf": {oldToken}},
	}
	for name, form := range wrongForms {
		status, _ := vera.post("/portal/examples", form)
		testkit.Equal(t, "the status of a form with "+name, status, http.StatusForbidden)
	}

	// With the right token, the form copies the examples to her files.
	vera.post("/portal/examples", url.Values{"csrf": {csrfToken(home)}})
	const file = "/portal/download/vospace/files/~/use-cases/5-simple-container.yaml"
	scenario.ExpectContains(t, "her own file", vera.get(file), "simple container")
	scenario.ExpectContains(t, "that file's page for a stranger", stranger.get(file), signInPrompt)
	scenario.ExpectContains(t, "the API's reply to only her cookie", vera.get("/jobs"), "unauthorized")
	callback := stranger.get("/portal/callback?code=a&state=b")
	scenario.ExpectContains(t, "the page of a sign-in that began elsewhere", callback, "not begun in this browser")

	// The new file has the same password with another salt, which counts as a new password.
	testkit.Check(t, os.WriteFile(htpasswd, []byte(apitest.Htpasswd("vera")), 0o600))
	testkit.Eventually(t, "a new password ends her session", func() bool { return strings.Contains(vera.get("/"), signInPrompt) })
}
