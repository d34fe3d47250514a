// Package quota is what each user may have, what they have, and whether one more job fits between the two.
package quota

import (
	"math"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/identity"
)

// Unlimited lifts a limit.
var Unlimited = math.Inf(1)

// Limits are what one user may have.
type Limits struct {
	// Admin may see and cancel everyone's jobs.
	Admin bool
	// Pools and Images narrow the catalogue's, unless they are nil. So does MaxDuration, unless it is zero.
	Pools       []string
	Images      catalogue.Images
	MaxDuration time.Duration

	Cores, Accelerators float64 // booked at one time
	Waiting             float64 // jobs that are accepted and have not started
	Monthly             float64 // money
	Storage             float64 // GiB in their VOSpace
	Rate                float64 // calls a minute
}

// The limits of someone who has signed in, where no rule sets them.
const (
	DefaultWaiting = 100
	DefaultRate    = 1200
)

// DefaultStorage is the GiB of everyone but a machine's own user, where no rule sets it.
const DefaultStorage = 250

// NoStorageLimit is more bytes than can ever be stored.
const NoStorageLimit = 1 << 60

// StorageBytes returns Storage in bytes.
func (l Limits) StorageBytes() int64 { return int64(min(l.Storage*(1<<30), NoStorageLimit)) }

// Policy is the operator's rules. The zero Policy limits no money, and no user who has not signed in.
type Policy struct {
	Rules []Rule
	// Budget is the money for one month of the whole deployment, if there is a limit.
	Budget *float64
}

// Rule changes the limits of those whom it names. What it leaves empty is anyone.
type Rule struct {
	Issuer, User, Group string
	Changes             []func(*Limits)
}

func (r Rule) covers(who identity.Identity) bool {
	return (r.Issuer == "" || r.Issuer == who.Issuer) && (r.User == "" || r.User == who.Subject) && (r.Group == "" || slices.Contains(who.Groups, r.Group))
}

// For returns a user's limits. Of the rules that cover them, a later one overrides an earlier.
func (p Policy) For(who identity.Identity) Limits {
	l := Limits{Cores: Unlimited, Accelerators: Unlimited, Waiting: Unlimited, Monthly: Unlimited, Rate: Unlimited, Storage: DefaultStorage}
	if who.User() == identity.Local {
		l.Storage = Unlimited
	}
	if who.SignedIn() {
		l.Waiting, l.Rate = DefaultWaiting, DefaultRate
	}
	for _, rule := range p.Rules {
		if rule.covers(who) {
			for _, change := range rule.Changes {
				change(&l)
			}
		}
	}
	return l
}

// Meters reports whether a Ledger is kept for a user.
func (p Policy) Meters(who identity.Identity) bool { return who.SignedIn() || len(p.Rules) > 0 }
