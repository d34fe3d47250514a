package browser

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/chromedp/chromedp"

	"github.com/execplan/execplan/internal/testkit"
)

// marker is a message that Errors logs, to learn when all earlier messages have arrived.
const marker = "execplan-test-marker"

// console collects the errors that pages log.
type console struct {
	markersSeen atomic.Int64

	mutex  sync.Mutex
	errors []string
}

// watchConsole collects the messages of a tab until the browser stops.
func watchConsole(ctx context.Context) *console {
	c := &console{}
	messages := chromedp.Console(ctx)
	go func() {
		for message, err := range messages {
			if err != nil {
				continue
			}
			switch {
			case message.Type == "error" || message.IsException():
				c.addError(message.String())
			case strings.Contains(message.String(), marker):
				c.markersSeen.Add(1)
			}
		}
	}()
	return c
}

func (c *console) addError(text string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.errors = append(c.errors, text)
}

func (c *console) takeErrors() []string {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	taken := c.errors
	c.errors = nil
	return taken
}

// Errors returns the errors that pages have logged since the last call. Those errors then do not fail the test.
func (tab *Tab) Errors() []string {
	tab.T.Helper()

	// Messages arrive in order, but some time after they are logged.
	before := tab.console.markersSeen.Load()
	tab.Eval("console.log(" + quote(marker) + ")")
	testkit.Eventually(tab.T, "the console's messages have arrived", func() bool {
		return tab.console.markersSeen.Load() > before
	})
	return tab.console.takeErrors()
}
