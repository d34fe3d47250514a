package document

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
)

// The two results of a request.
const (
	Yes = "YES" // The planner can do what the request asks.
	No  = "NO"  // The planner cannot, and the Response says why.
)

// Response answers a Request.
type Response struct {
	// Result is Yes or No.
	Result string `json:"result"`
	// Authentication names the identities that the answer is for.
	Authentication []Authentication `json:"authentication,omitempty"`
	// Offers are the ways to run the request. The user may accept one of them.
	Offers []Offer `json:"offers,omitzero"`
	// Reasons say why the result is No.
	Reasons []Reason `json:"reasons,omitzero"`
	// Alternatives suggest what to ask for after a No.
	Alternatives []Alternative `json:"alternatives,omitzero"`
	// Warnings point to likely mistakes that did not stop the request from being planned.
	Warnings []fault.Issue `json:"warnings,omitempty"`
}

// Alternative is a request that is close to a refused request, and that would get Yes.
type Alternative struct {
	Platform string  `json:"platform,omitempty"` // Platform names the planner that suggests it, if several were asked.
	Text     string  `json:"text"`               // Text says how Request differs from the refused request.
	Request  Request `json:"request"`            // Request is the changed request.
}

// OfferStatus says what has become of an offer.
type OfferStatus string

// The statuses of an offer.
const (
	OfferOpen     OfferStatus = "OFFERED"
	OfferAccepted OfferStatus = "ACCEPTED"
	OfferRejected OfferStatus = "REJECTED"
	OfferExpired  OfferStatus = "EXPIRED"
)

// Offer is one way to run a request, at one time and one price. Its Sections hold the terms that the planner promises.
type Offer struct {
	Name     string      `json:"name"`     // Name labels the offer for people.
	Ident    string      `json:"ident"`    // Ident is the offer's unique ID. The job gets the same ID.
	Href     string      `json:"href"`     // Href is the offer's URL.
	Job      string      `json:"job"`      // Job is the URL of the job that the offer becomes.
	Status   OfferStatus `json:"status"`   // Status says whether the offer is still open.
	Expires  time.Time   `json:"expires"`  // Expires is the deadline for accepting the offer.
	Platform Platform    `json:"platform"` // Platform says where the job would run.
	Cost     Cost        `json:"cost"`     // Cost says what the job would cost.
	Sections
}

// Platform says where a job runs, or would run.
type Platform struct {
	// Name is the name of the planner that made the offer.
	Name string `json:"name"`
	// Pool is the name of a group of machines in that planner's catalogue.
	Pool string `json:"pool"`
	// Shape is the name of the machine's size, in a pool that has fixed sizes.
	Shape string `json:"shape,omitempty"`
	// Site is the planner's unique ID, from SiteID. It is the same whether the planner was reached directly or through other planners.
	Site string `json:"site,omitempty"`
	// Via names the upstreams through which the offer came, nearest first. An upstream is a planner that another planner asks for offers.
	Via []string `json:"via,omitempty"`
	// URL is the planner at which to accept the offer, if that differs from the planner that was asked.
	URL string `json:"url,omitempty"`
	// LocalStorageCount counts the request's storage resources that lie in datasets which an operator has listed as near this platform.
	// It is used to rank the offers of several planners.
	LocalStorageCount int `json:"near,omitempty"`
}

// SiteID returns a value for Platform.Site: 16 hexadecimal digits of the hash of a text that is unique to one planner, such as its URL.
func SiteID(uniqueText string) string {
	return fmt.Sprintf("%.8x", sha256.Sum256([]byte(uniqueText)))
}

// Cost is the price of an offer or a job.
type Cost struct {
	Currency string   `json:"currency"`         // Currency is the unit of the other fields.
	Min      float64  `json:"min"`              // Min is the price of the smallest and shortest run that the offer allows.
	Max      float64  `json:"max"`              // Max is the price of the largest and longest run that the offer allows.
	Actual   *float64 `json:"actual,omitempty"` // Actual is the price of what the job used. It is nil until the job ends.
}

// Problem is the body of an HTTP error, in the format of RFC 9457.
type Problem struct {
	Type   string        `json:"type"`             // Type is a URI for the kind of problem.
	Title  string        `json:"title"`            // Title is a short name for the kind of problem.
	Status int           `json:"status"`           // Status is the HTTP status code.
	Code   fault.Code    `json:"code"`             // Code names the kind of problem for programs.
	Fault  string        `json:"fault,omitempty"`  // Fault is the problem's name in an IVOA standard, such as "NodeBusy".
	Detail string        `json:"detail"`           // Detail says what is wrong, for people.
	Errors []fault.Issue `json:"errors,omitempty"` // Errors point to each mistake in the document that was sent.
	Offers []Offer       `json:"offers,omitzero"`  // Offers replace an offer that failed to be accepted, because its capacity was gone.
}
