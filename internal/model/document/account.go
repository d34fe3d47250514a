package document

import "github.com/execplan/execplan/internal/base/iso8601"

// Quota shows a user's limits, and how much of each is in use. An Allowance is nil if the planner does not count that quantity.
type Quota struct {
	User   string   `json:"user"`             // User is the name under which the user owns jobs.
	Groups []string `json:"groups,omitempty"` // Groups are the groups that the user belongs to.
	Admin  bool     `json:"admin,omitempty"`  // Admin says whether the user is an administrator.
	// Pools lists the pools that the user may use. It is nil if the user may use all of them.
	Pools []string `json:"pools,omitzero"`
	// Images lists the images that the user may run. It is empty if the user may run every image that the planner allows.
	Images []string `json:"images,omitempty"`
	// MaxDuration is the longest that one of the user's jobs may run.
	MaxDuration iso8601.Duration `json:"maxduration"`

	Cores        *Allowance `json:"cores,omitempty"`        // Cores counts the cores booked for the current minute.
	Accelerators *Allowance `json:"accelerators,omitempty"` // Accelerators counts the GPUs and FPGAs booked for that minute.
	Waiting      *Allowance `json:"waiting,omitempty"`      // Waiting counts the accepted jobs that have not started.

	Storage  *Allowance `json:"storage,omitempty"` // Storage is the size of the user's VOSpace, in GiB.
	Month    string     `json:"month"`             // Month is the month that Monthly and Budget are about.
	Currency string     `json:"currency"`          // Currency is the unit of Monthly and Budget.
	Monthly  *Allowance `json:"monthly,omitempty"` // Monthly is the money for this user's jobs.
	Budget   *Allowance `json:"budget,omitempty"`  // Budget is the money for the jobs of all users together.
}

// Allowance is one limit, and how much of it is in use.
type Allowance struct {
	Limit *float64 `json:"limit,omitempty"` // Limit is nil if there is no limit.
	Used  float64  `json:"used"`            // Used is the amount in use.
	Left  *float64 `json:"left,omitempty"`  // Left is what remains of the limit. It is nil if there is no limit.
}

// CookiePrefix starts the name of the portal's session cookie.
const CookiePrefix = "execplan-"

// SignIn tells a client how it can sign in to a planner.
type SignIn struct {
	Methods []SignInMethod `json:"methods"` // Methods has one entry for each way to sign in.
}

// SignInMethod is one way to sign in.
// In the device flow (RFC 8628), a command shows a code, and the user confirms that code in a browser.
type SignInMethod struct {
	Type     Type     `json:"type"`               // Type is the kind of credential, such as BasicAuth or OIDCAuth.
	Issuer   string   `json:"issuer"`             // Issuer is who gives out such credentials.
	Audience string   `json:"audience,omitempty"` // Audience is what a token's "aud" claim must list: who the token is for.
	Client   string   `json:"client,omitempty"`   // Client is the client ID to use in the issuer's OAuth device flow.
	Scopes   []string `json:"scopes,omitempty"`   // Scopes are the OAuth scopes (permissions) to ask for in that flow.
}
