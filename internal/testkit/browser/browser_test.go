package browser_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/browser"
)

// serveSlowPages serves a first page with a link to a second, which is slow both to begin and to end.
func serveSlowPages(t *testing.T) string {
	const delay = 300 * time.Millisecond
	routes := http.NewServeMux()
	routes.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<html><title>first</title><a href="/second">Next</a><p>the old page</p>`)
	})
	routes.HandleFunc("/second", func(w http.ResponseWriter, _ *http.Request) {
		time.Sleep(delay)
		fmt.Fprint(w, `<html><title>second</title><script>console.error("logged")</script><body>`)
		_ = http.NewResponseController(w).Flush()
		time.Sleep(delay)
		fmt.Fprint(w, `<p>the end</p>`)
	})
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	return server.URL
}

func TestAValueNeverComesFromAnOldOrHalfLoadedPage(t *testing.T) {
	tab := browser.New(t)
	site := serveSlowPages(t)

	tab.Open(site).Press("Next")
	testkit.Equal(t, "the text after a press", tab.Text(), "the end")
	testkit.Equal(t, "the number of errors", len(tab.Errors()), 1)

	// This expression throws on the first page, and while the second page loads.
	tab.Open(site).Eval("location = '/second'")
	got := tab.Eval("document.title.match(/second/)[0] + ': ' + document.querySelector('p').innerText")
	testkit.Equal(t, "the value during a navigation", got, "second: the end")
	testkit.Equal(t, "the number of errors", len(tab.Errors()), 1)
}
