package portal

import (
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
)

// offersPage shows the planner's response to a request, whether that is YES or NO.
type offersPage struct {
	document.Response
	// Request is the text that was planned.
	Request string
	// HasSecrets is true if the request has secrets. The planner leaves the secrets out of its alternatives,
	// so the user must edit an alternative before sending it.
	HasSecrets bool
	// Notice says why the user sees these offers, if they did not ask for them directly.
	Notice string

	Rows []offerRow
	// TimelineStart and TimelineEnd are the two ends of the timeline that all the rows share.
	TimelineStart time.Time
	TimelineEnd   time.Time
	// Now is the planner's time, from which portal.js counts down to the expiry of each offer.
	Now time.Time
}

// offerRow places an offer on the timeline. The numbers are percentages of the timeline's width.
type offerRow struct {
	document.Offer
	// Left is the position of the earliest start.
	Left float64
	// RangeWidth reaches from the earliest start to the latest end.
	RangeWidth float64
	// RunWidth is the width of the longest time for which the job may run.
	RunWidth float64
}

// planFromEditor shows the offers for a request that was posted as text.
func (r *pageRequest) planFromEditor() error { return r.showOffers(r.PostFormValue("request")) }

func (r *pageRequest) showOffers(requestText string) error {
	return r.showOffersWithNotice(requestText, "")
}

// showOffersWithNotice plans a request and shows the response. If the request has mistakes, it shows them in the editor instead.
func (r *pageRequest) showOffersWithNotice(requestText, notice string) error {
	response, err := r.planner.Plan(r.Context(), []byte(requestText))
	if code := codeOf(err); code == fault.Invalid || code == fault.OverLimit {
		return r.renderRequestEditor(requestText, issuesOf(err))
	}
	if err != nil {
		return err
	}
	if issues := issuesInText(response.Reasons); len(issues) > 0 {
		return r.renderRequestEditor(requestText, issues)
	}

	reading, _ := request.Read([]byte(requestText)) // The planner has just read the same text without an error.
	response.Warnings = withoutRepeatsOfReasons(response.Warnings, response.Reasons)
	page := offersPage{
		Response:   response,
		Request:    requestText,
		HasSecrets: request.HasSecrets(reading.Request),
		Notice:     notice,
		Now:        r.portal.API.Now(),
	}
	page.layOutTimeline()

	title := "No offers"
	if response.Result == document.Yes {
		title = "Offers"
	}
	return r.renderPage("offers", title, page)
}

// issuesInText returns the reasons for a NO that point at a line of the user's own text, such as a misspelt key.
func issuesInText(reasons []document.Reason) []fault.Issue {
	var issues []fault.Issue
	for _, reason := range reasons {
		// Platform is set only if the response merges the answers of several planners. The reason may then come from an upstream,
		// which was sent a rewritten request, so its line number need not fit the user's text.
		if reason.Line > 0 && reason.Platform == "" {
			issues = append(issues, reason.Issue())
		}
	}
	return issues
}

// withoutRepeatsOfReasons drops each warning that says the same as a reason.
// An upstream that fails causes both a warning and a reason.
func withoutRepeatsOfReasons(warnings []fault.Issue, reasons []document.Reason) []fault.Issue {
	return slices.DeleteFunc(warnings, func(warning fault.Issue) bool {
		return slices.ContainsFunc(reasons, func(reason document.Reason) bool { return warning.Text == reason.Platform+": "+reason.Text })
	})
}

// layOutTimeline sets the ends of the timeline so that all the offers fit, and makes a row for each offer.
func (p *offersPage) layOutTimeline() {
	for i, offer := range p.Offers {
		schedule := offer.Datetime[0]
		if i == 0 || schedule.Start.Start.Before(p.TimelineStart) {
			p.TimelineStart = schedule.Start.Start
		}
		latestEnd := schedule.Start.End.Add(schedule.MaxDuration.Std())
		if latestEnd.After(p.TimelineEnd) {
			p.TimelineEnd = latestEnd
		}
	}

	for _, offer := range p.Offers {
		schedule := offer.Datetime[0]
		wait := schedule.Start.Start.Sub(p.TimelineStart)
		startRange := schedule.Start.End.Sub(schedule.Start.Start)
		runTime := schedule.MaxDuration.Std()

		// Even a very short run must be visible and inside the timeline. So it is at least 1% wide, and starts at 99% at the latest.
		p.Rows = append(p.Rows, offerRow{
			Offer:      offer,
			Left:       min(p.percentOfTimeline(wait), 99),
			RangeWidth: p.percentOfTimeline(startRange + runTime),
			RunWidth:   max(p.percentOfTimeline(runTime), 1),
		})
	}
}

func (p *offersPage) percentOfTimeline(duration time.Duration) float64 {
	totalSeconds := max(p.TimelineEnd.Sub(p.TimelineStart).Seconds(), 1)
	return 100 * duration.Seconds() / totalSeconds
}

// acceptOffer accepts an offer and redirects to its job. If the offer has expired or another job has taken its slot,
// and the form has the request's text, it shows fresh offers for that request.
func (r *pageRequest) acceptOffer() error {
	ident := r.PostFormValue("ident")
	requestText := r.PostFormValue("request")

	_, err := r.planner.Accept(r.Context(), ident)
	if codeOf(err) == fault.SlotGone && requestText != "" {
		return r.showOffersWithNotice(requestText, "Another job took that slot first. These are fresh.")
	}
	if codeOf(err) == fault.Expired && requestText != "" {
		return r.showOffersWithNotice(requestText, "That offer had expired. These are fresh.")
	}
	if err != nil {
		return err
	}
	return r.redirect(r.jobPageURL(ident))
}

// planJobAgain shows offers for the same work as an earlier job.
func (r *pageRequest) planJobAgain() error {
	job, err := r.planner.Job(r.Context(), r.PathValue("ident"))
	if err != nil {
		return err
	}

	const notice = "If the job had passwords, keys or tokens, edit the request to put them back in."
	return r.showOffersWithNotice(requestYAML(requestToRepeat(job)), notice)
}

// requestToRepeat returns a request to do a job's work again as soon as possible. It leaves out what the planner
// made for that job alone: its triggers, its notebook's URL and the folders of its results.
func requestToRepeat(job document.Job) document.Request {
	repeat := document.Request{Name: job.Name, Sections: job.Sections}
	repeat.Authentication = nil
	repeat.Triggers = nil
	repeat.Executable.Spec.Endpoint = ""

	schedule := job.Datetime[0]
	repeat.Datetime = []document.Datetime{{MinDuration: schedule.MinDuration, MaxDuration: schedule.MaxDuration}}

	repeat.Resources.Storage = slices.Clone(repeat.Resources.Storage)
	for i := range repeat.Resources.Storage {
		storage := &repeat.Resources.Storage[i]
		isInJobsFolder := strings.Contains(storage.Spec.Path, "/"+job.Ident+"/")
		if storage.Type == document.PersistentStorage && storage.Managed() && isInJobsFolder {
			storage.Spec.Endpoint = ""
			storage.Spec.Path = ""
		}
	}
	return repeat
}
