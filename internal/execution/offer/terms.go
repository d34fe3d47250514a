// Package offer holds what the planner promises: the terms of an offer, the capacity that they need,
// and the rules for accepting and rejecting offers.
package offer

import (
	"math"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Terms are everything that an offer promises. They hold copies of what they need from the catalogue,
// so a change of configuration cannot alter a promise that was already made.
type Terms struct {
	Platform document.Platform `json:"platform"`
	Arch     string            `json:"arch"`
	// Min and Max are the smallest and the largest size that the offer shows. Max is the size that is booked.
	Min    catalogue.Size   `json:"min"`
	Max    catalogue.Size   `json:"max"`
	Device catalogue.Device `json:"device,omitzero"`
	// SpareShapes names shapes that the runner may use if it cannot get the offered one.
	// Each is at least as good, and fits the same booking.
	SpareShapes []string `json:"spares,omitempty"`
	// Storage has one entry for each of the request's storage resources, in the same order.
	Storage []Storage `json:"storage,omitempty"`

	// Start is the range of time in which the job starts.
	Start       iso8601.Interval `json:"start"`
	MinDuration iso8601.Duration `json:"minduration"`
	MaxDuration iso8601.Duration `json:"maxduration"`
	Timing      catalogue.Timing `json:"timing"`
	// Expires is the last moment at which the offer can be accepted.
	Expires time.Time `json:"expires"`
	// Destruction is when the job's record is deleted.
	Destruction time.Time `json:"destruction"`

	Currency string `json:"currency"`
	// MinPrice and MaxPrice are the prices of Min and of Max, for an hour.
	MinPrice float64 `json:"minprice"`
	MaxPrice float64 `json:"maxprice"`
}

// LastStart returns the last moment at which the job may start. After it, the job fails instead.
func (t Terms) LastStart() time.Time { return t.Start.End.Add(t.Timing.Allowance.Std()) }

// latestEnd returns when the teardown is over, if the job starts as late and runs as long as it may.
func (t Terms) latestEnd() time.Time {
	return t.LastStart().Add((t.MaxDuration + t.Timing.Teardown).Std())
}

// Booking returns the capacity to book. It covers any start in the offered range, and the longest duration.
// Minutes before now are left out.
func (t Terms) Booking(now time.Time) calendar.Booking {
	load := t.Max.Load()
	load.DiskMiB = catalogue.DiskMiB(t.DiskGiB())

	leadStart := t.Start.Start.Add(-t.Timing.Lead.Std())
	span := calendar.Span{
		From: max(calendar.Floor(leadStart), calendar.Floor(now)),
		To:   calendar.Ceil(t.latestEnd()),
	}
	return calendar.Booking{Pool: t.Platform.Pool, Load: load, Span: span}
}

// Cost returns the price of the smallest and shortest run that the terms allow, and of the largest and longest.
func (t Terms) Cost() document.Cost {
	return document.Cost{
		Currency: t.Currency,
		Min:      price(t.MinPrice, t.MinDuration.Std()),
		Max:      t.PriceOf(t.MaxDuration.Std()),
	}
}

// PriceOf returns the price of a run of the given duration. It is never above the offer's maximum.
func (t Terms) PriceOf(duration time.Duration) float64 {
	charged := min(max(duration, 0), t.MaxDuration.Std())
	return price(t.MaxPrice, charged)
}

// price returns the price of a duration, rounded to six decimal places.
func price(hourly float64, duration time.Duration) float64 {
	const precision = 1e6
	return math.Round(hourly*duration.Hours()*precision) / precision
}

// Shorten lowers the maximum duration to limit. It never raises the duration, and a limit of zero changes nothing.
func (t *Terms) Shorten(limit time.Duration) {
	if limit > 0 {
		t.MaxDuration = min(t.MaxDuration, iso8601.Duration(limit))
		t.MinDuration = min(t.MinDuration, t.MaxDuration)
	}
}

// DestroyAt sets Destruction to the wanted time, or to the latest allowed time if wanted is later or zero.
// The latest allowed time is the end of the booking, plus the retention time or the storage's lifetime, whichever is longer.
func (t *Terms) DestroyAt(wanted time.Time, retention time.Duration) {
	keptFor := max(retention, t.longestLifetime())
	t.Destruction = t.latestEnd().Add(keptFor).Truncate(time.Second)
	if !wanted.IsZero() && wanted.Before(t.Destruction) {
		t.Destruction = wanted
	}
}
