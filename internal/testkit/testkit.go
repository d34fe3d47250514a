// Package testkit gives tests real parts to work with: the execplan binary, a registry
// with images, container engines, and an HTTP client that checks every reply.
package testkit

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"sync"
	"testing"
	"time"
)

// Check ends the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Must returns v, and panics if err is not nil. It is for setting a test up.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Patience bounds every wait. It is far above what any takes, so that a busy machine fails nothing.
const Patience = 90 * time.Second

// Eventually waits until done says so.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Checkout returns a path under the top of the checkout.
func Checkout(parts ...string) string { return filepath.Join(top, filepath.Join(parts...)) }

// top is found before any test can change the working folder. A helper process that starts elsewhere has none.
var top = func() string {
	for dir, _ := os.Getwd(); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	return ""
}()

// Clock is a clock that moves only when it is told to.
type Clock struct {
	mutex sync.Mutex
	now   time.Time
}

// NewClock returns a clock at noon on 2027-01-04, UTC.
func NewClock() *Clock { return &Clock{now: time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC)} }

// Now returns the clock's time.
func (c *Clock) Now() time.Time {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.now
}

// Advance moves the clock on.
func (c *Clock) Advance(d time.Duration) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.now = c.now.Add(d)
}

// Holds reports whether everything in one JSON value, old, is still in now, which may have gained fields.
func Holds(now, old any) bool {
	switch old := old.(type) {
	case map[string]any:
		fields, ok := now.(map[string]any)
		for key, value := range old {
			ok = ok && Holds(fields[key], value)
		}
		return ok
	case []any:
		items, ok := now.([]any)
		for i, value := range old {
			ok = ok && len(items) == len(old) && Holds(items[i], value)
		}
		return ok
	}
	return reflect.DeepEqual(now, old)
}

// Examples returns the blocks of code in one language that a page of the manual has.
func Examples(page, language string) (blocks []string) {
	for _, found := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(string(Must(os.ReadFile(Checkout(page)))), -1) {
		blocks = append(blocks, found[1])
	}
	return blocks
}
