package plannerapi

import (
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/execution/booking"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// view turns the planner's own records into the documents that one caller is shown.
type view struct {
	// baseURL is the planner's URL as the caller knows it.
	baseURL string
	// site is this planner's unique ID.
	site string
}

func (a *API) view(c *httpapi.Call) view {
	return view{baseURL: c.BaseURL, site: a.Site}
}

// response returns the YES or the NO for the planner's answer to a request.
func (v view) response(answer booking.Answer) document.Response {
	response := document.Response{Authentication: identity.ToAuthentications(answer.Users...), Warnings: answer.Warnings}
	if len(answer.Reasons) == 0 {
		response.Result = document.Yes
		response.Offers = v.offers(answer.Offers)
		return response
	}

	response.Result = document.No
	response.Reasons = answer.Reasons
	response.Alternatives = append([]document.Alternative{}, answer.Alternatives...) // A NO has the list even if it is empty.
	return response
}

// offers returns the documents of a set of offers that has just been made.
func (v view) offers(set offer.Set) []document.Offer {
	docs := make([]document.Offer, 0, len(set.Offers))
	for _, made := range set.Offers {
		docs = append(docs, v.offer(made, set.Request, set.Owner, set.Created))
	}
	return docs
}

func (v view) offer(made offer.Offer, asked document.Request, owner string, now time.Time) document.Offer {
	return document.Offer{
		Name:     made.Name,
		Ident:    made.Ident,
		Href:     v.baseURL + offerPath(made.Ident),
		Job:      v.baseURL + jobPath(made.Ident),
		Status:   made.Status(now),
		Expires:  made.Expires,
		Platform: v.platform(made.Platform),
		Cost:     made.Cost(),
		Sections: v.sections(made, asked, owner),
	}
}

func (v view) job(record job.Job) document.Job {
	href := v.baseURL + jobPath(record.Ident)
	sections := v.sections(record.Offer, record.Request, record.Owner)
	sections.Executable.Spec.Endpoint = record.Endpoint()

	doc := document.Job{
		Ident:       record.Ident,
		Name:        record.Request.Title(),
		Href:        href,
		Offer:       v.baseURL + offerPath(record.Ident),
		Owner:       record.Owner,
		Status:      record.Status,
		Step:        record.Step,
		Created:     record.Created,
		Triggered:   record.Triggered,
		Started:     record.Started,
		Ended:       record.Ended,
		Destruction: record.Destruction,
		ExitCode:    record.ExitCode,
		Reason:      record.Reason,
		Platform:    v.platform(record.Platform),
		Cost:        record.Cost(),
		Logs:        href + "/logs",
		Results:     v.results(record.ExistingResults(record.Saved().First)),
		ResultCount: record.Saved().Files,
		Deletions:   deletionsOf(record),
		History:     record.History,
		Deliveries:  deliveriesOf(record),
		Sections:    sections,
	}
	if record.Outcome != nil {
		doc.Warnings = record.Outcome.Warnings
	}
	return doc
}

func (v view) platform(platform document.Platform) document.Platform {
	platform.Site = v.site
	return platform
}

// sections returns the sections of a request as an offer has filled them in, with the endpoints of its triggers and its storage.
func (v view) sections(made offer.Offer, asked document.Request, owner string) document.Sections {
	sections := made.Fill(asked.Sections)
	sections.Resources = executable.WithoutHidden(sections.Resources)
	addOwnEndpoints(sections.Resources.Storage, v.baseURL, owner)

	// All offers of a set share the request's triggers, but each offer has its own secret key for each trigger. So change a copy.
	sections.Triggers = slices.Clone(sections.Triggers)
	for i, key := range made.TriggerKeys {
		sections.Triggers[i].Spec.Endpoint = v.baseURL + "/triggers/" + made.Ident + "/" + key
	}
	return sections
}

// results returns a copy of the results in which every URL is absolute.
func (v view) results(results []document.Result) []document.Result {
	shown := append([]document.Result{}, results...)
	for i, result := range shown {
		if strings.HasPrefix(result.Href, "/") {
			shown[i].Href = v.baseURL + result.Href
		}
	}
	return shown
}

func deletionsOf(record job.Job) []document.Deletion {
	var docs []document.Deletion
	for _, deletion := range record.Deletions {
		docs = append(docs, deletion.Deletion)
	}
	return docs
}

func deliveriesOf(record job.Job) []document.Delivery {
	var docs []document.Delivery
	for _, delivery := range record.Deliveries {
		doc := document.Delivery{
			Callout:  record.Request.Callouts[delivery.Callout].Name,
			Status:   delivery.Status,
			ID:       delivery.ID(record.Ident),
			State:    delivery.State,
			Attempts: delivery.Attempts,
			Error:    delivery.Error,
		}
		// NextAttempt has two meanings. While the delivery is pending, it is the time of the next attempt.
		// After that, it is when the message was delivered or given up.
		if delivery.State == document.DeliveryPending {
			doc.Next = delivery.NextAttempt
		} else {
			doc.Ended = delivery.NextAttempt
		}
		docs = append(docs, doc)
	}
	return docs
}
