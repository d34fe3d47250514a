package calendar

import (
	"iter"
	"sort"
)

// Page is the load on one pool through one day. It is never changed in place. The zero Page is an empty day.
type Page struct {
	// points are sorted by minute. Before the first point, the load is zero.
	points []point
}

// point gives the total load from one minute until the next point, or until the end of the day.
type point struct {
	// minute counts from the start of the day.
	minute int
	load   Load
}

// Empty reports whether nothing is booked on the page.
func (p Page) Empty() bool { return len(p.points) == 0 }

// loadAt returns the load in a minute of the day, and the index of the first point after that minute.
func (p Page) loadAt(minute int) (load Load, next int) {
	next = sort.Search(len(p.points), func(i int) bool { return p.points[i].minute > minute })
	if next > 0 {
		load = p.points[next-1].load
	}
	return load, next
}

// steps yields each span of constant load, with that load. It begins at the minute from, or at the start of the day
// if that is later, and goes on to the end of the day. day is the page's own day, which a page does not store.
func (p Page) steps(day Day, from Minute) iter.Seq2[Span, Load] {
	return func(yield func(Span, Load) bool) {
		start := max(from, day.Start())
		load, next := p.loadAt(int(start - day.Start()))
		for _, point := range p.points[next:] {
			end := day.Start() + Minute(point.minute)
			if !yield(Span{From: start, To: end}, load) {
				return
			}
			start = end
			load = point.load
		}
		yield(Span{From: start, To: (day + 1).Start()}, load)
	}
}

// Add returns a copy of the page, with load added over the part of span that lies in day. day is the page's own day.
// To release a booking, add its negated load.
func (p Page) Add(day Day, span Span, load Load) Page {
	// Only the two ends of the span can become new points.
	points := make([]point, 0, len(p.points)+2)

	var lastLoad Load
	appendStep := func(from, to Minute, total Load) {
		if from < to && total != lastLoad {
			points = append(points, point{minute: int(from - day.Start()), load: total})
			lastLoad = total
		}
	}

	// Each old step has a part before the span, a part inside it, and a part after it. Any of them may be empty.
	for step, oldLoad := range p.steps(day, day.Start()) {
		appendStep(step.From, min(step.To, span.From), oldLoad)
		appendStep(max(step.From, span.From), min(step.To, span.To), oldLoad.Plus(load))
		appendStep(max(step.From, span.To), step.To, oldLoad)
	}
	return Page{points: points}
}
