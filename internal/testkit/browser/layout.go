package browser

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/execplan/execplan/internal/testkit"
)

const (
	phoneWidth   = 375
	screenHeight = 700
	// losslessQuality makes chromedp take a screenshot as a PNG file.
	losslessQuality = 100
)

// CheckLayout checks that the page needs no sideways scrolling, on a phone and on a wide screen.
// If EXECPLAN_TEST_SCREENSHOTS names a folder, it saves two pictures there: NAME-dark.png of the phone, and NAME-light.png.
func (tab *Tab) CheckLayout(name string) *Tab {
	tab.T.Helper()
	tab.checkScreen(name, phoneWidth, "dark")
	tab.checkScreen(name, windowWidth, "light")
	return tab
}

func (tab *Tab) checkScreen(name string, width int64, colorScheme string) {
	tab.T.Helper()
	tab.mustRun(chromedp.EmulateViewport(width, screenHeight))
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: colorScheme}}
	_, err := chromedp.Call(tab.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features})
	testkit.Check(tab.T, err)
	tab.Until(fmt.Sprintf("innerWidth == %d", width))

	overflow, err := strconv.Atoi(tab.Eval("document.documentElement.scrollWidth - innerWidth"))
	testkit.Check(tab.T, err)
	if overflow > 0 {
		tab.T.Errorf("%s is %d pixels too wide for %d", name, overflow, width)
	}

	dir := os.Getenv("EXECPLAN_TEST_SCREENSHOTS")
	if dir == "" {
		return
	}
	picture, err := run(tab, chromedp.FullScreenshot(losslessQuality))
	testkit.Check(tab.T, err)
	testkit.Check(tab.T, os.WriteFile(filepath.Join(dir, name+"-"+colorScheme+".png"), picture, 0o644))
}
