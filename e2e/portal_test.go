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
	"github.com/execplan/execplan/localstack/emulator"
)

func TestThePortal(t *testing.T) {
	dead := "http://127.0.0.1:" + testkit.Must(emulator.FreePort())
	s := mustServe(t, configFile(t, "name: Hilltop Observatory\nfederation: {upstreams: {name: valley, url: "+dead+"}}"))
	home := s.Caller.URL + "/"
	tab := browser.New(t)
	step := func(name string, do func(t *testing.T)) {
		t.Run(name, func(sub *testing.T) { tab.T = sub; do(sub) })
	}
	step("empty pages say what to do", func(*testing.T) {
		tab.Open(home).Look("ask").Press("Jobs").See("You have no jobs yet").Look("no-jobs").Press("Files").See("Nothing is here yet").Look("no-files")
	})
	t.Run("from the form to a downloaded result", func(t *testing.T) { scenario.Portal(t, s.Planner) })
	step("through NO to an alternative, which is followed, cancelled and run again", func(*testing.T) {
		tab.Open(home).Fill("image", s.Probe, "command", "sleep=1s say=counting sleep=1h", "cores", "many").Press("Get offers").Until("document.querySelector('#cores[aria-invalid]')").Look("mistake")
		tab.Fill("cores", "64").Press("Get offers").See("It cannot run as you asked").Look("no").Press("Ask for this").See("8 cores").Press("Accept")
		tab.See("running").Until("log.innerText.includes('counting') && document.querySelectorAll('header').length == 1").Look("running").Press("Cancel").See("cancelled", "The job saved no files").Press("Run again").See("8 cores", "expires in")
	})
	step("a start is in the browser's zone, and shows in the capacity", func(t *testing.T) {
		day := time.Now().UTC().AddDate(0, 0, 2).Format(time.DateOnly)
		tab.Open(home).Fill("image", s.Probe, "name", "deep stack", "cores", "4", "duration", "9h", "start", day+"T15:30", "within", "P1D").Press("Get offers").See("10:00:00 UTC").Look("offers")
		j := s.Job(tab.Press("Accept").See("pending").Eval("location.pathname.split('/').pop()"))
		if got := j.Datetime[0].Start.Start.Format(time.DateTime); got != day+" 10:00:00" {
			t.Errorf("it starts at %s", got)
		}
		if text := tab.Press("Capacity").See("at most 4 booked").Look("capacity").Text(); strings.Contains(text, "deep stack") {
			t.Errorf("the capacity shows a job: %s", text)
		}
		tab.Press("Jobs").See("cancelled", "deep stack").Look("jobs").Fill("status", string(document.Pending)).Press("Filter").Until("location.search && document.querySelectorAll('tbody tr').length == 1")
	})
	step("the editor shows a mistake at its line, and its job previews results", func(*testing.T) {
		tab.Open(home).Press("or start from an example").Fill("request", s.Request("say=a")+"resources:\n  compute:\n    mincores: lots\n").Press("Get offers")
		tab.See("Line 4").Until("document.querySelector('.marked').innerText == 4").Look("editor")
		tab.Fill("request", "executable: {spec: {image: a.test/b, login: {username: me, password: x}}}\nresources: {compute: {mincores: 64}}").Press("Get offers").Press("Edit this").See("Write a request")
		hook := apitest.NewReceiver(t)
		site := scenario.Site(t, testkit.Tree{"field.fits": testkit.StarField(), "stars.csv": "name,ra,dec,mag\nVega,279.2347,38.7837,0.03\nDeneb,310.3580,45.2803,1.25\n"})
		tab.Fill("request", s.Request("say=found 2 stars", "copy=/data:/results")+fmt.Sprintf(`name: find the stars
callouts: {name: tell me, spec: {endpoint: %s}}
resources:
  compute: {volumes: [{name: in, path: /data}, {name: out, path: /results}]}
  storage: [{name: in, type: http-storage, spec: {files: [%s/field.fits, %[2]s/stars.csv]}}, {name: out, type: persistent-storage}]
`, hook.URL, site))
		tab.Press("Get offers").Press("Accept").See("Deneb", "delivered").Until("document.querySelector('.result img').naturalWidth == 200").Look("job")
	})
	step("files are uploaded, downloaded and deleted", func(t *testing.T) {
		tab.Press("Files").See("jobs/").Upload(writeFile(t, "my data")).Press("Upload").Until("document.querySelectorAll('tbody tr').length == 2").See("UTC)").Look("files")
		name := tab.Eval("document.querySelector('tbody tr:last-child a').innerText")
		if got := tab.Press(name).Downloaded(name); got != "my data" {
			t.Errorf("got %q", got)
		}
		tab.Press("Delete").Until("document.querySelectorAll('tbody tr').length == 1")
		tab.Open(home + "portal/editor").Press("Copy them to my files").See("stars.ipynb")
	})
	step("the registry is searched, and an upstream is tried again", func(*testing.T) {
		tab.Press("Registry").Fill("capability", "vospace").Press("Search").See("ivo://execplan.local/vospace").Look("registry")
		tab.Press("Status").See("valley", "failing").Look("status").Eval("window.before = true")
		tab.Press("Retry now").Until("!window.before").See("failing")
	})
	step("a missing page says so", func(t *testing.T) {
		if got := tab.Open(home + "portal/jobs/none").See("Not Found").Look("problem").Errors(); len(got) != 1 {
			t.Errorf("the console has %q, and should have the one status", got)
		}
	})
}

