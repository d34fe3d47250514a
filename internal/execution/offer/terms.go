// Package offer holds what the planner promises: the terms of an offer, the
// capacity that they need, and the rules by which offers are answered.
package offer

import (
	"cmp"
	"math"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Terms are everything that an offer promises. They copy what they need from the
// catalogue, so a change of configuration cannot alter a promise already made.
type Terms struct {
	Platform document.Platform `json:"platform"`
	Arch     string            `json:"arch"`
	Min      catalogue.Size    `json:"min"`
	Max      catalogue.Size    `json:"max"`
	Device   catalogue.Device  `json:"device,omitzero"`
	// Spares name shapes that are no worse and fit the same booking, for when the offered one cannot be had.
	Spares []string `json:"spares,omitempty"`
	// Storage has an entry for each of the request's storage resources.
	Storage []Storage `json:"storage,omitempty"`

	Start       iso8601.Interval `json:"start"`
	MinDuration iso8601.Duration `json:"minduration"`
	MaxDuration iso8601.Duration `json:"maxduration"`
	Timing      catalogue.Timing `json:"timing"`
	Expires     time.Time        `json:"expires"`
	Destruction time.Time        `json:"destruction"`

	// MinPrice and MaxPrice are for an hour of Min and of Max.
	Currency string  `json:"currency"`
	MinPrice float64 `json:"minprice"`
	MaxPrice float64 `json:"maxprice"`
}

// LastStart returns the instant after which the job fails rather than start.
func (t Terms) LastStart() time.Time { return t.Start.End.Add(t.Timing.Allowance.Std()) }

// Booking returns the capacity that keeps the offer whenever in its range the job
// starts and however long it runs. Minutes before now are left out.
func (t Terms) Booking(now time.Time) calendar.Booking {
	load := t.Max.Load()
	load.DiskMiB = catalogue.DiskMiB(t.Disk())
	return calendar.Booking{Pool: t.Platform.Pool, Load: load, Span: calendar.Span{
		From: max(calendar.Floor(t.Start.Start.Add(-t.Timing.Lead.Std())), calendar.Floor(now)),
		To:   calendar.Ceil(t.LastStart().Add((t.MaxDuration + t.Timing.Teardown).Std())),
	}}
}

// Cost returns the price of the least and of the most that the terms allow.
func (t Terms) Cost() document.Cost {
	return document.Cost{Currency: t.Currency, Min: price(t.MinPrice, t.MinDuration.Std()), Max: t.PriceOf(t.MaxDuration.Std())}
}

// PriceOf returns the price of running for so long, which is never above the offer's maximum.
func (t Terms) PriceOf(ran time.Duration) float64 {
	return price(t.MaxPrice, min(max(ran, 0), t.MaxDuration.Std()))
}

func price(hourly float64, d time.Duration) float64 { return math.Round(hourly*d.Hours()*1e6) / 1e6 }

// Shorten lowers the maximum duration to d. It never raises it, and zero changes nothing.
func (t *Terms) Shorten(d time.Duration) {
	if d > 0 {
		t.MaxDuration = min(t.MaxDuration, iso8601.Duration(d))
		t.MinDuration = min(t.MinDuration, t.MaxDuration)
	}
}

// DestroyAt sets when the job is forgotten: at the time wanted, but no more than
// retention after its booking, or the lifetime of its storage if that is longer.
func (t *Terms) DestroyAt(wanted time.Time, retention time.Duration) {
	t.Destruction = t.LastStart().Add((t.MaxDuration + t.Timing.Teardown).Std() + max(retention, t.longestLifetime().Std())).Truncate(time.Second)
	if !wanted.IsZero() && wanted.Before(t.Destruction) {
		t.Destruction = wanted
	}
}

// Fill returns the sections of a request with every choice replaced by what the offer gives.
func (o Offer) Fill(asked document.Sections) document.Sections {
	t := o.Terms
	if asked.Executable.Spec != nil {
		spec := *asked.Executable.Spec
		spec.OS, spec.Arch = "linux", t.Arch
		asked.Executable.Spec = &spec
	}
	compute := document.Compute{Name: "compute-001", Type: document.GenericCompute}
	compute.Spec = document.ComputeSpec{MinCores: t.Min.Cores, MaxCores: t.Max.Cores, MinMemory: t.Min.Memory, MaxMemory: t.Max.Memory}
	for _, wanted := range asked.Resources.Compute {
		compute.Name, compute.Volumes = cmp.Or(wanted.Name, compute.Name), wanted.Volumes
		if len(wanted.Spec.Extras) > 0 {
			// One entry tells of all the shape's devices, however many entries asked for them.
			first, spec := wanted.Spec.Extras[0], t.Device.Spec()
			spec.Image = first.Spec.Image
			compute.Spec.Extras = []document.Extra{{Name: first.Name, Type: t.Device.Type, Spec: spec}}
		}
	}
	asked.Resources = document.Resources{Compute: []document.Compute{compute}, Storage: o.fillStorage(asked.Resources.Storage)}
	asked.Datetime = []document.Datetime{{Start: t.Start, MinDuration: t.MinDuration, MaxDuration: t.MaxDuration}}
	return asked
}
