// Package browser drives a real headless Chromium for tests. The browser can reach nothing but this machine.
package browser

import (
	"context"
	"os/exec"
	"testing"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/execplan/execplan/internal/testkit"
)

const (
	// timeZone is five and a half hours east of UTC, so a test notices a page that mixes up local time and UTC.
	timeZone = "Asia/Kolkata"
	// onlyLoopback makes every host name fail to resolve, except for the names of this machine.
	onlyLoopback = "MAP *.localhost 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"

	windowWidth  = 1100
	windowHeight = 760
)

// Tab is the only tab of a browser that has a profile of its own.
// Its test fails at the end if a page has logged an error that the test did not take with Errors.
type Tab struct {
	// T is the test that a failed step ends. A sub-test that shares the tab sets T to its own testing.T.
	T testing.TB

	ctx         context.Context
	downloadDir string
	console     *console
}

// Need skips a test unless a browser may be used. A test that does slow work before New calls Need first.
func Need(t testing.TB) {
	t.Helper()
	testkit.NeedPrograms(t, "the suite in a browser", "chromium")
}

// New starts a browser. Its time zone is UTC+05:30, and it accepts every dialog that a page opens.
func New(t testing.TB) *Tab {
	t.Helper()
	Need(t)
	downloadDir := t.TempDir()
	ctx := launch(t)

	tab := &Tab{T: t, ctx: ctx, downloadDir: downloadDir, console: watchConsole(ctx)}
	t.Cleanup(func() {
		if unexpected := tab.console.takeErrors(); len(unexpected) > 0 {
			t.Errorf("the console has %q", unexpected)
		}
	})
	acceptDialogs(ctx)

	_, err := chromedp.Call(ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: timeZone})
	testkit.Check(t, err)

	downloads := cdpbrowser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: downloadDir}
	_, err = chromedp.CallBrowser(ctx, cdpbrowser.SetDownloadBehavior, downloads)
	testkit.Check(t, err)
	return tab
}

// launch starts Chromium until the test ends, and returns the context of its tab.
func launch(t testing.TB) context.Context {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testkit.Must(exec.LookPath("chromium"))),
		chromedp.NoSandbox,
		chromedp.DisableGPU,
		chromedp.WindowSize(windowWidth, windowHeight),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", onlyLoopback),
		// On a busy machine, Chromium can take longer to start than chromedp allows by default.
		chromedp.WSURLReadTimeout(testkit.WaitTimeout),
	)
	allocator, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(closeTab)

	// The first call starts the browser, even if it has no actions.
	testkit.Check(t, chromedp.Do(ctx))
	return ctx
}

// acceptDialogs answers "OK" to every dialog, until the browser stops.
func acceptDialogs(ctx context.Context) {
	dialogs := chromedp.Events(ctx, page.JavascriptDialogOpening)
	go func() {
		for _, err := range dialogs {
			if err != nil {
				return
			}
			// This call fails only if the browser has stopped meanwhile.
			_, _ = chromedp.Call(ctx, page.HandleJavaScriptDialog, page.HandleJavaScriptDialogParams{Accept: true})
		}
	}()
}

// run runs one action in the tab, with a timeout.
func run[T any](tab *Tab, action chromedp.Action[T]) (T, error) {
	ctx, cancel := context.WithTimeout(tab.ctx, testkit.WaitTimeout)
	defer cancel()
	return chromedp.Run(ctx, action)
}

// mustRun runs an action that has no result, and ends the test if the action fails.
func (tab *Tab) mustRun(action chromedp.Action[chromedp.Void]) {
	tab.T.Helper()
	if _, err := run(tab, action); err != nil {
		tab.T.Fatalf("%v, %s", err, tab.describePage())
	}
}
