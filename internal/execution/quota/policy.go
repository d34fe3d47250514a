// Package quota decides whether a user may have one more job.
//
// The operator's Policy gives each user Limits. A Ledger records what the user's jobs hold and cost, and the Budget records
// what all users have spent. An Account puts these together, and checks the terms of an offer against them.
package quota

import (
	"math"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/identity"
)

// Unlimited is the value of a numeric limit that does not apply.
var Unlimited = math.Inf(1)

// Limits are what one user may have.
type Limits struct {
	// Admin lets the user see and cancel everyone's jobs.
	Admin bool

	// Pools lists the pools that the user may use. If it is nil, they may use every pool of the catalogue.
	Pools []string
	// Images narrows the images that the catalogue allows, unless it is empty.
	Images catalogue.Images
	// MaxDuration narrows the catalogue's limit on the length of one job, unless it is zero.
	MaxDuration time.Duration

	// Cores and Accelerators limit what the user's jobs have booked at any one time.
	Cores        float64
	Accelerators float64
	// Waiting limits the number of jobs that are accepted and have not started.
	Waiting float64
	// Monthly limits the cost of one month's jobs, in the catalogue's currency.
	Monthly float64
	// Storage limits the GiB in the user's VOSpace.
	Storage float64
	// Rate limits the number of the user's calls to the API in a minute.
	Rate float64
}

// These limits apply to a user who has signed in, unless a rule changes them.
const (
	DefaultWaiting = 100
	DefaultRate    = 1200
)

// DefaultStorage is the limit in GiB for everyone except the machine's own user, unless a rule changes it.
// The machine's own user is identity.Local, the one user of a planner that has no sign-in.
const DefaultStorage = 250

// NoStorageLimit is more bytes than can ever be stored.
const NoStorageLimit = 1 << 60

const bytesPerGiB = 1 << 30

// StorageBytes returns Storage in bytes. Unlimited becomes NoStorageLimit.
func (l Limits) StorageBytes() int64 { return int64(min(l.Storage*bytesPerGiB, NoStorageLimit)) }

// Policy is the operator's rules. With the zero Policy, only the default limits apply.
type Policy struct {
	Rules []Rule
	// Budget limits what all users together may spend in one month. It is nil if there is no limit.
	Budget *float64
}

// Rule changes the limits of the users that it matches.
type Rule struct {
	// A user must match all of Issuer, User and Group. An empty field matches anyone.
	// Issuer is the service at which the user signed in, and User is the user's ID there, which an Identity calls its Subject.
	Issuer, User, Group string
	// Changes are applied to the user's limits in order.
	Changes []func(*Limits)
}

func (r Rule) matches(user identity.Identity) bool {
	issuerMatches := r.Issuer == "" || r.Issuer == user.Issuer
	userMatches := r.User == "" || r.User == user.Subject
	groupMatches := r.Group == "" || slices.Contains(user.Groups, r.Group)
	return issuerMatches && userMatches && groupMatches
}

// LimitsFor returns a user's limits. If several rules match the user, a later rule overrides an earlier one.
func (p Policy) LimitsFor(user identity.Identity) Limits {
	limits := defaultLimits(user)
	for _, rule := range p.Rules {
		if !rule.matches(user) {
			continue
		}
		for _, change := range rule.Changes {
			change(&limits)
		}
	}
	return limits
}

func defaultLimits(user identity.Identity) Limits {
	limits := Limits{
		Cores:        Unlimited,
		Accelerators: Unlimited,
		Waiting:      Unlimited,
		Monthly:      Unlimited,
		Storage:      DefaultStorage,
		Rate:         Unlimited,
	}
	if user.User() == identity.Local {
		limits.Storage = Unlimited
	}
	if user.SignedIn() {
		limits.Waiting = DefaultWaiting
		limits.Rate = DefaultRate
	}
	return limits
}

// KeepsLedger reports whether a Ledger is kept for a user. No Ledger is needed if no limit on jobs can apply to the user.
func (p Policy) KeepsLedger(user identity.Identity) bool { return user.SignedIn() || len(p.Rules) > 0 }
