package planner

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

const computePath = "resources.compute[0].spec."

// way is one shape of one pool, in one of the requested ranges, for a duration.
type way struct {
	pool     *catalogue.Pool
	arch     string
	shape    catalogue.Shape
	when     document.Datetime
	duration iso8601.Duration
	// held says that the job waits for a trigger, which may come at any time in its range.
	held bool
	staging
}

// feasible returns the ways in which an empty calendar would serve the request, or why none would.
func (p Planner) feasible(request document.Request) ([]way, []document.Reason) {
	reasons := slices.Concat(p.checkExecutable(request.Executable), checkSections(request.Sections), p.checkCallouts(request.Callouts), p.Survey.Reasons, p.checkStorage(request.Resources))
	n := needOf(request)
	shapes := p.shapesFor(n)
	if len(shapes) == 0 {
		return nil, append(reasons, p.whyNoShape(n))
	}

	given := p.staging(request.Resources, false)
	for i := range shapes {
		shapes[i].staging = given
	}
	tooSmall := func(w way) bool { return !w.pool.Disk.Fits(given.sizes()) }
	roomiest := slices.MaxFunc(shapes, func(a, b way) int { return cmp.Compare(a.pool.Disk.Capacity, b.pool.Disk.Capacity) })
	if shapes = slices.DeleteFunc(shapes, tooSmall); len(shapes) == 0 {
		return nil, append(reasons, whyNoDisk(roomiest))
	}

	var ways []way
	var untimely []document.Reason
	for _, when := range n.times {
		var why *document.Reason
		for _, w := range shapes {
			w.when, w.duration, w.held = when, when.Least(), request.HasStartTrigger()
			if w.held && when.Start.IsZero() {
				w.when.Start = p.triggerRange()
			}
			if reason := p.checkTime(w); reason != nil {
				why = reason
			} else {
				ways = append(ways, w)
			}
		}
		if why != nil {
			untimely = append(untimely, *why)
		}
	}
	if len(ways) == 0 {
		reasons = append(reasons, untimely...)
	}
	if len(reasons) > 0 {
		return nil, reasons
	}
	return ways, nil
}

func (p Planner) checkExecutable(e document.Executable) []document.Reason {
	refuse := func(code document.Code, path, format string, args ...any) []document.Reason {
		return []document.Reason{code.At(path, format, args...)}
	}
	switch {
	case e.Type == "":
		return refuse(document.Incomplete, "executable", "is missing; say what to run, or give a type alone to ask whether it can run here")
	case e.Spec == nil:
		return nil
	}
	if e.Type == document.JupyterNotebook {
		if reasons := p.checkNotebook(e.Spec.Notebook); len(reasons) > 0 {
			return reasons
		}
	}
	switch {
	case e.Spec.OS != "" && e.Spec.OS != "linux":
		return refuse(document.WrongPlatform, "executable.spec.os", "%s is not available; this planner runs linux", fault.Quote(e.Spec.OS))
	case e.Spec.Image == "":
		return refuse(document.Incomplete, "executable.spec.image", "is missing; name the image to run")
	case !p.Catalogue.Images.Allow(e.Spec.Container):
		return refuse(document.ImageNotAllowed, "executable.spec.image", "%s is not allowed here; the allowed images are %v", e.Spec.Reference(), p.Catalogue.Images)
	}
	if p.Account != nil {
		if reason := p.Account.CheckImage(e.Spec.Container); reason != nil {
			return []document.Reason{*reason}
		}
	}
	if err := p.CheckHost(e.Spec.Repo); err != nil {
		return refuse(document.ForbiddenAddress, "executable.spec.repo", "%v", err)
	}
	return nil
}

// checkSections refuses the parts of the model that this planner does not provide.
func checkSections(s document.Sections) (reasons []document.Reason) {
	refuse := func(present bool, code document.Code, path, text string) {
		if present {
			reasons = append(reasons, code.At(path, "%s", text))
		}
	}
	refuse(len(s.Resources.Compute) > 1, document.Unsupported, "resources.compute[1]", "a job runs on one compute resource; send one request for each")
	refuse(len(s.Authentication) > 0, document.NoAuthentication, "authentication", "this planner has no sign-in, so it accepts none of these methods")
	return reasons
}

func (p Planner) checkCallouts(callouts []document.Callout) (reasons []document.Reason) {
	for i, c := range callouts {
		endpoint, err := url.Parse(c.Spec.Endpoint)
		if err == nil {
			err = p.CheckHost(endpoint.Host)
		}
		if err != nil {
			reasons = append(reasons, document.ForbiddenAddress.At(fmt.Sprintf("callouts[%d].spec.endpoint", i), "%v", err))
		}
	}
	return reasons
}

// shapesFor returns the shapes of all pools that meet the need, smallest first. It leaves
// out a shape that is larger than another of its pool and no cheaper: that one is free
// whenever the larger is.
func (p Planner) shapesFor(n need) []way {
	var ways []way
	for i := range p.Catalogue.Pools {
		pool := &p.Catalogue.Pools[i]
		arch := n.archOn(pool)
		shapes := p.serving(n, pool.Fitting(arch, n.least, n.most))
		slices.SortStableFunc(shapes, bySize)
		var kept []catalogue.Shape
		for _, s := range shapes {
			if !slices.ContainsFunc(kept, func(k catalogue.Shape) bool { return k.Size.Within(s.Size) && k.Price <= s.Price }) {
				kept, ways = append(kept, s), append(ways, way{pool: pool, arch: arch, shape: s})
			}
		}
	}
	slices.SortStableFunc(ways, func(a, b way) int { return bySize(a.shape, b.shape) })
	return ways
}

