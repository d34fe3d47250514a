package planner

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable/kinds"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

// candidate is one way to run a request: on one shape of one pool, in one of the requested ranges, for one duration.
type candidate struct {
	pool     *catalogue.Pool
	arch     string
	shape    catalogue.Shape
	when     document.Datetime
	duration iso8601.Duration
	// awaitsTrigger is true if the job starts only when a trigger is called. The call may come at any time in the start range.
	awaitsTrigger bool
	storage       storagePlan
}

// feasibleCandidates returns the ways in which the request could run if the calendars were empty.
// If there is no way, it returns all the reasons that it can find.
func (p Planner) feasibleCandidates(request document.Request) ([]candidate, []document.Reason) {
	storage := p.planStorage(request.Resources, minimumSizes)
	reasons := slices.Concat(
		p.checkExecutable(request.Executable),
		checkSupported(request.Sections),
		p.checkCallouts(request.Callouts),
		p.Survey.Reasons,
		p.checkStorage(request.Resources, storage),
	)

	needs := requirementsOf(request)
	candidates := p.candidateShapes(needs)
	if len(candidates) == 0 {
		return nil, append(reasons, p.whyNoShape(needs))
	}

	largestDisk := slices.MaxFunc(candidates, byDiskCapacity).pool.Disk
	candidates = withStorage(candidates, storage)
	if len(candidates) == 0 {
		return nil, append(reasons, whyNoDisk(storage, largestDisk))
	}

	candidates, timeReasons := p.withTimes(candidates, needs.times, request.HasStartTrigger())
	if len(candidates) == 0 {
		return nil, append(reasons, timeReasons...)
	}

	if len(reasons) > 0 {
		return nil, reasons
	}
	return candidates, nil
}

func byDiskCapacity(a, b candidate) int {
	return cmp.Compare(a.pool.Disk.Capacity, b.pool.Disk.Capacity)
}

// withStorage gives the storage to each candidate, and drops the candidates whose pool has too little disk.
func withStorage(candidates []candidate, storage storagePlan) []candidate {
	for i := range candidates {
		candidates[i].storage = storage
	}
	sizes := storage.sizes()
	return slices.DeleteFunc(candidates, func(candidate candidate) bool { return !candidate.pool.Disk.Fits(sizes) })
}

// withTimes pairs each candidate with each choice of time, and returns the pairs that are possible.
// It also returns one reason for each choice of time that some candidate cannot meet.
func (p Planner) withTimes(candidates []candidate, times []document.Datetime, awaitsTrigger bool) ([]candidate, []document.Reason) {
	var possible []candidate
	var reasons []document.Reason
	for _, when := range times {
		if awaitsTrigger && when.Start.IsZero() {
			when.Start = p.defaultTriggerRange()
		}

		var lastReason *document.Reason
		for _, candidate := range candidates {
			candidate.when = when
			candidate.duration = when.ShortestDuration()
			candidate.awaitsTrigger = awaitsTrigger
			if reason := p.checkTime(candidate); reason != nil {
				lastReason = reason
				continue
			}
			possible = append(possible, candidate)
		}
		if lastReason != nil {
			reasons = append(reasons, *lastReason)
		}
	}
	return possible, reasons
}

// defaultTriggerRange is the start range of a job that waits for a trigger and names no start: the next 24 hours.
func (p Planner) defaultTriggerRange() iso8601.Interval {
	return iso8601.Interval{Start: p.thisSecond(), End: p.thisSecond().Add(iso8601.Day)}
}

// checkExecutable returns the reasons why the executable cannot run here, on any pool.
func (p Planner) checkExecutable(executable document.Executable) []document.Reason {
	if executable.Type == "" {
		return []document.Reason{document.Incomplete.ReasonAt("executable",
			"is missing; say what to run, or give a type alone to ask whether it can run here")}
	}
	// A request with a type and no spec only asks whether that type can run here.
	if executable.Spec == nil {
		return nil
	}

	if reasons := kinds.Of(executable).Check(*executable.Spec, p.Catalogue); len(reasons) > 0 {
		return reasons
	}
	if reason := p.checkImage(executable.Spec.Container); reason != nil {
		return []document.Reason{*reason}
	}
	return nil
}

