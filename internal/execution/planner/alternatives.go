package planner

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/execution/executable/kinds"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// maxHalvings limits how often a size or a duration is halved. With less than a sixteenth, the job would be a different job.
	maxHalvings = 4
	// maxStorageHalvings limits how often the space for a job's output is halved.
	maxStorageHalvings = 7
)

// alternatives returns requests that are similar to a refused request. Each of them has been planned, and got YES.
func (p Planner) alternatives(request document.Request) []document.Alternative {
	// First change whatever this planner could never provide. Each step does nothing unless it is needed.
	feasible := withoutUnsupported(revision{Request: request})
	feasible = p.withRunnableSpec(feasible)
	feasible = p.withAvailableArch(feasible)
	feasible = p.withAvailableDevice(feasible)
	feasible = p.withAvailableSize(feasible)
	feasible = p.withAllowedDuration(feasible)
	feasible = p.withAllowedLifetimes(feasible)
	feasible = p.withStorageThatFits(feasible)

	// If that is not enough, the start may be impossible, or other jobs may be in the way.
	// Then try three separate changes: another time, a smaller size and a shorter duration.
	revisions := []revision{feasible}
	if !p.hasSlot(feasible) {
		revisions = []revision{p.atAnotherTime(feasible)}
		if smaller, ok := p.smallerAtSameTime(feasible); ok {
			revisions = append(revisions, smaller)
		}
		if shorter, ok := p.shorterAtSameTime(feasible); ok {
			revisions = append(revisions, shorter)
		}
	}

	var alternatives []document.Alternative
	for _, revised := range revisions {
		if p.hasSlot(revised) {
			alternatives = append(alternatives, revised.asAlternative())
		}
	}
	return alternatives
}

func (p Planner) hasSlot(revised revision) bool {
	_, reasons := p.findSlots(revised.Request)
	return len(reasons) == 0
}

// revision is a changed copy of a request, with notes that tell the user what was changed.
// Its methods return a new revision, and never change what the original request points to.
type revision struct {
	document.Request
	notes []string
}

func (r revision) withNote(format string, args ...any) revision {
	r.notes = append(slices.Clip(r.notes), fmt.Sprintf(format, args...))
	return r
}

func (r revision) withSpec(spec document.ExecutableSpec) revision {
	r.Executable.Spec = &spec
	return r
}

// withMinSize asks for at least size. It removes the maximums, which could be in the way.
func (r revision) withMinSize(size catalogue.Size) revision {
	compute := r.Resources.MainCompute()
	compute.Spec.MinCores = size.Cores
	compute.Spec.MinMemory = size.Memory
	compute.Spec.MaxCores = 0
	compute.Spec.MaxMemory = 0
	r.Resources = r.Resources.WithMainCompute(compute)
	return r
}

func (r revision) withAccelerators(accelerators []document.Extra) revision {
	compute := r.Resources.MainCompute()
	compute.Spec.Extras = accelerators
	r.Resources = r.Resources.WithMainCompute(compute)
	return r
}

// withMinDuration asks for at least duration in every choice of time. It removes the maximums.
func (r revision) withMinDuration(duration iso8601.Duration) revision {
	r.Datetime = slices.Clone(requirementsOf(r.Request).times)
	for i := range r.Datetime {
		r.Datetime[i].MinDuration = duration
		r.Datetime[i].MaxDuration = 0
	}
	return r
}

// withTime replaces all of the request's choices of time by one choice.
func (r revision) withTime(when document.Datetime) revision {
	r.Datetime = []document.Datetime{when}
	return r
}

// asAlternative returns the revision as a reply shows it.
// A reply shows no secrets, so notes remind the user to put the secrets back.
func (r revision) asAlternative() document.Alternative {
	if r.Login() != nil {
		r = r.withNote("put the image's login back in, since no reply shows it")
	}
	if r.CalloutSecrets() != nil {
		r = r.withNote("put the callouts' headers and secrets back in, since no reply shows them")
	}
	if r.Resources.StorageKeys() != nil {
		r = r.withNote("put the storage's credentials back in, since no reply shows them")
	}
	return document.Alternative{Text: strings.Join(r.notes, "; "), Request: r.Request}
}