// serving keeps the shapes that have the need's accelerators.
func (p Planner) serving(n need, shapes []catalogue.Shape) []catalogue.Shape {
	return slices.DeleteFunc(shapes, func(s catalogue.Shape) bool { return !p.Catalogue.Serves(s.Device, n.extras) })
}

func bySize(a, b catalogue.Shape) int {
	return cmp.Or(cmp.Compare(a.Size.Cores, b.Size.Cores), cmp.Compare(a.Size.Memory, b.Size.Memory), cmp.Compare(a.Price, b.Price))
}

func (p Planner) whyNoShape(n need) document.Reason {
	if len(p.Catalogue.Pools) == 0 {
		return document.NoPool.At("resources.compute", "this planner has no pool to run jobs on; its /availability says why")
	}
	if archs := p.archs(); n.arch != "" && !slices.Contains(archs, n.arch) {
		return document.WrongPlatform.At("executable.spec.arch", "%s is not available; this planner runs %s", fault.Quote(n.arch), strings.Join(archs, ", "))
	}

	size, ok := p.nearestSize(n)
	switch {
	case !ok:
		return p.whyNoDevice(n)
	case size.Cores < n.least.Cores:
		return document.WrongSize.At(computePath+"mincores", "%s is more than one job can have; the nearest is %s", n.least, size)
	case size.Memory < n.least.Memory:
		return document.WrongSize.At(computePath+"minmemory", "%s is more than one job can have; the nearest is %s", n.least, size)
	case size.Cores > n.most.Cores:
		return document.WrongSize.At(computePath+"maxcores", "the smallest shape that fits has %s, above this maximum", size)
	}
	return document.WrongSize.At(computePath+"maxmemory", "the smallest shape that fits has %s, above this maximum", size)
}

func (p Planner) archs() []string {
	var archs []string
	for _, pool := range p.Catalogue.Pools {
		archs = append(archs, pool.Archs...)
	}
	slices.Sort(archs)
	return slices.Compact(archs)
}

// nearestSize returns the smallest shape that meets the need's minimum, whatever its
// maximum; or, if no shape does, as much of that minimum as one job can have.
func (p Planner) nearestSize(n need) (nearest catalogue.Size, ok bool) {
	n.most = catalogue.Boundless
	if ways := p.shapesFor(n); len(ways) > 0 {
		return ways[0].shape.Size, true
	}
	share := func(s catalogue.Size) float64 { return s.Cores/n.least.Cores + s.Memory/n.least.Memory }
	for i := range p.Catalogue.Pools {
		pool := &p.Catalogue.Pools[i]
		for _, largest := range p.serving(n, pool.Largest(n.archOn(pool))) {
			if size := n.least.AtMost(largest.Size); share(size) > share(nearest) {
				nearest, ok = size, true
			}
		}
	}
	return nearest, ok
}

func (p Planner) checkTime(w way) *document.Reason {
	path := fmt.Sprintf("datetime[%d].", w.when.Entry)
	first := p.firstStart(w)
	switch longest := iso8601.Duration(p.Catalogue.MaxDuration); {
	case w.duration > longest:
		key := "minduration"
		if w.when.MinDuration == 0 && w.when.MaxDuration > 0 {
			key = "maxduration"
		}
		return new(document.TooLong.At(path+key, "%s is longer than the longest job here, %s", w.duration, longest))
	case w.in+w.out > 0 && w.spare() < p.Catalogue.OfferLifetime:
		return new(document.TooLong.At(path+"minduration", "with the time to move its data, the job would pass the longest booking, %s", iso8601.Duration(calendar.MaxSpan)))
	case w.when.Start.IsZero():
		return nil
	case w.when.Start.End.Before(p.Now):
		return new(document.TooSoon.At(path+"start", "%s is in the past; it is now %s", w.when.Start, iso8601.Format(p.thisSecond())))
	case w.when.Start.End.Before(first):
		return new(document.TooSoon.At(path+"start", "%s leaves no time to prepare; the earliest start is %s", w.when.Start, iso8601.Format(first)))
	case first.After(p.horizon()):
		return new(document.PastHorizon.At(path+"start", "%s is too far ahead; this planner books until %s", w.when.Start, iso8601.Format(p.horizon())))
	}
	return nil
}

// booked is the reason for a request whose every way is taken.
func booked(request document.Request, w way) document.Reason {
	when := "at the requested start"
	if len(request.Datetime) <= 1 && w.when.Start.IsZero() {
		when = "as far ahead as this planner books"
	}
	size := w.shape.Size.String()
	if disk := (offer.Terms{Storage: w.storage}).Disk(); disk > 0 {
		size += fmt.Sprintf(" with %.6g GiB of disk", disk)
	}
	return document.NoCapacity.At(computePath+"mincores", "other jobs leave no room for %s for %s %s", size, w.duration, when)
}

// triggerRange is how long a job that names no start waits for its trigger.
func (p Planner) triggerRange() iso8601.Interval {
	return iso8601.Interval{Start: p.thisSecond(), End: p.thisSecond().Add(iso8601.Day)}
}
