package planner

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// draft is a request on its way to being an alternative, with the changes made to it in words.
type draft struct {
	document.Request
	changes []string
}

func (d draft) noting(format string, args ...any) draft {
	d.changes = append(slices.Clip(d.changes), fmt.Sprintf(format, args...))
	return d
}

// alternatives returns requests near to a refused one. Each has been planned, and got YES.
func (p Planner) alternatives(request document.Request) []document.Alternative {
	base := draft{Request: request}
	for _, relax := range []func(draft) draft{withoutUnsupported, p.inBatch, p.onOurArch, p.onOurDevice, p.onNearestShape, p.withinLongest, p.withinStorageLimits} {
		base = relax(base)
	}
	drafts := []draft{base}
	if !p.possible(base) {
		drafts = slices.Concat(p.atAnotherTime(base), p.smaller(base), p.shorter(base))
	}
	var alternatives []document.Alternative
	for _, d := range drafts {
		if d.Login() != nil {
			d = d.noting("put the image's login back in, since no reply shows it")
		}
		if d.CalloutSecrets() != nil {
			d = d.noting("put the callouts' headers and secrets back in, since no reply shows them")
		}
		if d.Resources.StorageKeys() != nil {
			d = d.noting("put the storage's credentials back in, since no reply shows them")
		}
		if p.possible(d) {
			alternatives = append(alternatives, document.Alternative{Text: strings.Join(d.changes, "; "), Request: d.Request})
		}
	}
	return alternatives
}

func (p Planner) possible(d draft) bool {
	_, reasons := p.find(d.Request)
	return len(reasons) == 0
}

func withoutUnsupported(d draft) draft {
	var dropped []string
	drop := func(present bool, what string) {
		if present {
			dropped = append(dropped, what)
		}
	}
	compute := computeOf(d.Request)
	drop(len(d.Resources.Compute) > 1, "the further compute resources")
	drop(len(d.Authentication) > 0, "authentication")
	if len(dropped) == 0 {
		return d
	}
	d.Resources.Compute, d.Authentication = []document.Compute{compute}, nil
	return d.noting("without %s", strings.Join(dropped, ", "))
}

func (p Planner) onOurArch(d draft) draft {
	arch, archs := needOf(d.Request).arch, p.archs()
	if arch == "" || len(archs) == 0 || slices.Contains(archs, arch) {
		return d
	}
	spec := *d.Executable.Spec
	spec.Arch = archs[0]
	d.Executable.Spec = &spec
	return d.noting("on %s, if the image is built for it", spec.Arch)
}

func (p Planner) onNearestShape(d draft) draft {
	n := needOf(d.Request)
	if len(p.shapesFor(n)) > 0 {
		return d
	}
	if size, ok := p.nearestSize(n); ok {
		return resized(d, size).noting("with %s", size)
	}
	return d
}

// resized asks for at least size, with no maximum that could be in the way.
func resized(d draft, size catalogue.Size) draft {
	compute := computeOf(d.Request)
	compute.Spec.MinCores, compute.Spec.MinMemory = size.Cores, size.Memory
	compute.Spec.MaxCores, compute.Spec.MaxMemory = 0, 0
	d.Resources.Compute = []document.Compute{compute}
	return d
}

func (p Planner) withinLongest(d draft) draft {
	longest := iso8601.Duration(p.Catalogue.MaxDuration)
	if slices.ContainsFunc(needOf(d.Request).times, func(when document.Datetime) bool { return when.Least() <= longest }) {
		return d
	}
	return lasting(d, longest).noting("for %s", longest)
}

func lasting(d draft, duration iso8601.Duration) draft {
	d.Datetime = slices.Clone(needOf(d.Request).times)
	for i := range d.Datetime {
		d.Datetime[i].MinDuration, d.Datetime[i].MaxDuration = duration, 0
	}
	return d
}

// atAnotherTime moves the job to the first free start after the one that it asked
// for; or, if that is past or out of reach, to as soon as possible.
func (p Planner) atAnotherTime(d draft) []draft {
	n := needOf(d.Request)
	when := slices.MinFunc(n.times, func(a, b document.Datetime) int { return cmp.Compare(a.Least(), b.Least()) })
	if d.HasStartTrigger() && when.Start.IsZero() {
		when.Start = p.triggerRange()
	}
	if when.Start.End.After(p.Now) && when.Start.Start.Before(p.horizon()) {
		width := max(when.Start.End.Sub(when.Start.Start), time.Hour)
		when.Start.End = p.horizon()
		d.Datetime = []document.Datetime{when}
		if slots, _ := p.find(d.Request); len(slots) > 0 {
			first := slices.MinFunc(slots, byStart)
			free := later(first.Start.Start, p.firstStart(first.way))
			d.Datetime[0].Start = iso8601.Interval{Start: free, End: free.Add(width)}
			return []draft{d.noting("from %s, when %s are free", iso8601.Format(free), n.least)}
		}
	}
	when.Start = iso8601.Interval{}
	d.Datetime = []document.Datetime{when}
	return []draft{d.noting("as soon as possible")}
}

// tries bounds the halving of a size or a duration. Below a sixteenth it is another job.
const tries = 4

// smaller keeps the time, and halves the cores, the memory or both until there is room.
func (p Planner) smaller(d draft) []draft {
	asked := needOf(d.Request).least
	for i := 1; i <= tries; i++ {
		part := catalogue.Size{Cores: asked.Cores / float64(int(1)<<i), Memory: asked.Memory / float64(int(1)<<i)}.AtLeast(catalogue.Smallest)
		for _, size := range []catalogue.Size{{Cores: part.Cores, Memory: asked.Memory}, {Cores: asked.Cores, Memory: part.Memory}, part} {
			if try := resized(d, size); p.possible(try) {
				return []draft{try.noting("with %s, at the requested time", size)}
			}
		}
	}
	return nil
}

// shorter keeps the size and the start, and halves the duration until there is room.
func (p Planner) shorter(d draft) []draft {
	asked := needOf(d.Request).times[0].Least()
	for i := 1; i <= tries; i++ {
		duration := iso8601.Duration((asked.Std() >> i).Truncate(time.Minute))
		if try := lasting(d, duration); duration > 0 && p.possible(try) {
			return []draft{try.noting("for %s, at the requested time", duration)}
		}
	}
	return nil
}
