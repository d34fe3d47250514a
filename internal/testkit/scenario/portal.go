package scenario

import (
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/browser"
)

// Portal goes from the form to a downloaded result, with markup wherever a user can put some.
func Portal(t *testing.T, p Planner) {
	const markup, script = `<img src=x onerror="document.title='ran'">`, `<script>localStorage.ran=1</script>`
	const drawing = `<svg xmlns="http://www.w3.org/2000/svg" width="40" height="40"><circle cx="20" cy="20" r="18" fill="teal"/>` + script + "</svg>"
	tab := browser.New(t).Open(p.URL + "/")
	tab.Fill("image", p.Probe, "name", markup, "duration", "1m", "command",
		"'say=<b>hello</b>' 'put=/results/page.html:"+script+"' 'put=/results/drawing.svg:"+drawing+"' 'put=/results/<i>.vot:<TR><TD>&lt;u>cell</TD></TR>'")
	tab.Press("Get offers").See("expires in").Press("Accept").See(markup, "completed", "<b>hello</b>", "<i>.vot", "<u>cell", "UTC)")
	tab.Until("document.querySelector('.result img').naturalWidth == 40").Look("markup")
	job, picture := tab.Eval("location"), tab.Eval("document.querySelector('.result img').src")
	if got := tab.Press("results/page.html").Downloaded("page.html"); got != script {
		t.Errorf("downloaded %q", got)
	}
	if got := tab.Eval("document.querySelectorAll('main b, main i, main u, [onerror]').length"); got != "0" {
		t.Errorf("%s elements are a user's", got)
	}
	tab.Open(p.URL + "/portal/jobs").See(markup)
	if left := tab.Errors(); len(left) > 0 {
		t.Errorf("the console has %q", left)
	}

	if origin := tab.Open(picture).Eval("origin"); origin != "null" {
		t.Errorf("a user's drawing, opened by itself, has the origin %s", origin)
	}
	if ran := tab.Open(strings.Replace(job, "/portal/", "/", 1)).See("History").Eval("localStorage.ran"); ran != "undefined" {
		t.Errorf("a user's script has run, and left %q", ran)
	}
	tab.Errors() // which say that it was stopped
}

// PortalSignIn takes a planner with UsersConfig.
func PortalSignIn(t *testing.T, p Planner) {
	tab := browser.New(t).Open(p.URL + "/portal/signin?next=/portal/capacity")
	tab.Fill("name", "vera", "password", "wrong").Press("Sign in with a password").Until("document.querySelector('[role=alert]')").Look("signin")
	tab.Fill("password", apitest.Password).Press("Sign in with a password").See("vera", "Your quota").Look("quota")
	if cookies := tab.Eval("document.cookie"); cookies != "" {
		t.Errorf("a script can read %q", cookies)
	}
	tab.Press("Sign out").See("Sign in with a password")
	tab.Until("(document.querySelector('[href*=provider]').click(), true)").See(apitest.BrowserUser, "Sign out")
}
