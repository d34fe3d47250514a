package callout_test

import (
	"slices"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// retryUntilGivenUp gives every attempt the same result. It returns the pauses between the attempts, and their sum.
func retryUntilGivenUp(result callout.Result) (pauses []time.Duration, total time.Duration) {
	delivery := callout.Delivery{State: document.DeliveryPending}
	now := noon
	for {
		delivery.Begin(now)
		delivery.End(result, now)
		if delivery.State != document.DeliveryPending {
			return pauses, now.Sub(noon)
		}
		pauses = append(pauses, delivery.NextAttempt.Sub(now))
		now = delivery.NextAttempt
	}
}

func TestForHowLongAMessageIsTried(t *testing.T) {
	t.Run("a receiver that is down", func(t *testing.T) {
		pauses, total := retryUntilGivenUp(callout.Result{Verdict: callout.Unavailable})
		testkit.Equal(t, "the first pauses", pauses[:3], []time.Duration{time.Second / 2, time.Second, 2 * time.Second})
		testkit.Equal(t, "the longest pause", slices.Max(pauses), 5*time.Minute)
		testkit.Equal(t, "the total in whole hours", total.Truncate(time.Hour), 24*time.Hour)
	})
	t.Run("a receiver that refuses", func(t *testing.T) {
		_, total := retryUntilGivenUp(callout.Result{Verdict: callout.Refused})
		if total < 15*time.Minute || total > 20*time.Minute {
			t.Errorf("tried for %v, want 15 to 20 minutes", total)
		}
	})
	t.Run("a receiver that asks for ten hours", func(t *testing.T) {
		pauses, _ := retryUntilGivenUp(callout.Result{Verdict: callout.Unavailable, RetryAfter: 10 * time.Hour})
		testkit.Equal(t, "the pauses", pauses, []time.Duration{10 * time.Hour, 10 * time.Hour})
	})
	t.Run("a message that can never be delivered", func(t *testing.T) {
		pauses, _ := retryUntilGivenUp(callout.Result{Verdict: callout.Undeliverable})
		testkit.Equal(t, "the pauses", pauses, nil)
	})
}

func TestARefusalCountsFromWhenTheReceiverBeganToRefuse(t *testing.T) {
	delivery := callout.Delivery{State: document.DeliveryPending}
	now := noon
	for _, result := range []callout.Result{
		{Verdict: callout.Unavailable},
		{Verdict: callout.Refused},
		{Verdict: callout.Refused, RetryAfter: time.Hour},
		{Verdict: callout.Refused},
	} {
		delivery.Begin(now)
		delivery.End(result, now)
		if delivery.State != document.DeliveryPending {
			t.Fatalf("given up after %+v", result)
		}
		now = now.Add(time.Hour)
	}
}
