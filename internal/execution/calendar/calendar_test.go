package calendar_test

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/testkit"
)

const (
	firstDay = calendar.Day(20_000)
	minutes  = 3 * 24 * 60
)

// drawSpan favours the minutes around midnight, where pages meet.
func drawSpan(t *rapid.T) calendar.Span {
	minute := rapid.OneOf(rapid.IntRange(0, minutes), rapid.IntRange(1438, 1442), rapid.IntRange(2879, 2881))
	a, b := minute.Draw(t, "a"), minute.Draw(t, "b")
	return calendar.Span{From: firstDay.Start() + calendar.Minute(min(a, b)), To: firstDay.Start() + calendar.Minute(max(a, b))}
}

func drawLoad(t *rapid.T) calendar.Load {
	return calendar.Load{Millicores: rapid.Int64Range(0, 4).Draw(t, "cores"), MiB: rapid.Int64Range(0, 4).Draw(t, "memory"), DiskMiB: rapid.Int64Range(0, 4).Draw(t, "disk")}
}

func TestCalendarAgreesWithAnArrayOfMinutes(t *testing.T) {
	testkit.Property(t, 300, func(t *rapid.T) {
		pages, model := map[calendar.Day]calendar.Page{}, [minutes]calendar.Load{}
		view := calendar.Calendar{Capacity: calendar.Load{Millicores: 6, MiB: 6, DiskMiB: 6}, Pages: func(d calendar.Day) calendar.Page { return pages[d] }}
		add := func(span calendar.Span, load calendar.Load) {
			for day := range span.Days() {
				pages[day] = testkit.Must(calendar.Unpack(pages[day].Add(day, span, load).Pack()))
			}
			for m := span.From; m < span.To; m++ {
				model[m-firstDay.Start()] = model[m-firstDay.Start()].Plus(load)
			}
		}

		var booked []calendar.Booking
		t.Repeat(map[string]func(*rapid.T){
			"book": func(t *rapid.T) {
				b := calendar.Booking{Span: drawSpan(t), Load: drawLoad(t)}
				add(b.Span, b.Load)
				booked = append(booked, b)
			},
			"release": func(t *rapid.T) {
				if len(booked) == 0 {
					t.Skip()
				}
				i := rapid.IntRange(0, len(booked)-1).Draw(t, "which")
				add(booked[i].Span, booked[i].Negated())
				booked = slices.Delete(booked, i, i+1)
			},
			"ask": func(t *rapid.T) {
				span, need := drawSpan(t), drawLoad(t)
				full := func(m calendar.Minute) bool { return !model[m-firstDay.Start()].Plus(need).Within(view.Capacity) }
				first := span.From
				for first < span.To && !full(first) {
					first++
				}
				clash, found := view.Clash(need, span)
				if found != (first < span.To) || found && (clash.From != first || clash.To <= first) {
					t.Fatalf("%+v in %+v: got %+v, %v; the first full minute is %d", need, span, clash, found, first)
				}
				for m := clash.From; m < clash.To; m++ {
					if !full(m) {
						t.Fatalf("the clash %+v takes in minute %d, which has room", clash, m)
					}
				}
			},
		})

		for _, b := range booked {
			add(b.Span, b.Negated())
		}
		for day, page := range pages {
			if !page.Empty() {
				t.Fatalf("%v is not empty after every booking was released: %v", day, page)
			}
		}
	})
}

func TestADayThatChangesEveryMinutePacksUnder8KB(t *testing.T) {
	var page calendar.Page
	for m := range calendar.Minute(1440) {
		span := calendar.Span{From: firstDay.Start() + m, To: firstDay.Start() + m + 70}
		page = page.Add(firstDay, span, calendar.Load{Millicores: 250 << (m % 4), MiB: 1024 << (m % 7), DiskMiB: 1024 * int64(1+m%100)})
	}
	if again := testkit.Must(calendar.Unpack(page.Pack())); !reflect.DeepEqual(again, page) {
		t.Error("it does not read back as itself")
	}
	if got := len(page.Pack()); got >= 8000 || got < 1440 {
		t.Errorf("got %d bytes, want 1,440 points in under 8,000", got)
	}
}

func TestDamagedPagesAreRefused(t *testing.T) {
	for _, data := range [][]byte{nil, {4}, {3}, {3, 0, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2}, {2, 2, 2, 2}, {1, 2}, {1, 2, 2, 0x80}, {1, 1, 0, 0}, {1, 2, 2, 2, 0, 2, 2}, {1, 0xC0, 0x16, 2, 2}} {
		if page, err := calendar.Unpack(data); err == nil {
			t.Errorf("%v: got %v, want an error", data, page)
		}
	}
}

func TestEachFormatOfAPageIsRead(t *testing.T) {
	want := calendar.Page{}.Add(0, calendar.Span{From: 2, To: 6}, calendar.Load{Millicores: 10, MiB: 6})
	for _, data := range [][]byte{{1, 4, 20, 12, 8, 19, 11}, {2, 4, 20, 12, 0, 8, 19, 11, 0}, {3, 4, 20, 12, 2, 2, 2, 2, 0, 4, 1, 1, 0}} {
		if got, err := calendar.Unpack(data); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%v: got %v, %v", data, got, err)
		}
	}
}

func FuzzAPageThatIsReadIsWrittenAsItself(f *testing.F) {
	f.Add(append([]byte{3, 2, 20, 12, 2}, bytes.Repeat([]byte{2, 3, 4, 5}, 120)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		if page, err := calendar.Unpack(data); err == nil {
			if again, err := calendar.Unpack(page.Pack()); err != nil || !reflect.DeepEqual(again, page) {
				t.Errorf("%v reads back as %v, %v", page, again, err)
			}
		}
	})
}
