package calendar_test

import (
	"testing"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/testkit"
)

func BenchmarkABusyPage(b *testing.B) {
	page := busyPage()
	packed := page.Pack()
	span := calendar.Span{From: firstDay.Start() + 10, To: firstDay.Start() + 1400}
	load := calendar.Load{Millicores: 1000, MiB: 1024}
	view := calendar.Calendar{
		Capacity: calendar.Load{Millicores: 1 << 30, MiB: 1 << 30, DiskMiB: calendar.Unlimited},
		Pages:    func(calendar.Day) calendar.Page { return page },
	}

	for _, operation := range []struct {
		name string
		run  func()
	}{
		{"Unpack", func() { testkit.Must(calendar.Unpack(packed)) }},
		{"FirstConflict", func() { view.FirstConflict(load, span) }},
		{"Peak", func() { view.Peak(span) }},
		{"Add", func() { page.Add(firstDay, span, load) }},
		{"Pack", func() { page.Pack() }},
	} {
		b.Run(operation.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				operation.run()
			}
		})
	}
}
