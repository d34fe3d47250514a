package browser

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/execplan/execplan/internal/testkit"
)

const pollInterval = 50 * time.Millisecond

var errLoading = errors.New("the page is still loading")

// evaluation is what the page answers to evaluate.
type evaluation struct {
	Loaded bool   `json:"loaded"`
	Value  string `json:"value"`
}

// evaluate makes one attempt to get the value of a JavaScript expression, as text.
// It fails if the page is loading or being replaced, or if the expression throws.
func (tab *Tab) evaluate(expression string) (string, error) {
	// One script checks the page and evaluates the expression, so that no navigation can come between the two.
	script := "document.readyState == 'complete' ? {loaded: true, value: String(" + expression + ")} : {loaded: false}"
	result, err := run(tab, chromedp.Evaluate[evaluation](script))
	if err != nil {
		return "", err
	}
	if !result.Loaded {
		return "", errLoading
	}
	return result.Value, nil
}

// poll evaluates an expression until that succeeds with an accepted value, and returns the value. It ends the test on a timeout.
func (tab *Tab) poll(expression string, accept func(value string) bool) string {
	tab.T.Helper()
	deadline := time.Now().Add(testkit.WaitTimeout)
	for {
		value, err := tab.evaluate(expression)
		if err == nil && accept(value) {
			return value
		}
		if time.Now().After(deadline) {
			tab.T.Fatalf("gave up waiting for %s: last got %q and the error %v, %s", expression, value, err, tab.describePage())
		}
		time.Sleep(pollInterval)
	}
}

// Eval returns the value of a JavaScript expression, as text. The value always comes from a page that has loaded:
// an evaluation that fails is tried again, and ends the test if it keeps failing.
func (tab *Tab) Eval(expression string) string {
	tab.T.Helper()
	return tab.poll(expression, func(string) bool { return true })
}

// Until waits until a JavaScript expression is true on a page that has loaded.
func (tab *Tab) Until(expression string) *Tab {
	tab.T.Helper()
	tab.poll("Boolean("+expression+")", func(value string) bool { return value == "true" })
	return tab
}

// Text returns the text that the page shows.
func (tab *Tab) Text() string {
	tab.T.Helper()
	return tab.Eval("document.body.innerText")
}

// AwaitText waits until the page has shown each of the texts.
func (tab *Tab) AwaitText(texts ...string) *Tab {
	tab.T.Helper()
	for _, text := range texts {
		tab.Until("document.body.innerText.includes(" + quote(text) + ")")
	}
	return tab
}

// describePage returns the page's address and text, for the message of a failure.
func (tab *Tab) describePage() string {
	description, err := tab.evaluate(`location + " with:\n" + document.body?.innerText`)
	if err != nil {
		return fmt.Sprintf("on a page that cannot be read: %v", err)
	}
	return "at " + description
}

// quote returns text as a JavaScript string.
func quote(text string) string {
	return string(testkit.Must(json.Marshal(text)))
}
