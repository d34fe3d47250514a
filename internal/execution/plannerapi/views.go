package plannerapi

import (
	"cmp"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

func jobPath(ident string) string { return "/jobs/" + ident }

func offerPath(ident string) string { return "/offers/" + ident }

func (c *call) offer(o offer.Offer, request document.Request, owner string, now time.Time) document.Offer {
	return document.Offer{
		Name:     o.Name,
		Ident:    o.Ident,
		Href:     c.base + offerPath(o.Ident),
		Job:      c.base + jobPath(o.Ident),
		Status:   o.Status(now),
		Expires:  o.Expires,
		Platform: c.platform(o.Platform),
		Cost:     o.Cost(),
		Sections: c.sections(o, request, owner),
	}
}

func (c *call) platform(p document.Platform) document.Platform {
	p.Site = c.site
	return p
}

// offers shows a set that has just been made.
func (c *call) offers(set offer.Set) []document.Offer {
	offers := []document.Offer{}
	for _, o := range set.Offers {
		offers = append(offers, c.offer(o, set.Request, set.Owner, set.Created))
	}
	return offers
}

func (c *call) job(j job.Job) document.Job {
	href, sections := c.base+jobPath(j.Ident), c.sections(j.Offer, j.Request, j.Owner)
	sections.Executable.Spec.Endpoint = j.Endpoint()
	return document.Job{
		Ident:       j.Ident,
		Name:        j.Request.Title(),
		Href:        href,
		Offer:       c.base + offerPath(j.Ident),
		Owner:       j.Owner,
		Status:      j.Status,
		Step:        j.Step,
		Created:     j.Created,
		Triggered:   j.Triggered,
		Started:     j.Started,
		Ended:       j.Ended,
		Destruction: j.Destruction,
		ExitCode:    j.ExitCode,
		Reason:      j.Reason,
		Platform:    c.platform(j.Platform),
		Cost:        j.Cost(),
		Logs:        href + "/logs",
		Results:     c.showResults(j.Existing(j.Saved().First)),
		ResultCount: j.Saved().Files,
		Deletions:   deletions(j),
		Warnings:    cmp.Or(j.Outcome, &agentmsg.Outcome{}).Warnings,
		History:     j.History,
		Deliveries:  deliveries(j),
		Sections:    sections,
	}
}

func deliveries(j job.Job) (all []document.Delivery) {
	for _, d := range j.Deliveries {
		shown := document.Delivery{Callout: j.Request.Callouts[d.Callout].Name, Status: d.Status, ID: d.ID(j.Ident), State: d.State, Attempts: d.Attempts, Error: d.Error}
		if d.State == document.DeliveryPending {
			shown.Next = d.Next
		} else {
			shown.Ended = d.Next
		}
		all = append(all, shown)
	}
	return all
}

// sections returns those of an offer, with the endpoints of its triggers and its storage.
func (c *call) sections(o offer.Offer, asked document.Request, owner string) document.Sections {
	sections := o.Fill(asked.Sections)
	sections.Resources = notebook.Shown(sections.Resources)
	c.showStorage(sections.Resources.Storage, owner)
	sections.Triggers = slices.Clone(sections.Triggers)
	for i, key := range o.TriggerKeys {
		sections.Triggers[i].Spec.Endpoint = c.base + "/triggers/" + o.Ident + "/" + key
	}
	return sections
}
