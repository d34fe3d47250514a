package document

import "github.com/execplan/execplan/internal/base/iso8601"

// Quota is what a user may have, and how much of it they have.
type Quota struct {
	User   string   `json:"user"`
	Groups []string `json:"groups,omitempty"`
	Admin  bool     `json:"admin,omitempty"`
	// Pools and Images are left out where the user may have all of the planner's.
	Pools       []string         `json:"pools,omitzero"`
	Images      []string         `json:"images,omitempty"`
	MaxDuration iso8601.Duration `json:"maxduration"`

	// Cores and Accelerators are those booked for this minute. What is not counted is left out.
	Cores        *Allowance `json:"cores,omitempty"`
	Accelerators *Allowance `json:"accelerators,omitempty"`
	Waiting      *Allowance `json:"waiting,omitempty"`

	// Storage is the GiB of their VOSpace.
	Storage  *Allowance `json:"storage,omitempty"`
	Month    string     `json:"month"`
	Currency string     `json:"currency"`
	Monthly  *Allowance `json:"monthly,omitempty"`
	// Budget is that of all users together.
	Budget *Allowance `json:"budget,omitempty"`
}

// Allowance is one limit. Without a Limit there is none.
type Allowance struct {
	Limit *float64 `json:"limit,omitempty"`
	Used  float64  `json:"used"`
	Left  *float64 `json:"left,omitempty"`
}

// CookiePrefix starts the name of the portal's cookie.
const CookiePrefix = "execplan-"

// SignIn lists the ways to sign in to a planner.
type SignIn struct {
	Methods []Method `json:"methods"`
}

// Method is one way to sign in. Client and Scopes are what a client needs for a provider's device flow.
type Method struct {
	Type     Type     `json:"type"`
	Issuer   string   `json:"issuer"`
	Audience string   `json:"audience,omitempty"`
	Client   string   `json:"client,omitempty"`
	Scopes   []string `json:"scopes,omitempty"`
}
