package federation

import (
	"net/url"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// maxHops is how many times a request may be passed on from one planner to the next.
// It limits the work that one request can cause among planners that all list each other.
const maxHops = 5

// sharedAccountReason tells the user why an upstream is not used when reachesSharedFiles is true.
// In the text, "its VOSpace" is the upstream's VOSpace.
const sharedAccountReason = "the request names its VOSpace, where you have no area of your own"

// selection says which upstreams are asked about a request.
type selection struct {
	// near has the upstreams that hold some of the request's data, and far has the upstreams that hold none of the data.
	near, far []upstream
	// skipped has an answer for each upstream that might run the request but cannot be asked. The answer says why.
	skipped []routing.Answer
}

func (f *fanOut) selectUpstreams(upstreams []upstream, failures failureMap) selection {
	var selected selection
	for _, candidate := range upstreams {
		if !f.isEligible(candidate) {
			continue
		}

		reason := f.reasonToSkip(candidate, failures[candidate.Name])
		switch {
		case reason != "":
			selected.skipped = append(selected.skipped, routing.Answer{From: candidate.Name, Failure: reason})
		case candidate.Datasets.CountNear(f.request) > 0:
			selected.near = append(selected.near, candidate)
		default:
			selected.far = append(selected.far, candidate)
		}
	}
	return selected
}

// isEligible reports whether the user may use an upstream, and whether that upstream might run the request.
// The response does not mention an upstream that is not eligible.
func (f *fanOut) isEligible(candidate upstream) bool {
	// Pools has the names of upstreams as well as of pools. If it is nil, the user may use them all.
	isAllowed := f.caller.Pools == nil || slices.Contains(f.caller.Pools, candidate.Name)
	if !isAllowed {
		return false
	}
	// If we make the tokens for this upstream, the operator's settings must give the user an account there.
	needsAccount := candidate.Credentials == routing.Mint
	if needsAccount && candidate.Subject(f.caller.Identity) == "" {
		return false
	}
	if len(f.via) >= maxHops {
		return false
	}

	// Only the planner that the user called asks discovered upstreams.
	// Otherwise each planner in a registry would ask all the others again.
	if len(f.via) > 0 && candidate.isDiscovered() {
		return false
	}
	return candidate.CouldRun(f.request)
}

// reasonToSkip says why an upstream cannot be asked about the request. It returns "" if the upstream can be asked.
// The user sees the text after the upstream's name, so "it" in these texts is the upstream.
func (f *fanOut) reasonToSkip(candidate upstream, lastFailure failure) string {
	switch {
	case candidate.unavailable != "":
		return candidate.unavailable
	case usesLocalFiles(f.request):
		return "not asked, because it cannot reach your files in this planner's VOSpace"
	case request.HasSecrets(f.request) && !candidate.Secrets:
		// Our operator has not allowed this upstream to receive logins, storage keys or the headers of callouts.
		return "not asked, because the request has secrets, and the operator lets it have none"
	case f.reachesSharedFiles(candidate, candidate.address):
		return "not asked, because " + sharedAccountReason
	case lastFailure.Error != "":
		return "left out, because " + lastFailure.Error + "; it is tried again from " + iso8601.Format(lastFailure.NextProbe)
	}
	return ""
}

// usesLocalFiles reports whether a request names files in this planner's VOSpace.
func usesLocalFiles(asked document.Request) bool {
	notebook := asked.Notebook()
	if strings.HasPrefix(notebook.Source, vos.Scheme) || strings.HasPrefix(notebook.Requirements, vos.Scheme) {
		return true
	}
	return slices.ContainsFunc(asked.Resources.Storage, func(storage document.Storage) bool {
		return storage.InLocalVOSpace() && !storage.PlannerChoosesLocation()
	})
}

// reachesSharedFiles reports whether the job could reach other users' files. That happens if several of our users share
// one account on the upstream, and the request names that upstream's VOSpace without credentials of its own.
// upstreamURL is any URL on the upstream's host.
func (f *fanOut) reachesSharedFiles(candidate upstream, upstreamURL string) bool {
	if !candidate.SharesAccount(f.caller.Identity) {
		return false
	}

	notebook := f.request.Notebook()
	links := []string{notebook.Source, notebook.Requirements}
	for _, storage := range f.request.Resources.Storage {
		hasOwnCredentials := storage.Spec.Keys != (document.StorageKeys{})
		if !hasOwnCredentials {
			links = append(links, storage.Spec.Endpoint)
		}
	}
	return slices.ContainsFunc(links, func(link string) bool {
		return strings.Contains(link, document.VOSpaceRoot) && haveSameHost(link, upstreamURL)
	})
}

// haveSameHost reports whether two URLs have the same host and port. It returns false if either cannot be parsed.
func haveSameHost(first, second string) bool {
	firstURL, err := url.Parse(first)
	if err != nil {
		return false
	}
	secondURL, err := url.Parse(second)
	if err != nil {
		return false
	}
	return strings.EqualFold(firstURL.Host, secondURL.Host)
}