// checkImage returns the first reason why the container's image cannot run here, or nil.
func (p Planner) checkImage(container document.Container) *document.Reason {
	switch {
	case container.OS != "" && container.OS != offer.OS:
		return new(document.WrongPlatform.ReasonAt("executable.spec.os",
			"%s is not available; this planner runs %s", fault.Quote(container.OS), offer.OS))
	case container.Image == "":
		return new(document.Incomplete.ReasonAt("executable.spec.image", "is missing; name the image to run"))
	case !p.Catalogue.Images.Allow(container):
		return new(document.ImageNotAllowed.ReasonAt("executable.spec.image",
			"%s is not allowed here; the allowed images are %v", container.Reference(), p.Catalogue.Images))
	}

	if p.Account != nil {
		if reason := p.Account.CheckImage(container); reason != nil {
			return reason
		}
	}
	if err := p.CheckHost(container.Repo); err != nil {
		return new(document.ForbiddenAddress.ReasonAt("executable.spec.repo", "%v", err))
	}
	return nil
}

// checkSupported refuses the parts of the data model that this planner does not provide.
func checkSupported(sections document.Sections) []document.Reason {
	var reasons []document.Reason
	if len(sections.Resources.Compute) > document.MaxCompute {
		reasons = append(reasons, document.Unsupported.ReasonAt("resources.compute[1]",
			"a job runs on one compute resource; send one request for each"))
	}

	// A planner with sign-in removes the identities from a request before planning. So if any are left, there is no sign-in.
	if len(sections.Authentication) > 0 {
		reasons = append(reasons, document.NoAuthentication.ReasonAt("authentication",
			"this planner has no sign-in, so it accepts none of these methods"))
	}
	return reasons
}

// checkCallouts refuses each callout whose endpoint the planner may not connect to.
func (p Planner) checkCallouts(callouts []document.Callout) []document.Reason {
	var reasons []document.Reason
	for i, callout := range callouts {
		if err := p.checkEndpoint(callout.Spec.Endpoint); err != nil {
			path := fmt.Sprintf("callouts[%d].spec.endpoint", i)
			reasons = append(reasons, document.ForbiddenAddress.ReasonAt(path, "%v", err))
		}
	}
	return reasons
}

func (p Planner) checkEndpoint(endpoint string) error {
	parsed, err := url.Parse(endpoint)
	if err != nil {
		return err
	}
	return p.CheckHost(parsed.Host)
}

// checkTime returns the reason why the candidate's duration or start range is impossible, or nil.
func (p Planner) checkTime(candidate candidate) *document.Reason {
	if reason := p.checkDuration(candidate); reason != nil {
		return reason
	}
	return p.checkStart(candidate)
}

func (p Planner) checkDuration(candidate candidate) *document.Reason {
	maxDuration := iso8601.Duration(p.Catalogue.MaxDuration)
	if candidate.duration > maxDuration {
		key := "minduration"
		if candidate.when.MinDuration == 0 && candidate.when.MaxDuration > 0 {
			key = "maxduration"
		}
		return new(document.TooLong.ReasonAt(candidate.datetimePath(key),
			"%s is longer than the longest job here, %s", candidate.duration, maxDuration))
	}

	if p.stagingTakesTooLong(candidate) {
		return new(document.TooLong.ReasonAt(candidate.datetimePath("minduration"),
			"with the time to move its data, the job would pass the longest booking, %s", iso8601.Duration(calendar.MaxSpan)))
	}
	return nil
}

// stagingTakesTooLong reports whether the time to move the candidate's data makes its booking longer than a calendar allows.
// The booking must also have room for a start range as wide as the offer's lifetime. termsWithRange says why.
func (p Planner) stagingTakesTooLong(candidate candidate) bool {
	return candidate.storage.movesData() && candidate.maxRangeWidth() < p.Catalogue.OfferLifetime
}

func (p Planner) checkStart(candidate candidate) *document.Reason {
	requested := candidate.when.Start
	if requested.IsZero() {
		return nil
	}

	first := p.firstStart(candidate)
	switch {
	case requested.End.Before(p.Now):
		return new(document.TooSoon.ReasonAt(candidate.datetimePath("start"),
			"%s is in the past; it is now %s", requested, iso8601.Format(p.thisSecond())))
	case requested.End.Before(first):
		return new(document.TooSoon.ReasonAt(candidate.datetimePath("start"),
			"%s leaves no time to prepare; the earliest start is %s", requested, iso8601.Format(first)))
	case first.After(p.horizon()):
		return new(document.PastHorizon.ReasonAt(candidate.datetimePath("start"),
			"%s is too far ahead; this planner books until %s", requested, iso8601.Format(p.horizon())))
	}
	return nil
}

// datetimePath returns where the request has a key of the candidate's choice of time, such as datetime[0].start.
func (c candidate) datetimePath(key string) string {
	return fmt.Sprintf("datetime[%d].%s", c.when.Entry, key)
}
