package plannerapi

import (
	"context"
	"net/http"
	"net/url"

	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Federation is the upstream planners that this planner asks for offers, and whose offers and jobs it relays.
type Federation interface {
	// Plan merges the answers of the upstreams with this planner's own answer, which it gets by calling planLocally.
	Plan(ctx context.Context, caller Caller, request document.Request, planLocally PlanFunc) (document.Response, error)
	// Find returns a relayed offer or job. It returns a fault.NotFound if there is none, or if it is another user's.
	Find(ctx context.Context, caller Caller, ident string) (Remote, error)
	// Trigger passes a call of a trigger on to the upstream that has the job.
	Trigger(ctx context.Context, ident, key string, fields map[string]string) (document.TriggerReply, error)
	// Jobs returns one page of the caller's relayed jobs, in the same order and with the same page tokens as local jobs.
	Jobs(ctx context.Context, caller Caller, filter control.Filter) (jobs []document.Job, nextPage string, err error)
}

// PlanFunc returns one planner's response to a request.
type PlanFunc = func() (document.Response, error)

// Caller is what a Federation needs to know about who is calling.
type Caller struct {
	identity.Identity
	// BaseURL is this planner's URL as the caller knows it.
	BaseURL string
	// Header is the header of the caller's request.
	Header http.Header
	// Pools names the pools and upstreams that the caller may use. It is nil if the caller may use all of them.
	Pools []string
}

func (a *API) caller(c *httpapi.Call) Caller {
	return Caller{
		Identity: c.User,
		BaseURL:  c.BaseURL,
		Header:   c.Request.Header,
		Pools:    a.Booking.Limits(c.User).Pools,
	}
}

// Remote is an upstream's offer and its job. The documents that it returns have our URLs in place of the upstream's.
type Remote interface {
	Offer(ctx context.Context) (document.Offer, error)
	// Answer accepts or rejects the offer. If another job has taken the offer's capacity, the error is made by WithFreshOffers.
	Answer(ctx context.Context, status document.OfferStatus) (document.Offer, error)
	// Job returns the job. The query may ask the upstream to wait for a change.
	Job(ctx context.Context, query url.Values) (document.Job, error)
	Cancel(ctx context.Context) (document.Job, error)
	// Control posts a form of UWS to the job, such as PHASE=ABORT or ACTION=DELETE.
	Control(ctx context.Context, form url.Values) error
	Results(ctx context.Context, query url.Values) (document.ResultList, error)
	// Logs serves the job's output.
	Logs(w http.ResponseWriter, r *http.Request) error
	// Result serves the bytes of one result, at the URL that the job's document gave for it.
	Result(w http.ResponseWriter, r *http.Request) error
}
