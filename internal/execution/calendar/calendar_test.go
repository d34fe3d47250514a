package calendar_test

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/testkit"
)

const (
	firstDay       = calendar.Day(20_000)
	minutesInModel = 3 * 24 * 60
)

// drawSpan favours the minutes around midnight, where pages meet.
func drawSpan(t *rapid.T) calendar.Span {
	minute := rapid.OneOf(rapid.IntRange(0, minutesInModel), rapid.IntRange(1438, 1442), rapid.IntRange(2879, 2881))
	one := firstDay.Start() + calendar.Minute(minute.Draw(t, "one end"))
	other := firstDay.Start() + calendar.Minute(minute.Draw(t, "other end"))
	return calendar.Span{From: min(one, other), To: max(one, other)}
}

func drawLoad(t *rapid.T) calendar.Load {
	amount := rapid.Int64Range(0, 4)
	return calendar.Load{Millicores: amount.Draw(t, "cores"), MiB: amount.Draw(t, "memory"), DiskMiB: amount.Draw(t, "disk")}
}

var modelCapacity = calendar.Load{Millicores: 6, MiB: 6, DiskMiB: 6}

// model keeps the same bookings in two ways: in pages, and in an array with one load for each minute.
type model struct {
	pages    map[calendar.Day]calendar.Page
	minutes  [minutesInModel]calendar.Load
	bookings []calendar.Booking
}

func (m *model) add(span calendar.Span, load calendar.Load) {
	for day := range span.Days() {
		packed := m.pages[day].Add(day, span, load).Pack()
		m.pages[day] = testkit.Must(calendar.Unpack(packed))
	}
	for minute := span.From; minute < span.To; minute++ {
		index := minute - firstDay.Start()
		m.minutes[index] = m.minutes[index].Plus(load)
	}
}

func (m *model) fits(need calendar.Load, minute calendar.Minute) bool {
	return m.minutes[minute-firstDay.Start()].Plus(need).Within(modelCapacity)
}

func (m *model) book(t *rapid.T) {
	booking := calendar.Booking{Span: drawSpan(t), Load: drawLoad(t)}
	m.add(booking.Span, booking.Load)
	m.bookings = append(m.bookings, booking)
}

func (m *model) release(t *rapid.T) {
	if len(m.bookings) == 0 {
		t.Skip()
	}
	i := rapid.IntRange(0, len(m.bookings)-1).Draw(t, "which")
	m.add(m.bookings[i].Span, m.bookings[i].Negated())
	m.bookings = slices.Delete(m.bookings, i, i+1)
}

func (m *model) checkClash(t *rapid.T) {
	span := drawSpan(t)
	need := drawLoad(t)
	firstFull := span.From
	for firstFull < span.To && m.fits(need, firstFull) {
		firstFull++
	}

	view := calendar.Calendar{Capacity: modelCapacity, Pages: func(day calendar.Day) calendar.Page { return m.pages[day] }}
	clash, found := view.FirstConflict(need, span)

	wantFound := firstFull < span.To
	beginsRight := clash.From == firstFull && clash.To > firstFull
	if found != wantFound || (found && !beginsRight) {
		t.Fatalf("%+v in %+v: got %+v, %v; the first full minute is %d", need, span, clash, found, firstFull)
	}
	for minute := clash.From; minute < clash.To; minute++ {
		if m.fits(need, minute) {
			t.Fatalf("the clash %+v includes minute %d, which has room", clash, minute)
		}
	}
}

func TestCalendarAgreesWithAnArrayOfMinutes(t *testing.T) {
	testkit.Property(t, 300, func(t *rapid.T) {
		state := &model{pages: map[calendar.Day]calendar.Page{}}
		t.Repeat(map[string]func(*rapid.T){"book": state.book, "release": state.release, "ask": state.checkClash})

		for _, booking := range state.bookings {
			state.add(booking.Span, booking.Negated())
		}
		for day, page := range state.pages {
			if !page.Empty() {
				t.Fatalf("%v is not empty after every booking was released: %v", day, page)
			}
		}
	})
}

// busyPage returns a page whose load changes every minute.
func busyPage() calendar.Page {
	var page calendar.Page
	for i := range calendar.Minute(1440) {
		span := calendar.Span{From: firstDay.Start() + i, To: firstDay.Start() + i + 70}
		load := calendar.Load{Millicores: 250 << (i % 4), MiB: 1024 << (i % 7), DiskMiB: 1024 * int64(1+i%100)}
		page = page.Add(firstDay, span, load)
	}
	return page
}

func TestADayThatChangesEveryMinutePacksUnder8KB(t *testing.T) {
	page := busyPage()
	packed := page.Pack()

	testkit.Equal(t, "the page that was read back", testkit.Must(calendar.Unpack(packed)), page)
	if size := len(packed); size >= 8000 || size < 1440 {
		t.Errorf("got %d bytes, want 1,440 points in under 8,000", size)
	}
}

func TestDamagedPagesAreRefused(t *testing.T) {
	for name, data := range map[string][]byte{
		"no bytes":                 nil,
		"a newer format":           {4},
		"no units":                 {3},
		"a unit of zero minutes":   {3, 0, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2},
		"no disk":                  {2, 2, 2, 2},
		"only a minute":            {1, 2},
		"half a number":            {1, 2, 2, 0x80},
		"a minute before the day":  {1, 1, 0, 0},
		"two points in one minute": {1, 2, 2, 2, 0, 2, 2},
		"a minute after the day":   {1, 0xC0, 0x16, 2, 2},
	} {
		if page, err := calendar.Unpack(data); err == nil {
			t.Errorf("%s: got %v, want an error", name, page)
		}
	}
}

func TestEachFormatOfAPageIsRead(t *testing.T) {
	want := calendar.Page{}.Add(0, calendar.Span{From: 2, To: 6}, calendar.Load{Millicores: 10, MiB: 6})
	for name, data := range map[string][]byte{
		"the page without disk": {1, 4, 20, 12, 8, 19, 11},
		"the page with disk":    {2, 4, 20, 12, 0, 8, 19, 11, 0},
		"the page with units":   {3, 4, 20, 12, 2, 2, 2, 2, 0, 4, 1, 1, 0},
	} {
		got, err := calendar.Unpack(data)
		testkit.Check(t, err)
		testkit.Equal(t, name, got, want)
	}
}

func FuzzAPageThatIsReadIsWrittenAsItself(f *testing.F) {
	f.Add(append([]byte{3, 2, 20, 12, 2}, bytes.Repeat([]byte{2, 3, 4, 5}, 120)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		page, err := calendar.Unpack(data)
		if err != nil {
			return
		}
		again, err := calendar.Unpack(page.Pack())
		testkit.Check(t, err)
		testkit.Equal(t, "the page that was read back", again, page)
	})
}
