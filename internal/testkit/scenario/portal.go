package scenario

import (
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/browser"
)

// The tests put these texts wherever a user can put text. The portal must show them, and never run them.
const (
	userMarkup  = `<img src=x onerror="document.title='ran'">`
	userScript  = `<script>localStorage.ran=1</script>`
	userDrawing = `<svg xmlns="http://www.w3.org/2000/svg" width="40" height="40"><circle cx="20" cy="20" r="18" fill="teal"/>` +
		userScript + "</svg>"
)

// Portal goes from the portal's form to a downloaded result, and checks that no markup from the user takes effect.
func Portal(t *testing.T, p Planner) {
	// The probe prints some markup, and writes three results with markup in them. The last is a table, of which the portal shows a preview.
	command := strings.Join([]string{
		"'say=<b>hello</b>'",
		"'put=/results/page.html:" + userScript + "'",
		"'put=/results/drawing.svg:" + userDrawing + "'",
		"'put=/results/<i>.vot:<TR><TD>&lt;u>cell</TD></TR>'",
	}, " ")
	tab := browser.New(t).Open(p.URL + "/")
	tab.Fill("image", p.Probe, "name", userMarkup, "duration", "1m", "command", command)
	tab.Press("Get offers").AwaitText("expires in")
	// "UTC)" ends a time that portal.js has rewritten as "local time (time UTC)". 40 is the width of userDrawing, once it has loaded.
	tab.Press("Accept").AwaitText(userMarkup, "completed", "<b>hello</b>", "<i>.vot", "<u>cell", "UTC)")
	tab.Until("document.querySelector('.result img').naturalWidth == 40").CheckLayout("markup")

	jobPage := tab.Eval("location")
	drawingURL := tab.Eval("document.querySelector('.result img').src")
	testkit.Equal(t, "the downloaded page", tab.Download("results/page.html", "page.html"), userScript)
	userElements := tab.Eval("document.querySelectorAll('main b, main i, main u, [onerror]').length")
	testkit.Equal(t, "the number of elements from the user's markup", userElements, "0")

	tab.Open(p.URL + "/portal/jobs").AwaitText(userMarkup)
	testkit.Equal(t, "the console's errors", tab.Errors(), nil)

	// A browser gives a sandboxed document the origin "null", so the document cannot act as a page of the portal.
	testkit.Equal(t, "the origin of the user's drawing, opened by itself", tab.Open(drawingURL).Eval("origin"), "null")

	// A browser that opens the job's URL in the API is sent to the portal.
	tab.Open(strings.Replace(jobPage, "/portal/", "/", 1)).AwaitText("History")
	testkit.Equal(t, "what the user's script has stored", tab.Eval("localStorage.ran"), "undefined")

	// The browser has logged that it blocked the drawing's script. That error is expected.
	tab.Errors()
}

// PortalSignIn signs in to the portal with a password, and then through the OpenID provider. The planner must have UsersConfig.
func PortalSignIn(t *testing.T, p Planner) {
	const signIn = "Sign in with a password"
	tab := browser.New(t).Open(p.URL + "/portal/signin?next=/portal/capacity")

	tab.Fill("name", "vera", "password", "wrong").Press(signIn)
	tab.Until("document.querySelector('[role=alert]')").CheckLayout("signin")

	tab.Fill("password", apitest.Password).Press(signIn)
	tab.AwaitText("vera", "Your quota").CheckLayout("quota")
	testkit.Equal(t, "the cookies that a script can read", tab.Eval("document.cookie"), "")

	tab.Press("Sign out").AwaitText(signIn)
	// This is the link that signs in through the OpenID provider.
	tab.PressSelector("[href*=provider]").AwaitText(apitest.BrowserUser, "Sign out")
}
