package browser

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/chromedp/chromedp"

	"github.com/execplan/execplan/internal/testkit"
)

const enterKey = "\r"

// Open goes to an address, and waits until its page has loaded.
func (tab *Tab) Open(address string) *Tab {
	tab.T.Helper()
	tab.mustRun(chromedp.Navigate(address))
	return tab
}

// Fill fills in fields of a form. The arguments are pairs of a field's name and its new text.
func (tab *Tab) Fill(namesAndTexts ...string) *Tab {
	tab.T.Helper()
	for pair := range slices.Chunk(namesAndTexts, 2) {
		tab.fillField(pair[0], pair[1])
	}
	return tab
}

// fillField types into a field of one line. It sets the value of a list, a date or a text area directly.
func (tab *Tab) fillField(name, text string) {
	tab.T.Helper()
	field := querySelector("[name=" + name + "]:not([type=hidden])")
	switch tab.Eval(field + ".type") {
	case "select-one", "datetime-local", "textarea":
		tab.Eval(field + ".value = " + quote(text))
	default:
		tab.Eval(field + ".value = ''")
		tab.focus(field)
		tab.mustRun(chromedp.KeyEvent(text))
	}
}

// ChooseFile chooses a file in the page's only file field.
func (tab *Tab) ChooseFile(path string) *Tab {
	tab.T.Helper()
	tab.mustRun(chromedp.SetUploadFiles("input[type=file]", []string{path}))
	return tab
}

// Press activates the first link or button with the given label, and waits until the next page has loaded.
// It uses the Enter key, which shows that whatever a test does can be done with a keyboard.
func (tab *Tab) Press(label string) *Tab {
	tab.T.Helper()
	return tab.pressAndAwaitPage(controlWithLabel(label))
}

// PressSelector is like Press, for the first element that matches a CSS selector.
func (tab *Tab) PressSelector(selector string) *Tab {
	tab.T.Helper()
	return tab.pressAndAwaitPage(querySelector(selector))
}

func (tab *Tab) pressAndAwaitPage(element string) *Tab {
	tab.T.Helper()

	// The old page stays for a while after the key is pressed, and the test's next step must not run on it.
	// This variable disappears together with the old page.
	const isOldPage = "window.execplanTestOldPage"
	tab.Eval(isOldPage + " = true")

	tab.focus(element)
	tab.mustRun(chromedp.KeyEvent(enterKey))
	return tab.Until("!" + isOldPage)
}

// Download activates the first link with the given label, waits until the browser has saved the named file, and returns its content.
func (tab *Tab) Download(label, fileName string) string {
	tab.T.Helper()
	tab.focus(controlWithLabel(label))
	tab.mustRun(chromedp.KeyEvent(enterKey))

	var content []byte
	testkit.Eventually(tab.T, fileName+" is downloaded", func() bool {
		// The file does not exist until the download is complete.
		content, _ = os.ReadFile(filepath.Join(tab.downloadDir, fileName))
		return len(content) > 0
	})
	return string(content)
}

// focus waits until an element exists and takes the keyboard's focus. element is a JavaScript expression.
func (tab *Tab) focus(element string) {
	tab.T.Helper()
	tab.Until("(element => { element.focus(); return document.activeElement == element })(" + element + ")")
}

// querySelector returns the JavaScript expression for the first element that matches a CSS selector.
func querySelector(selector string) string {
	return "document.querySelector(" + quote(selector) + ")"
}

// controlWithLabel returns the JavaScript expression for the first link or button that has the given label and can be used.
func controlWithLabel(label string) string {
	isMatch := "control => control.innerText.trim() == " + quote(label) + " && control.checkVisibility() && !control.disabled"
	return "[...document.querySelectorAll('a, button')].find(" + isMatch + ")"
}
