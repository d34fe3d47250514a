package portal

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
)

type offersPage struct {
	// Secrets says that the request has some, which an alternative does not bring back.
	Secrets bool
	document.Response
	// Request is the text that was planned, and Notice what happened to an earlier offer for it.
	Request, Notice string
	Rows            []offerRow
	From, Until     time.Time
	Now             time.Time
}

// offerRow places an offer on the timeline, in hundredths of its width.
type offerRow struct {
	document.Offer
	Left, Range, Length float64
}

func (v *visit) planText() error { return v.plan(v.PostFormValue("request")) }

func (v *visit) plan(text string) error { return v.planAfter(text, "") }

func (v *visit) planAfter(text, notice string) error {
	response, err := v.planner.Plan(v.Context(), []byte(text))
	if problem, _ := problemOf(err); problem.Code == fault.Invalid || problem.Code == fault.OverLimit {
		if len(problem.Errors) == 0 {
			problem.Errors = []fault.Issue{{Text: problem.Detail}}
		}
		return v.edit(text, problem.Errors)
	} else if err != nil {
		return err
	}
	var misspelt []fault.Issue
	for _, reason := range response.Reasons {
		if reason.Line > 0 && reason.Platform == "" {
			misspelt = append(misspelt, reason.Issue())
		}
	}
	if len(misspelt) > 0 {
		return v.edit(text, misspelt)
	}
	page := offersPage{Response: response, Request: text, Notice: notice, Now: v.API.Now()}
	reading, _ := request.Read([]byte(text)) // as the planner just has
	page.Secrets = request.HasSecrets(reading.Request)
	page.Warnings = slices.DeleteFunc(page.Warnings, func(w fault.Issue) bool {
		return slices.ContainsFunc(page.Reasons, func(r document.Reason) bool { return w.Text == r.Platform+": "+r.Text })
	})
	page.layOut()
	return v.show("offers", map[bool]string{true: "Offers", false: "No offers"}[response.Result == document.Yes], page)
}

func (page *offersPage) layOut() {
	for i, o := range page.Offers {
		when := o.Datetime[0]
		if i == 0 || when.Start.Start.Before(page.From) {
			page.From = when.Start.Start
		}
		if end := when.Start.End.Add(when.MaxDuration.Std()); end.After(page.Until) {
			page.Until = end
		}
	}
	share := func(d time.Duration) float64 { return 100 * d.Seconds() / max(page.Until.Sub(page.From).Seconds(), 1) }
	for _, o := range page.Offers {
		when := o.Datetime[0]
		page.Rows = append(page.Rows, offerRow{
			o, min(share(when.Start.Start.Sub(page.From)), 99), share(when.Start.End.Sub(when.Start.Start) + when.MaxDuration.Std()), max(share(when.MaxDuration.Std()), 1),
		})
	}
}

func (v *visit) accept() error {
	ident, text := v.PostFormValue("ident"), v.PostFormValue("request")
	_, err := v.planner.Accept(v.Context(), ident)
	switch problem, _ := problemOf(err); {
	case err == nil:
		return v.goTo(v.at("/jobs/" + url.PathEscape(ident)))
	case problem.Code == fault.SlotGone && text != "":
		return v.planAfter(text, "Another job took that slot first. These are fresh.")
	case problem.Code == fault.Expired && text != "":
		return v.planAfter(text, "That offer had expired. These are fresh.")
	}
	return err
}

func (v *visit) again() error {
	j, err := v.planner.Job(v.Context(), v.PathValue("ident"))
	if err != nil {
		return err
	}
	return v.planAfter(asYAML(requestFrom(j)), "If the job had passwords, keys or tokens, edit the request to put them back in.")
}

// requestFrom returns one for the same work as soon as possible, without what was made for that job alone.
func requestFrom(j document.Job) document.Request {
	r := document.Request{Name: j.Name, Sections: j.Sections}
	r.Authentication, r.Triggers, r.Executable.Spec.Endpoint = nil, nil, ""
	r.Datetime = []document.Datetime{{MinDuration: j.Datetime[0].MinDuration, MaxDuration: j.Datetime[0].MaxDuration}}
	r.Resources.Storage = slices.Clone(r.Resources.Storage)
	for i, s := range r.Resources.Storage {
		if s.Type == document.PersistentStorage && s.Managed() && strings.Contains(s.Spec.Path, "/"+j.Ident+"/") {
			r.Resources.Storage[i].Spec.Endpoint, r.Resources.Storage[i].Spec.Path = "", ""
		}
	}
	return r
}
