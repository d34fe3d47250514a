package plannerapi

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Asker is a caller, as a Federation needs to know them.
type Asker struct {
	identity.Identity
	// Base is the planner's URL as they know it, and Header that of their call.
	Base   string
	Header http.Header
	// Pools are the pools and upstreams that they may use, or nil for all.
	Pools []string
}

// Federation is the planners that this one asks, and stands in for.
type Federation interface {
	// Plan merges their answers with our own.
	Plan(ctx context.Context, who Asker, request document.Request, own func() (document.Response, error)) (document.Response, error)
	// Find returns an offer or a job that we stand in for. Someone else's is a fault.NotFound.
	Find(ctx context.Context, who Asker, ident string) (Remote, error)
	Trigger(ctx context.Context, ident, key string, fields map[string]string) (document.TriggerReply, error)
	// Jobs is like service.Service's.
	Jobs(ctx context.Context, who Asker, filter service.Filter) (_ []document.Job, next string, _ error)
}

// Remote is another planner's offer, and its job. What it returns has our URLs in place of theirs.
type Remote interface {
	Offer(ctx context.Context) (document.Offer, error)
	Answer(ctx context.Context, status document.OfferStatus) (document.Offer, error)
	Job(ctx context.Context, query url.Values) (document.Job, error)
	Cancel(ctx context.Context) (document.Job, error)
	// Control posts a form of UWS to the job. It reports whether that has deleted it.
	Control(ctx context.Context, form url.Values) (deleted bool, _ error)
	Results(ctx context.Context, query url.Values) (document.ResultList, error)
	Logs(w http.ResponseWriter, r *http.Request) error
	// Result serves the bytes of one, at the URL that the job gave for it.
	Result(w http.ResponseWriter, r *http.Request) error
}

// FreshOffers is the error of a Remote whose slot is gone.
type FreshOffers interface {
	error
	Offers() []document.Offer
}

func (a *API) asker(c *call) Asker {
	return Asker{Identity: c.user, Base: c.base, Header: c.Header, Pools: a.Service.Limits(c.user).Pools}
}

// relay serves a call about an ident that is not our own.
func (a *API) relay(c *call, route Route) error {
	remote, err := a.Federation.Find(c.Context(), a.asker(c), c.ident())
	if err != nil {
		return err
	}
	c.remote = remote
	rest := strings.TrimPrefix(route.Path, "/jobs/{ident}")
	switch {
	case strings.HasPrefix(rest, "/offers/"):
		return relayOffer(c)
	case rest == "/logs":
		return remote.Logs(c.w, c.Request)
	case rest == "/results":
		return relayResults(c)
	case strings.HasPrefix(rest, "/results/"):
		return remote.Result(c.w, c.Request)
	case route.Method == http.MethodDelete:
		return relayForm(c, params{"ACTION": {"DELETE"}})
	case route.Method == http.MethodGet && rest == "":
		j, err := remote.Job(c.Context(), c.URL.Query())
		return relayJob(c, j, err, asXML)
	case route.Method == http.MethodGet, strings.HasPrefix(rest, "/parameters"):
		return route.handle(a, c) // which needs only the job
	}
	p, body, err := c.formOrDocument()
	if err != nil {
		return err
	} else if body == nil || rest != "" {
		return relayForm(c, p)
	}
	j, err := remote.Cancel(c.Context()) // our own route has checked the body
	return relayJob(c, j, err, asYAML)
}

func relayOffer(c *call) (err error) {
	var o document.Offer
	if c.Method != http.MethodPost {
		o, err = c.remote.Offer(c.Context())
	} else {
		status, _ := request.ReadStatus(c.read, string(document.OfferAccepted), string(document.OfferRejected)) // as our own route has
		o, err = c.remote.Answer(c.Context(), document.OfferStatus(status))
	}
	if err != nil {
		return err
	}
	return c.reply(o)
}

func relayJob(c *call, j document.Job, err error, otherwise format) error {
	if err != nil {
		return err
	}
	return c.sendJob(j, c.prefers(otherwise, asXML, asYAML, asJSON))
}

func relayResults(c *call) error {
	query, wantsXML := c.URL.Query(), c.prefers(asXML, asYAML, asJSON) == asXML
	if wantsXML && len(query) == 0 {
		query.Set("limit", strconv.Itoa(largestResults))
	}
	list, err := c.remote.Results(c.Context(), query)
	if err != nil {
		return err
	}
	return c.sendResults(list, wantsXML)
}

func relayForm(c *call, p params) error {
	switch deleted, err := c.remote.Control(c.Context(), url.Values(p)); {
	case err != nil:
		return err
	case deleted:
		c.seeOther("/jobs")
	default:
		c.seeOther(jobPath(c.ident()))
	}
	return nil
}

// jobs returns one page of a user's own jobs and those that we stand in for, together.
func (a *API) jobs(c *call, filter service.Filter) (all []document.Job, next string, _ error) {
	page, err := a.Service.Jobs(c.Context(), c.user, filter)
	for _, j := range page.Jobs {
		all = append(all, c.job(j))
	}
	if err != nil || a.Federation == nil || filter.All {
		return all, page.Next, err
	}
	theirs, next, err := a.Federation.Jobs(c.Context(), a.asker(c), filter)
	if next = cmp.Or(next, page.Next); page.Next != "" {
		next = min(next, page.Next)
	}
	place := func(j document.Job) string { return service.Place(j.Created, j.Ident) }
	all = slices.DeleteFunc(append(all, theirs...), func(j document.Job) bool { return next != "" && place(j) > next })
	if slices.SortFunc(all, func(a, b document.Job) int { return cmp.Compare(place(a), place(b)) }); len(all) > filter.Limit {
		all, next = all[:filter.Limit], place(all[filter.Limit-1])
	}
	return all, next, err
}
