package calendar

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"sort"
)

// Page is the load on one pool through one day. It is never changed in place.
// The zero Page is an empty day.
type Page struct {
	points []point
}

// point says that from this minute of the day until the next point, the load is this.
type point struct {
	minute int
	load   Load
}

// at returns the load in a minute of the day, and the index of the first point after it.
func (p Page) at(minute int) (load Load, next int) {
	next = sort.Search(len(p.points), func(i int) bool { return p.points[i].minute > minute })
	if next > 0 {
		load = p.points[next-1].load
	}
	return load, next
}

// steps yields each stretch of constant load, from the minute from to the end of the day.
func (p Page) steps(day Day, from Minute) iter.Seq2[Span, Load] {
	return func(yield func(Span, Load) bool) {
		start := max(from, day.Start())
		load, next := p.at(int(start - day.Start()))
		for _, point := range p.points[next:] {
			end := day.Start() + Minute(point.minute)
			if !yield(Span{start, end}, load) {
				return
			}
			start, load = end, point.load
		}
		yield(Span{start, (day + 1).Start()}, load)
	}
}

// Add returns the page with load added over the part of span that lies in day.
func (p Page) Add(day Day, span Span, load Load) Page {
	sum := Page{points: make([]point, 0, len(p.points)+2)}
	var last Load
	set := func(from, to Minute, load Load) {
		if from < to && load != last {
			sum.points, last = append(sum.points, point{int(from - day.Start()), load}), load
		}
	}
	for step, old := range p.steps(day, day.Start()) {
		set(step.From, min(step.To, span.From), old)
		set(max(step.From, span.From), min(step.To, span.To), old.Plus(load))
		set(max(step.From, span.To), step.To, old)
	}
	return sum
}

// Empty reports whether nothing is booked on the page.
func (p Page) Empty() bool { return len(p.points) == 0 }

// The first byte of a packed page is its format. Each point follows as varints: how its minute, millicores and MiB differ
// from the point before, and from the second format on its disk too. The third starts with the unit that each of the four counts in.
const formatWithoutDisk, formatWithDisk, formatWithUnits = 1, 2, 3

// busyPoints is from how many on the units are worth their bytes. Sizes are round, so they halve a page.
const busyPoints = 100

// change is how a point differs from the one before.
type change [4]int64

func width(format byte) int { return min(2+int(format), len(change{})) }

// Pack returns the page's stored form. On a busy day that takes about four bytes a point.
func (p Page) Pack() []byte {
	format, changes, units := byte(formatWithoutDisk), make([]change, len(p.points)), change{}
	var last point
	for i, point := range p.points {
		more := point.load.Plus(last.load.Negated())
		changes[i], last = change{int64(point.minute - last.minute), more.Millicores, more.MiB, more.DiskMiB}, point
		for j, n := range changes[i] {
			for n = max(n, -n); n != 0; {
				units[j], n = n, units[j]%n // their greatest common divisor
			}
		}
	}
	if len(changes) >= busyPoints {
		format = formatWithUnits
	} else if units[3] != 0 {
		format = formatWithDisk
	}

	data := append(make([]byte, 0, 16+6*len(changes)), format)
	for j := range units {
		if units[j] = max(units[j], 1); format == formatWithUnits {
			data = binary.AppendVarint(data, units[j])
		} else {
			units[j] = 1
		}
	}
	for _, c := range changes {
		for j := range width(format) {
			data = binary.AppendVarint(data, c[j]/units[j])
		}
	}
	return data
}

var errDamaged = errors.New("calendar page is damaged")

// Unpack reads what Pack wrote.
func Unpack(data []byte) (Page, error) {
	if len(data) == 0 {
		return Page{}, errDamaged
	}
	format, data, units := data[0], data[1:], change{1, 1, 1, 1}
	if format < formatWithoutDisk || format > formatWithUnits {
		return Page{}, fmt.Errorf("calendar page has format %d, and this version reads up to %d; upgrade execplan", format, formatWithUnits)
	}
	next := func() (c change, ok bool) {
		for j := range width(format) {
			n, size := binary.Varint(data)
			if size <= 0 {
				return c, false
			}
			c[j], data = n*units[j], data[size:]
		}
		return c, true
	}
	ok := true
	if format == formatWithUnits {
		units, ok = next()
	}
	p := Page{points: make([]point, 0, len(data)/4)}
	for last := (point{}); ok && len(data) > 0; {
		var c change
		c, ok = next()
		ok = ok && (c[0] > 0 || c[0] == 0 && p.Empty()) && c[0] < int64(minutesPerDay-last.minute)
		last = point{last.minute + int(c[0]), last.load.Plus(Load{c[1], c[2], c[3]})}
		p.points = append(p.points, last)
	}
	if !ok {
		return Page{}, errDamaged
	}
	return p, nil
}
