// Package routing holds the rules of a federation: whom a request goes to, which offers keep it, and their order.
package routing

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Settings are the operator's.
type Settings struct {
	Upstreams []Upstream
	// Discover has the beginnings of the identifiers of those planners in the registry that are upstreams too.
	Discover []string
	Deadline time.Duration
	// Issuer names this planner in the tokens that it makes.
	Issuer string
	// Datasets are those that this planner's own pools are near to.
	Datasets Datasets
}

// Any reports whether there may be an upstream.
func (s Settings) Any() bool { return len(s.Upstreams)+len(s.Discover) > 0 }

// Credentials says how a user is known to an upstream.
type Credentials string

// The kinds of Credentials.
const (
	None    Credentials = "none"    // not at all
	Forward Credentials = "forward" // by what they showed us
	Mint    Credentials = "token"   // by a short-lived token of ours
)

// Upstream is another planner.
type Upstream struct {
	Name string
	// URL may be an identifier in the registry.
	URL string
	// Expose gives users the upstream's own URLs. Otherwise we stand in for it.
	Expose      bool
	Credentials Credentials
	// Audience is that of our tokens. Users maps our users, or Anyone, to their subjects. Without it, each keeps their name.
	Audience string
	Users    map[string]string
	// Secrets lets it have a request's other secrets: logins, storage keys, and callouts' headers.
	Secrets bool

	// Types and Accelerators are those that it has, or nil if that is not known.
	Types, Accelerators []document.Type
	// Burst keeps from it the requests that need no accelerator.
	Burst    bool
	Datasets Datasets
}

// Anyone stands in Users for those whom it does not name.
const Anyone = "*"

// Subject returns whom our tokens name for a user, or nothing if they may not use the upstream.
func (u Upstream) Subject(who identity.Identity) string {
	if u.Users == nil {
		return who.User()
	}
	return cmp.Or(u.Users[who.User()], u.Users[Anyone])
}

// Shared reports whether the upstream may take this user for another of ours.
func (u Upstream) Shared(who identity.Identity) bool {
	if !who.SignedIn() || u.Credentials != Mint {
		return who.SignedIn() && u.Credentials == None
	}
	for user, subject := range u.Users {
		if user != who.User() && subject == u.Subject(who) {
			return true
		}
	}
	return false
}

// Suits reports whether the upstream could run a request, as far as is known.
func (u Upstream) Suits(r document.Request) bool {
	var extras []document.Extra
	for _, compute := range r.Resources.Compute {
		extras = append(extras, compute.Spec.Extras...)
	}
	lacks := func(asked document.Extra) bool {
		return u.Accelerators != nil && !slices.ContainsFunc(u.Accelerators, func(has document.Type) bool {
			return has == asked.Type || has == asked.Type.Family() || has.Family() == asked.Type
		})
	}
	return (u.Types == nil || slices.Contains(u.Types, r.Executable.Type)) && !slices.ContainsFunc(extras, lacks) && (len(extras) > 0 || !u.Burst)
}

// Datasets are the beginnings of locations: URLs, s3://bucket/prefix, or Rucio's scope:name.
type Datasets []string

// Near counts those of a request's storage resources that are among the datasets.
func (d Datasets) Near(r document.Request) (n int) {
	for _, s := range r.Resources.Storage {
		where := s.Where()
		if len(s.Spec.Files) > 0 {
			where = s.Spec.Files[0].URL
		} else if s.Type == document.VOSpaceStorage {
			where = s.Spec.Endpoint + s.Spec.Path
		}
		if slices.ContainsFunc(d, func(start string) bool { return strings.HasPrefix(where+"/", start) }) {
			n++
		}
	}
	return n
}