func TestThePortalWithSignIn(t *testing.T) {
	testkit.NeedRoot(t, "the suite of many users")
	passwords := writeFile(t, apitest.Htpasswd("vera", "ada"))
	s := mustServe(t, configFile(t, scenario.UsersConfig(passwords, apitest.NewProvider(t))+trusting))
	scenario.PortalSignIn(t, s.Planner)

	visitor := func() func(route string, form ...string) (int, string) {
		client := &http.Client{Jar: testkit.Must(cookiejar.New(nil))}
		return func(route string, form ...string) (int, string) {
			method := map[bool]string{true: http.MethodPost, false: http.MethodGet}[len(form) > 0]
			request := testkit.Must(http.NewRequestWithContext(t.Context(), method, s.Caller.URL+route, strings.NewReader(strings.Join(form, "&"))))
			request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
			response, err := client.Do(request)
			testkit.Check(t, err)
			defer response.Body.Close()
			return response.StatusCode, string(testkit.Must(io.ReadAll(response.Body)))
		}
	}
	token := func(_ int, page string) string {
		return "csrf=" + regexp.MustCompile(`name="csrf" value="([^"]+)`).FindStringSubmatch(page)[1]
	}
	vera, stranger := visitor(), visitor()
	before := token(vera("/"))
	after := token(vera("/portal/signin", before, "name=vera", "password="+url.QueryEscape(apitest.Password), "next=/"))
	for name, csrf := range map[string]string{"none": "a=b", "another browser's": token(stranger("/")), "one from before signing in": before} {
		if status, _ := vera("/portal/examples", csrf); status != http.StatusForbidden {
			t.Errorf("a form whose token is %s: got %d", name, status)
		}
	}
	const file = "/portal/download/vospace/files/~/use-cases/5-simple-container.yaml"
	vera("/portal/examples", after)
	for name, c := range map[string]struct {
		visit       func(string, ...string) (int, string)
		route, want string
	}{
		"her own file":                   {vera, file, "simple container"},
		"a stranger":                     {stranger, file, "Sign in with a password"},
		"the API, with only her cookie":  {vera, "/jobs", "unauthorized"},
		"a sign-in that began elsewhere": {stranger, "/portal/callback?code=a&state=b", "not begun in this browser"},
	} {
		if _, page := c.visit(c.route); !strings.Contains(page, c.want) {
			t.Errorf("%s: got %s", name, page)
		}
	}
	testkit.Check(t, os.WriteFile(passwords, []byte(apitest.Htpasswd("vera")), 0o600))
	testkit.Eventually(t, "a new password ends her session", func() bool {
		_, page := vera("/")
		return strings.Contains(page, "Sign in with a password")
	})
}
