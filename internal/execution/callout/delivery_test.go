package callout_test

import (
	"slices"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/model/document"
)

// pauses returns the waits between the tries of a message that always has the same result.
func pauses(result callout.Result) (all []time.Duration, total time.Duration) {
	d, now := callout.Delivery{State: document.DeliveryPending}, noon
	for {
		d.Begin(now)
		if d.End(result, now); d.State != document.DeliveryPending {
			return all, now.Sub(noon)
		}
		all, now = append(all, d.Next.Sub(now)), d.Next
	}
}

func TestForHowLongAMessageIsTried(t *testing.T) {
	all, total := pauses(callout.Result{Verdict: callout.Unheard})
	if !slices.Equal(all[:3], []time.Duration{time.Second / 2, time.Second, 2 * time.Second}) || slices.Max(all) != 5*time.Minute || total.Truncate(time.Hour) != 24*time.Hour {
		t.Errorf("a receiver that is down: tried for %v, after %v", total, all[:12])
	}
	if _, total := pauses(callout.Result{Verdict: callout.Refused}); total < 15*time.Minute || total > 20*time.Minute {
		t.Errorf("a receiver that refuses: tried for %v", total)
	}
	if all, _ := pauses(callout.Result{Verdict: callout.Unheard, RetryAfter: 10 * time.Hour}); !slices.Equal(all, []time.Duration{10 * time.Hour, 10 * time.Hour}) {
		t.Errorf("a receiver that asks for ten hours: tried after %v", all)
	}
	if all, _ := pauses(callout.Result{Verdict: callout.Hopeless}); len(all) > 0 {
		t.Errorf("a hopeless message: tried again after %v", all)
	}
}

func TestARefusalCountsFromWhenTheReceiverBeganToRefuse(t *testing.T) {
	d, now := callout.Delivery{State: document.DeliveryPending}, noon
	for _, r := range []callout.Result{{Verdict: callout.Unheard}, {Verdict: callout.Refused}, {Verdict: callout.Refused, RetryAfter: time.Hour}, {Verdict: callout.Refused}} {
		d.Begin(now)
		if d.End(r, now); d.State != document.DeliveryPending {
			t.Fatalf("given up after %+v", r)
		}
		now = now.Add(time.Hour)
	}
}
