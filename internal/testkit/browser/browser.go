// Package browser drives a real headless Chromium, which can reach nothing but this machine.
package browser

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/execplan/execplan/internal/testkit"
)

// Tab is the one tab of a browser with a profile of its own. Its test fails if a page logs an error.
type Tab struct {
	T   testing.TB
	ctx context.Context

	downloads string
	mutex     sync.Mutex
	errors    []string
}

// New starts a browser whose time zone is five and a half hours east of UTC, and whose user agrees to every question.
func New(t testing.TB) *Tab {
	t.Helper()
	testkit.NeedPrograms(t, "the suite in a browser", "chromium")
	program := testkit.Must(exec.LookPath("chromium"))
	tab := &Tab{T: t, downloads: t.TempDir()}
	allocator, free := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.WindowSize(1100, 760), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP *.localhost 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	ctx, end := chromedp.NewContext(allocator)
	t.Cleanup(func() {
		if left := tab.Errors(); len(left) > 0 {
			t.Errorf("the console has %q", left)
		}
		end()
		free()
	})
	tab.ctx = ctx
	testkit.Check(t, chromedp.Do(ctx))
	messages, questions := chromedp.Console(ctx), chromedp.Events(ctx, page.JavascriptDialogOpening)
	go func() {
		for m, err := range messages {
			if tab.mutex.Lock(); err == nil && (m.Type == "error" || m.IsException()) {
				tab.errors = append(tab.errors, m.String())
			}
			tab.mutex.Unlock()
		}
	}()
	go func() {
		for _, err := range questions {
			if err != nil {
				return
			}
			_, _ = chromedp.Call(ctx, page.HandleJavaScriptDialog, page.HandleJavaScriptDialogParams{Accept: true}) // the browser may have gone
		}
	}()
	testkit.Must(chromedp.Call(ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "Asia/Kolkata"}))
	testkit.Must(chromedp.CallBrowser(ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: tab.downloads}))
	return tab
}

// Errors takes what pages have logged as errors so far.
func (tab *Tab) Errors() (taken []string) {
	tab.mutex.Lock()
	defer tab.mutex.Unlock()
	taken, tab.errors = tab.errors, nil
	return taken
}

func run[T any](tab *Tab, action chromedp.Action[T]) (T, error) {
	ctx, cancel := context.WithTimeout(tab.ctx, testkit.Patience)
	defer cancel()
	return chromedp.Run(ctx, action)
}

func (tab *Tab) do(steps ...chromedp.Action[chromedp.Void]) *Tab {
	tab.T.Helper()
	if _, err := run(tab, chromedp.Steps(steps...)); err != nil {
		tab.T.Fatalf("%v, on a page with:\n%s", err, tab.Text())
	}
	return tab
}

// Eval returns an expression's value as text, or nothing while the page is being replaced.
func (tab *Tab) Eval(expression string) string {
	value, _ := run(tab, chromedp.Evaluate[string]("String("+expression+")"))
	return value
}

// Text returns what the page shows.
func (tab *Tab) Text() string { return tab.Eval("document.body.innerText") }

// Until waits for an expression to be true.
func (tab *Tab) Until(expression string) *Tab {
	tab.T.Helper()
	for deadline := time.Now().Add(testkit.Patience); tab.Eval("document.readyState == 'complete' && Boolean("+expression+")") != "true"; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			tab.T.Fatalf("gave up waiting for %s, at %s with:\n%s", expression, tab.Eval("location"), tab.Text())
		}
	}
	return tab
}

func quoted(text string) string { return string(testkit.Must(json.Marshal(text))) }

// See waits for the page to show some texts.
func (tab *Tab) See(texts ...string) *Tab {
	tab.T.Helper()
	for _, text := range texts {
		tab.Until("document.body.innerText.includes(" + quoted(text) + ")")
	}
	return tab
}

// Open goes to an address.
func (tab *Tab) Open(address string) *Tab {
	tab.T.Helper()
	return tab.do(chromedp.Navigate(address))
}

// Fill types into fields, given by each one's name and then its text. A choice or a date is set at once.
func (tab *Tab) Fill(pairs ...string) *Tab {
	tab.T.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		field := "document.querySelector(" + quoted("[name="+pair[0]+"]:not([type=hidden])") + ")"
		if kind := tab.Until(field).Eval(field + ".type"); kind == "select-one" || kind == "datetime-local" || kind == "textarea" {
			tab.Eval(field + ".value = " + quoted(pair[1]))
		} else {
			tab.Eval(fmt.Sprintf("(%s.value = '', %[1]s.focus())", field))
			tab.do(chromedp.KeyEvent(pair[1]))
		}
	}
	return tab
}

// Upload chooses a file in the page's one file field.
func (tab *Tab) Upload(path string) *Tab {
	tab.T.Helper()
	return tab.do(chromedp.SetUploadFiles("input[type=file]", []string{path}))
}

// Press goes to the first link or button with a label, and presses Enter, so all that a test does can be done by keyboard.
func (tab *Tab) Press(label string) *Tab {
	tab.T.Helper()
	tab.Until("[...document.querySelectorAll('a, button')].some(e => e.innerText.trim() == " + quoted(label) + " && (e.focus(), document.activeElement == e))")
	return tab.do(chromedp.KeyEvent("\r"))
}

// Downloaded waits for a file, and returns what is in it.
func (tab *Tab) Downloaded(name string) string {
	tab.T.Helper()
	var content []byte
	testkit.Eventually(tab.T, name+" is downloaded", func() bool {
		content, _ = os.ReadFile(filepath.Join(tab.downloads, name))
		return len(content) > 0
	})
	return string(content)
}

// Look checks that the page fits a phone. If EXECPLAN_TEST_SCREENSHOTS names a folder, it leaves pictures there: one light and wide, one dark and narrow.
func (tab *Tab) Look(name string) *Tab {
	tab.T.Helper()
	for _, screen := range []struct {
		width  int64
		scheme string
	}{{375, "dark"}, {1100, "light"}} {
		tab.do(chromedp.EmulateViewport(screen.width, 700))
		testkit.Must(chromedp.Call(tab.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}}}))
		if wide := tab.Eval("document.documentElement.scrollWidth - innerWidth"); wide != "0" && !strings.HasPrefix(wide, "-") {
			tab.T.Errorf("%s is %s pixels too wide for %d", name, wide, screen.width)
		}
		if folder := os.Getenv("EXECPLAN_TEST_SCREENSHOTS"); folder != "" {
			testkit.Check(tab.T, os.WriteFile(filepath.Join(folder, name+"-"+screen.scheme+".png"), testkit.Must(run(tab, chromedp.FullScreenshot(100))), 0o644))
		}
	}
	return tab
}
