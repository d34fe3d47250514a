package notify_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/execplan/execplan/internal/base/notify"
	"github.com/execplan/execplan/internal/testkit"
)

// watch watches the key "job" until it has made maxChecks checks. It returns when each check was, and when the wait ended.
func watch(ctx context.Context, notifier *notify.Notifier, timeout time.Duration, maxChecks int) (checks []string, ended string) {
	start := time.Now()
	notifier.Watch(ctx, "job", timeout, func() bool {
		checks = append(checks, time.Since(start).String())
		return len(checks) == maxChecks
	})
	return checks, time.Since(start).String()
}

func TestANotificationWakesOnlyTheWatchersOfItsKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var notifier notify.Notifier
		time.AfterFunc(100*time.Millisecond, func() { notifier.Notify("another job") })
		time.AfterFunc(200*time.Millisecond, func() { notifier.Notify("job") })

		for range 2 {
			go func() {
				checks, ended := watch(t.Context(), &notifier, time.Minute, 2)
				testkit.Equal(t, "the times of the checks", checks, []string{"0s", "200ms"})
				testkit.Equal(t, "the end of the wait", ended, "200ms")
			}()
		}
		time.Sleep(time.Hour)
	})
}

func TestAWatcherPollsUntilItsTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		checks, ended := watch(t.Context(), new(notify.Notifier), 2500*time.Millisecond, 100)
		testkit.Equal(t, "the times of the checks", checks, []string{"0s", "1s", "2s"})
		testkit.Equal(t, "the end of the wait", ended, "2.5s")
	})
}

func TestAChangeDuringACheckIsNotMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var notifier notify.Notifier
		start := time.Now()
		checks := 0
		notifier.Watch(t.Context(), "job", time.Minute, func() bool {
			notifier.Notify("job")
			notifier.Notify("job") // A second notification must not block.
			checks++
			return checks == 2
		})
		testkit.Equal(t, "the wait", time.Since(start), 0)
	})
}

func TestAWaitEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(300*time.Millisecond, cancel)

		_, ended := watch(ctx, new(notify.Notifier), time.Minute, 100)
		testkit.Equal(t, "the end of the wait", ended, "300ms")
	})
}

func TestClosingEndsPresentAndFutureWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var notifier notify.Notifier
		time.AfterFunc(300*time.Millisecond, notifier.Close)

		checks, ended := watch(t.Context(), &notifier, time.Minute, 100)
		testkit.Equal(t, "the checks of a present wait", checks, []string{"0s", "300ms"})
		testkit.Equal(t, "the end of a present wait", ended, "300ms")

		notifier.Notify("job")
		checks, ended = watch(t.Context(), &notifier, time.Minute, 100)
		testkit.Equal(t, "the checks of a later wait", checks, []string{"0s"})
		testkit.Equal(t, "the end of a later wait", ended, "0s")
	})
}
