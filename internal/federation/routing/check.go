package routing

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

var identPattern = regexp.MustCompile(`^\w[\w-]{7,63}$`)

// IsIdent reports whether another planner's ident is fit for a route, and for a key.
func IsIdent(text string) bool { return identPattern.MatchString(text) }

// skew is how far another planner's clock may be from ours.
const skew = time.Minute

// Check says how an offer breaks its request, if it does.
func Check(r document.Request, o document.Offer, now time.Time) error {
	times := r.Datetime
	if len(times) == 0 {
		times = []document.Datetime{{}}
	}
	switch {
	case !IsIdent(o.Ident), document.WebURL(o.Href) == nil, document.WebURL(o.Job) == nil, len(o.Resources.Compute) != 1, len(o.Datetime) != 1, o.Executable.Spec == nil:
		return errors.New("it is not a whole offer")
	case o.Status != document.OfferOpen, o.Expires.Before(now.Add(-skew)):
		return errors.New("it is not open")
	case o.Cost.Min < 0, o.Cost.Max < o.Cost.Min:
		return errors.New("its price makes no sense")
	case r.Executable.Spec == nil, o.Executable.Type != r.Executable.Type, !sameExecutable(*r.Executable.Spec, *o.Executable.Spec):
		return errors.New("it would run something else")
	case len(o.Triggers) != len(r.Triggers), len(o.Callouts) != len(r.Callouts), slices.ContainsFunc(o.Triggers, func(t document.Trigger) bool { return document.WebURL(t.Spec.Endpoint) == nil }):
		return errors.New("it has other triggers or callouts")
	case o.Datetime[0].Start.End.Before(now.Add(-skew)), o.Datetime[0].Start.End.After(now.AddDate(100, 0, 0)):
		return errors.New("its start makes no sense")
	case !slices.ContainsFunc(times, func(d document.Datetime) bool { return timely(d, o.Datetime[0]) }):
		return errors.New("its start or its duration is not one that was asked for")
	}
	var asked document.Compute
	if len(r.Resources.Compute) > 0 {
		asked = r.Resources.Compute[0]
	}
	return cmp.Or(checkCompute(asked, o.Resources.Compute[0]), checkStorage(r.Resources.Storage, o.Resources.Storage))
}

func sameExecutable(asked, got document.ExecutableSpec) bool {
	return (asked.Image == "" || asked.Reference() == got.Reference()) && cmp.Or(asked.Arch, got.Arch) == got.Arch && asked.Workdir == got.Workdir &&
		slices.Equal(asked.Entrypoint, got.Entrypoint) && slices.Equal(asked.Command, got.Command) && maps.Equal(asked.Environment, got.Environment) &&
		asked.Mode == got.Mode && (asked.Source == got.Source && asked.Requirements == got.Requirements || named(asked.Source, asked.Requirements, got.Source, got.Requirements))
}

// named reports whether any link is a name, which cannot be compared with the URL that a planner found it to stand for.
func named(links ...string) bool {
	return slices.ContainsFunc(links, func(link string) bool {
		return document.IsIdentifier(link) || strings.HasPrefix(strings.ToLower(link), vos.Scheme)
	})
}

func timely(asked, got document.Datetime) bool {
	within := asked.Start.IsZero() || !got.Start.Start.Before(asked.Start.Start) && !got.Start.End.After(asked.Start.End)
	return within && !got.Start.IsZero() && got.MinDuration >= asked.Least() && got.MaxDuration >= got.MinDuration && cmp.Or(asked.MaxDuration, math.MaxInt64) >= got.MaxDuration
}

func between(least, most, gotLeast, gotMost float64) bool {
	return gotLeast > 0 && gotLeast >= least && (most == 0 || max(gotLeast, gotMost) <= most)
}

func checkCompute(asked, got document.Compute) error {
	a, g := asked.Spec, got.Spec
	if !between(a.MinCores, a.MaxCores, g.MinCores, g.MaxCores) || !between(a.MinMemory, a.MaxMemory, g.MinMemory, g.MaxMemory) {
		return errors.New("its cores or its memory are out of bounds")
	}
	for _, extra := range a.Extras {
		want := extra.Spec
		if !slices.ContainsFunc(g.Extras, func(e document.Extra) bool { // its operator may let one chip stand for another
			has := e.Spec
			return e.Type.Family() == extra.Type.Family() && max(has.Count, 1) >= want.Count && has.MinMemory >= want.MinMemory && has.MinShaders >= want.MinShaders &&
				has.LogicCells >= want.LogicCells && has.DSPSlices >= want.DSPSlices && has.Image == want.Image
		}) {
			return errors.New("it lacks an accelerator")
		}
	}
	for _, v := range asked.Volumes {
		if !slices.Contains(got.Volumes, v) {
			return fmt.Errorf("it lacks the volume at %s", v.Path)
		}
	}
	return nil
}

func checkStorage(asked, got []document.Storage) error {
	for _, s := range asked {
		if !slices.ContainsFunc(got, func(g document.Storage) bool {
			sized := s.Spec.MinSize <= g.Spec.MinSize || !s.Blank() // an input gets the size that it was found to have
			placed := s.Placeless() || s.Own() || g.Where() == s.Where() && slices.Equal(g.Spec.Files, s.Spec.Files) || g.Spec.Endpoint == s.Spec.Endpoint && strings.HasPrefix(s.Spec.Path, "/"+document.Home)
			placed = placed || named(s.Spec.Endpoint, s.Spec.Path) || slices.ContainsFunc(s.Spec.Files, func(f document.WebFile) bool { return named(f.URL) })
			return g.Name == s.Name && g.Type == s.Type && sized && placed && g.Spec.Lifecycle == s.Spec.Lifecycle && g.Spec.MinLifetime >= s.Spec.MinLifetime
		}) {
			return fmt.Errorf("its storage %s is not what was asked for", s.Name)
		}
	}
	return nil
}