// withoutUnsupported removes the parts that checkSupported refuses.
func withoutUnsupported(revised revision) revision {
	var removed []string
	if len(revised.Resources.Compute) > document.MaxCompute {
		removed = append(removed, "the further compute resources")
	}
	if len(revised.Authentication) > 0 {
		removed = append(removed, "authentication")
	}
	if len(removed) == 0 {
		return revised
	}

	revised.Resources.Compute = []document.Compute{revised.Resources.MainCompute()}
	revised.Authentication = nil
	return revised.withNote("without %s", strings.Join(removed, ", "))
}

// withRunnableSpec lets the kind of executable change a spec that the kind would refuse.
func (p Planner) withRunnableSpec(revised revision) revision {
	if revised.Executable.Spec == nil {
		return revised
	}

	spec, change := kinds.Of(revised.Executable).Alternative(*revised.Executable.Spec, p.Catalogue)
	if change == "" {
		return revised
	}
	return revised.withSpec(spec).withNote("%s", change)
}

// withAvailableArch replaces an architecture that no pool has.
func (p Planner) withAvailableArch(revised revision) revision {
	requested := requirementsOf(revised.Request).arch
	available := p.architectures()
	if requested == "" || len(available) == 0 || slices.Contains(available, requested) {
		return revised
	}

	spec := *revised.Executable.Spec
	spec.Arch = available[0]
	return revised.withSpec(spec).withNote("on %s, if the image is built for it", spec.Arch)
}

// withAvailableSize replaces a size that no shape has by the nearest size.
func (p Planner) withAvailableSize(revised revision) revision {
	needs := requirementsOf(revised.Request)
	if len(p.candidateShapes(needs)) > 0 {
		return revised
	}

	size, ok := p.nearestSize(needs)
	if !ok {
		return revised
	}
	return revised.withMinSize(size).withNote("with %s", size)
}

// withAllowedDuration shortens the job to the planner's limit, if every choice of time is longer than that.
func (p Planner) withAllowedDuration(revised revision) revision {
	limit := iso8601.Duration(p.Catalogue.MaxDuration)
	for _, when := range requirementsOf(revised.Request).times {
		if when.ShortestDuration() <= limit {
			return revised
		}
	}
	return revised.withMinDuration(limit).withNote("for %s", limit)
}

// withAllowedLifetimes shortens the lifetime of each storage resource to the planner's limit.
func (p Planner) withAllowedLifetimes(revised revision) revision {
	limit := iso8601.Duration(p.Catalogue.MaxLifetime)
	revised.Resources.Storage = slices.Clone(revised.Resources.Storage)
	for i := range revised.Resources.Storage {
		storage := &revised.Resources.Storage[i]
		if storage.Spec.MinLifetime > limit {
			storage.Spec.MinLifetime = limit
			revised = revised.withNote("keeping %s for %s", storage.Name, limit)
		}
	}
	return revised
}

// withStorageThatFits halves the space for the job's output until the storage fits some pool and the user's VOSpace quota.
func (p Planner) withStorageThatFits(revised revision) revision {
	if p.storageFits(revised.Resources) {
		return revised
	}

	planned := p.planStorage(revised.Resources, minimumSizes).resources
	for halvings := 1; halvings <= maxStorageHalvings; halvings++ {
		smaller := withHalvedStorage(revised, planned, halvings)
		if p.storageFits(smaller.Resources) {
			return smaller
		}
	}
	return revised
}

func (p Planner) storageFits(resources document.Resources) bool {
	plan := p.planStorage(resources, minimumSizes)
	if !p.fitsVOSpaceQuota(resources, plan) {
		return false
	}
	sizes := plan.sizes()
	return slices.ContainsFunc(p.Catalogue.Pools, func(pool catalogue.Pool) bool { return pool.Disk.Fits(sizes) })
}

