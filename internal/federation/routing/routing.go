// Package routing holds the rules of a federation of planners: which upstreams are asked about a request,
// which of their offers really give what was requested, and in what order the offers are shown.
package routing

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Settings are the operator's settings for the federation.
type Settings struct {
	Upstreams []Upstream
	// Discover lists prefixes of registry identifiers, such as "ivo://example.org/", in lower case.
	// Each planner in the registry whose identifier has such a prefix is an upstream too.
	Discover []string
	// Deadline is how long the upstreams get to answer a request.
	Deadline time.Duration
	// Issuer names this planner in the tokens that it makes.
	Issuer string
	// Datasets lists the data that is near to this planner's own pools.
	Datasets Datasets
}

// HasUpstreams reports whether the planner may have upstreams, either listed or discovered.
func (s Settings) HasUpstreams() bool { return len(s.Upstreams) > 0 || len(s.Discover) > 0 }

// Credentials says how an upstream learns who the user is.
type Credentials string

const (
	// None means that the upstream does not learn who the user is.
	None Credentials = "none"
	// Forward means that the upstream gets the credentials that the user showed to this planner.
	Forward Credentials = "forward"
	// Mint means that the upstream gets a short-lived token that this planner makes.
	Mint Credentials = "token"
)

// Upstream is another planner, to which this one passes requests.
type Upstream struct {
	Name string
	// URL is the upstream's URL, or its identifier in the registry.
	URL string
	// Expose is true if users get the upstream's own URLs. Otherwise this planner relays all their calls.
	Expose      bool
	Credentials Credentials
	// Audience goes into the tokens that this planner makes for the upstream. It is their claim "aud", which says whom a token is for.
	Audience string
	// Users maps the name of a user here, as Identity.User gives it, or Anyone, to that user's name on the upstream.
	// The second name is the subject of the tokens that this planner makes. If Users is nil, users keep their names.
	Users map[string]string
	// Secrets is true if the upstream may be sent a request that has a login for its image, storage keys or headers for callouts.
	// The user's own credentials are a separate matter, which Credentials decides.
	Secrets bool

	// Types lists the types of executable that the upstream runs. It is nil if they are not known.
	Types []document.Type
	// Accelerators lists the types of accelerator that the upstream has. It is nil if they are not known.
	Accelerators []document.Type
	// Burst is true if the upstream is only asked about requests that need an accelerator.
	Burst bool
	// Datasets lists the data that is near to the upstream.
	Datasets Datasets
}

// Anyone is the key in Upstream.Users for all users who have no entry of their own.
const Anyone = "*"

// Subject returns the user's name on the upstream, which is the subject of the tokens that this planner makes for the user.
// It is empty if the user may not use the upstream.
func (u Upstream) Subject(user identity.Identity) string {
	if u.Users == nil {
		return user.User()
	}
	return cmp.Or(u.Users[user.User()], u.Users[Anyone])
}

// SharesAccount reports whether the user shares one account on the upstream with other users of this planner.
func (u Upstream) SharesAccount(user identity.Identity) bool {
	if !user.SignedIn() {
		return false
	}
	if u.Credentials != Mint {
		return u.Credentials == None // With no credentials, all users look the same to the upstream.
	}

	subject := u.Subject(user)
	for otherUser, otherSubject := range u.Users {
		if otherUser != user.User() && otherSubject == subject {
			return true
		}
	}
	return false
}

// CouldRun reports whether the upstream could run a request, as far as is known without asking it.
func (u Upstream) CouldRun(request document.Request) bool {
	if u.Types != nil && !slices.Contains(u.Types, request.Executable.Type) {
		return false
	}

	needsAccelerator := false
	for _, compute := range request.Resources.Compute {
		for _, extra := range compute.Spec.Extras {
			if !u.mayHaveAccelerator(extra.Type) {
				return false
			}
			needsAccelerator = true
		}
	}
	return needsAccelerator || !u.Burst
}

// mayHaveAccelerator reports whether the upstream has a type of accelerator. It is true if the upstream's types are not known.
// A generic GPU or FPGA matches any chip of that family, whether the request or the upstream names the generic type.
func (u Upstream) mayHaveAccelerator(wanted document.Type) bool {
	if u.Accelerators == nil {
		return true
	}
	return slices.ContainsFunc(u.Accelerators, func(available document.Type) bool {
		return available == wanted || available == wanted.Family() || available.Family() == wanted
	})
}

// Datasets is a list of prefixes of locations: URLs, s3://bucket/prefix, or scope:name, which names data in Rucio.
type Datasets []string

// CountNear counts the request's storage resources that lie in one of the datasets.
func (d Datasets) CountNear(request document.Request) int {
	count := 0
	for _, storage := range request.Resources.Storage {
		// With the slash, the prefix "s3://bucket/survey/" also matches the location "s3://bucket/survey" itself.
		location := locationOf(storage) + "/"
		if slices.ContainsFunc(d, func(prefix string) bool { return strings.HasPrefix(location, prefix) }) {
			count++
		}
	}
	return count
}

// locationOf returns where the storage is, in the form that Datasets uses. For a list of files, the first file counts.
func locationOf(storage document.Storage) string {
	switch {
	case len(storage.Spec.Files) > 0:
		return storage.Spec.Files[0].URL
	case storage.Type == document.VOSpaceStorage:
		return storage.Spec.Endpoint + storage.Spec.Path
	}
	return storage.DescribeLocation()
}
