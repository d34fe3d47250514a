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
	format, units := data[0], change{1, 1, 1, 1}
	if format < formatWithoutDisk || format > formatWithUnits {
		return Page{}, fmt.Errorf("calendar page has format %d, and this version reads up to %d; upgrade execplan", format, formatWithUnits)
	}
	in := varints{data: data, at: 1}
	if format == formatWithUnits {
		units = change{in.next(), in.next(), in.next(), in.next()}
	}
	// Every plan unpacks a page, so the sums are kept where the compiler can hold them in registers.
	points := make([]point, 0, len(data)/width(format))
	var minute, millicores, mib, disk int64
	for in.at < len(data) {
		later := in.next() * units[0]
		if later < 0 || later == 0 && len(points) > 0 || later >= minutesPerDay-minute {
			return Page{}, errDamaged
		}
		minute += later
		millicores += in.next() * units[1]
		mib += in.next() * units[2]
		if format != formatWithoutDisk {
			disk += in.next() * units[3]
		}
		points = append(points, point{int(minute), Load{millicores, mib, disk}})
	}
	if in.at > len(data) {
		return Page{}, errDamaged
	}
	return Page{points}, nil
}

// varints reads numbers in turn. One that is damaged or missing reads as zero, and leaves at past the end.
type varints struct {
	data []byte
	at   int
}

func (v *varints) next() int64 {
	if v.at < len(v.data) && v.data[v.at] < 0x80 { // nearly all are of one byte
		n := int64(v.data[v.at])
		v.at++
		return n>>1 ^ -(n & 1)
	}
	n, size := binary.Varint(v.data[min(v.at, len(v.data)):])
	if size <= 0 {
		size = len(v.data) + 1
	}
	v.at += size
	return n
}