// withHalvedStorage halves each resource's space for output, the given number of times. planned has the sizes to start from.
// It skips hidden storage, which a kind of executable adds for its own files, and which the user cannot change.
func withHalvedStorage(revised revision, planned []offer.Storage, halvings int) revision {
	revised.Resources.Storage = slices.Clone(revised.Resources.Storage)
	for i := range revised.Resources.Storage {
		storage := &revised.Resources.Storage[i]
		if planned[i].OutputGiB == 0 || executable.IsHidden(storage.Name) {
			continue
		}
		storage.Spec.MinSize = halve(planned[i].OutputGiB, halvings)
		revised = revised.withNote("with %.6g GiB for %s", storage.Spec.MinSize, storage.Name)
	}
	return revised
}

// halve divides a value by two, the given number of times.
func halve(value float64, times int) float64 { return value / float64(int(1)<<times) }

// atAnotherTime moves the job to the first free start, searching from the beginning of the requested range.
// If there is no such range, or it is past or beyond the horizon, or no start is free, the revision asks for "as soon as possible".
func (p Planner) atAnotherTime(revised revision) revision {
	needs := requirementsOf(revised.Request)
	// Of the request's choices of time, move the shortest, which is the easiest to find room for.
	when := slices.MinFunc(needs.times, func(a, b document.Datetime) int { return cmp.Compare(a.ShortestDuration(), b.ShortestDuration()) })
	if revised.HasStartTrigger() && when.Start.IsZero() {
		when.Start = p.defaultTriggerRange()
	}

	free, ok := p.nextFreeStart(revised, when)
	if !ok {
		when.Start = iso8601.Interval{}
		return revised.withTime(when).withNote("as soon as possible")
	}

	// The new range is as wide as the requested one, and at least an hour wide.
	width := max(when.Start.End.Sub(when.Start.Start), time.Hour)
	when.Start = iso8601.Interval{Start: free, End: free.Add(width)}
	return revised.withTime(when).withNote("from %s, when %s are free", iso8601.Format(free), needs.minSize)
}

// nextFreeStart returns the first start with room for the job. It searches from the beginning of when.Start up to the horizon.
func (p Planner) nextFreeStart(revised revision, when document.Datetime) (time.Time, bool) {
	isBookable := when.Start.End.After(p.Now) && when.Start.Start.Before(p.horizon())
	if !isBookable {
		return time.Time{}, false
	}

	when.Start.End = p.horizon()
	slots, _ := p.findSlots(revised.withTime(when).Request)
	if len(slots) == 0 {
		return time.Time{}, false
	}
	first := slices.MinFunc(slots, byStart)
	return later(first.Start.Start, p.firstStart(first.candidate)), true
}

// smallerAtSameTime halves the cores, the memory or both, until the job has room at the requested time.
func (p Planner) smallerAtSameTime(revised revision) (revision, bool) {
	requested := requirementsOf(revised.Request).minSize
	for halvings := 1; halvings <= maxHalvings; halvings++ {
		both := catalogue.Size{Cores: halve(requested.Cores, halvings), Memory: halve(requested.Memory, halvings)}
		both = both.AtLeast(catalogue.Smallest)
		fewerCores := catalogue.Size{Cores: both.Cores, Memory: requested.Memory}
		lessMemory := catalogue.Size{Cores: requested.Cores, Memory: both.Memory}

		for _, size := range []catalogue.Size{fewerCores, lessMemory, both} {
			smaller := revised.withMinSize(size)
			if p.hasSlot(smaller) {
				return smaller.withNote("with %s, at the requested time", size), true
			}
		}
	}
	return revision{}, false
}

// shorterAtSameTime halves the duration, in whole minutes, until the job has room at the requested time.
// It starts from the duration of the request's first choice of time.
func (p Planner) shorterAtSameTime(revised revision) (revision, bool) {
	requested := requirementsOf(revised.Request).times[0].ShortestDuration().Std()
	for halvings := 1; halvings <= maxHalvings; halvings++ {
		duration := iso8601.Duration((requested >> halvings).Truncate(time.Minute))
		if duration == 0 {
			break
		}

		shorter := revised.withMinDuration(duration)
		if p.hasSlot(shorter) {
			return shorter.withNote("for %s, at the requested time", duration), true
		}
	}
	return revision{}, false
}
