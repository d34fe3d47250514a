package portal_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/portal"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// browser opens the pages of a portal, and keeps its cookie.
type browser struct {
	t       *testing.T
	baseURL string
	client  *http.Client
}

func newBrowser(t *testing.T, baseURL string) browser {
	jar := testkit.Must(cookiejar.New(nil))
	return browser{t: t, baseURL: baseURL, client: &http.Client{Jar: jar}}
}

// send follows redirects and returns the HTML of the last page. It fails the test unless that page has the status 200.
func (b browser) send(method, route, contentType string, body io.Reader) string {
	b.t.Helper()
	request := testkit.Must(http.NewRequestWithContext(b.t.Context(), method, b.baseURL+route, body))
	request.Header.Set("Content-Type", contentType)
	response, err := b.client.Do(request)
	testkit.Check(b.t, err)
	defer response.Body.Close()

	html := string(testkit.Must(io.ReadAll(response.Body)))
	if response.StatusCode != http.StatusOK {
		b.t.Fatalf("%s %s: got the status %d and the page %s", method, route, response.StatusCode, html)
	}
	return html
}

func (b browser) get(route string) string {
	b.t.Helper()
	return b.send(http.MethodGet, route, "", nil)
}

// post sends a form, with the browser's CSRF token.
func (b browser) post(route string, form url.Values) string {
	b.t.Helper()
	form.Set("csrf", b.csrfToken())
	return b.send(http.MethodPost, route, "application/x-www-form-urlencoded", strings.NewReader(form.Encode()))
}

func (b browser) csrfToken() string {
	b.t.Helper()
	return find(b.t, b.get("/portal/files"), `name="csrf" value="(.+?)"`)
}

// find returns the first group of a pattern in a page.
func find(t *testing.T, html, pattern string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(html)
	if match == nil {
		t.Fatalf("nothing matches %s in the page %s", pattern, html)
	}
	return match[1]
}

func expectInPage(t *testing.T, html string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(html, text) {
			t.Errorf("%q is not in the page %s", text, html)
		}
	}
}

func newPortal(site *servertest.FlowSite) *portal.Portal {
	return &portal.Portal{
		API:            site.API.Server,
		Routes:         site.Handler,
		MaxUploadBytes: 1 << 20,
		Log:            site.API.Server.Log,
	}
}

// openPortal starts a planner with a portal, and returns a browser for it.
func openPortal(t *testing.T) (*servertest.FlowSite, browser) {
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	server := httptest.NewServer(newPortal(site).Handler())
	t.Cleanup(server.Close)
	return site, newBrowser(t, server.URL)
}

func TestThePagesLeadFromTheFormToAJob(t *testing.T) {
	_, browser := openPortal(t)
	expectInPage(t, browser.get("/"), "Where and when can it run?")
	expectInPage(t, browser.get("/portal/jobs"), "You have no jobs yet")
	expectInPage(t, browser.post("/portal/ask", url.Values{"cores": {"many"}}), "say what to run", `value="many"`)

	tomorrow := time.Now().UTC().AddDate(0, 0, 1).Format(time.DateOnly)
	form := url.Values{
		"name":     {"deep stack"},
		"image":    {"a.test/stack"},
		"cores":    {"2"},
		"duration": {"90m"},
		"start":    {tomorrow + "T15:30"},
		"zone":     {"+05:30"},
		"within":   {"PT1H"},
		"save":     {"on"},
	}
	expectInPage(t, browser.post("/portal/editor", form), "type: persistent-storage", "path: /results", "simple container")
	offers := browser.post("/portal/ask", form)
	expectInPage(t, offers, "2 cores", "Up to 1 h 30 min", tomorrow+"T10:00")

	ident := find(t, offers, `name="ident" value="(.+?)"`)
	jobRoute := "/portal/jobs/" + ident
	expectInPage(t, browser.post("/portal/accept", url.Values{"ident": {ident}}), "deep stack", `data-status="PENDING"`)
	expectInPage(t, browser.get("/portal/jobs?q=DEEP"), jobRoute)
	expectInPage(t, browser.get("/portal/jobs?q=shallow"), "No job is like that")
	expectInPage(t, browser.get("/portal/capacity"), "at most 2 booked")

	browser.post(jobRoute+"/cancel", url.Values{})
	testkit.Eventually(t, "the job is shown as cancelled", func() bool {
		return strings.Contains(browser.get(jobRoute+"?part"), `data-status="CANCELLED"`)
	})
	expectInPage(t, browser.post(jobRoute+"/again", url.Values{}), "2 cores", "edit the request to put them back in")
}

func TestThePagesShowFoldersAndWorkflows(t *testing.T) {
	site, browser := openPortal(t)
	site.Put("/local/a.txt", "12345")
	expectInPage(t, browser.post("/portal/examples", url.Values{}), "5-simple-container.yaml")
	home := browser.get("/portal/files")
	testkit.Equal(t, "first row, since folders come first", find(t, home, `<td><a href=".+?">(.+?)</a>`), "use-cases/")
	expectInPage(t, home, "a.txt", "5 B")
	testkit.Equal(t, "download", browser.get("/portal/download/vospace/files/local/a.txt"), "12345")
	browser.post("/portal/remove", url.Values{"path": {"/~/a.txt"}})
	_, found := site.ReadFile("/local/a.txt")
	testkit.Equal(t, "whether the removed file exists", found, false)

	expectInPage(t, browser.get("/portal/compose"), "name: distances")
	expectInPage(t, browser.post("/portal/workflows", url.Values{"request": {"steps: ["}}), `role="alert"`, "steps: [")
	workflow := url.Values{"request": {"name: greeting\nsteps:\n  - script: print(1)\n"}}
	expectInPage(t, browser.post("/portal/workflows", workflow), "greeting", "<strong>script</strong>", "line 3")
	expectInPage(t, browser.get("/portal/workflows"), "greeting")
}

func TestAnUploadMayTakeLongerThanTheServerGivesARequest(t *testing.T) {
	testkit.Slow(t)
	const readTimeout = time.Second
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	server := httptest.NewUnstartedServer(newPortal(site).Handler())
	server.Config.ReadTimeout = readTimeout
	server.Start()
	defer server.Close()
	browser := newBrowser(t, server.URL)
	csrfToken := browser.csrfToken()

	form, formWriter := io.Pipe()
	go func() {
		const part = "--b\r\nContent-Disposition: form-data; %s\r\n\r\n%s"
		fmt.Fprintf(formWriter, part+"\r\n", `name="csrf"`, csrfToken)
		fmt.Fprintf(formWriter, part, `name="file"; filename="a"`, "slow")
		time.Sleep(2 * readTimeout)
		fmt.Fprint(formWriter, "ly\r\n--b--\r\n")
		_ = formWriter.Close()
	}()
	browser.send(http.MethodPost, "/portal/upload", "multipart/form-data; boundary=b", form)

	content, _ := site.ReadFile("/local/a")
	testkit.Equal(t, "content of the uploaded file", content, "slowly")
}

func TestMain(m *testing.M) {
	script.Init()
	m.Run()
}
