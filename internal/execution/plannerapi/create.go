package plannerapi

import (
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/httpapi/uwsroutes"
	"github.com/execplan/execplan/internal/model/document"
)

// createJob is how a client of UWS creates a job. It plans the request, and redirects to the job of the first offer.
// The offer is accepted only if the form has PHASE=RUN.
func (a *API) createJob(c *httpapi.Call) error {
	form, body, err := c.FormOrDocument()
	if err != nil {
		return err
	}
	if err := form.AllowOnly("REQUEST", "RUNID", "PHASE", "EXECUTIONDURATION", "DESTRUCTION"); err != nil {
		return err
	}
	changes, err := uwsroutes.ReadChanges(form)
	if err != nil {
		return err
	}
	reading, err := readUWSRequest(form, body)
	if err != nil {
		return err
	}

	response, err := a.respond(c, reading)
	if err != nil {
		return err
	}
	chosen, err := firstOfferServedHere(response)
	if err != nil {
		return err
	}

	// From here on, the call is treated as if the rest of its form had been posted to the new job.
	c.Request.SetPathValue("ident", chosen.Ident)
	delete(changes.Form, "REQUEST")
	delete(changes.Form, "RUNID")
	return a.uwsBinding().Apply(c, changes)
}

// readUWSRequest reads the request document, which is either the body or the parameter REQUEST.
// RUNID is the parameter of UWS for a client's own name for a job. It replaces the request's name.
func readUWSRequest(form httpapi.Params, body []byte) (request.Reading, error) {
	text, err := form.Text("REQUEST")
	if err != nil {
		return request.Reading{}, err
	}
	runID, err := form.Text("RUNID")
	if err != nil {
		return request.Reading{}, err
	}
	if len(runID) > request.MaxNameBytes {
		return request.Reading{}, fault.New(fault.OverLimit, "RUNID is longer than the limit of %d bytes", request.MaxNameBytes)
	}

	inBody := body != nil
	inParameter := text != ""
	if inBody == inParameter {
		return request.Reading{}, httpapi.BadParam("REQUEST", "send the request document either in this parameter or as the body")
	}
	if inParameter {
		body = []byte(text)
	}

	reading, err := request.Read(body)
	if err != nil {
		return request.Reading{}, err
	}
	if runID != "" {
		reading.Request.Name = strings.ToValidUTF8(runID, "\uFFFD")
	}
	return reading, nil
}

// firstOfferServedHere returns the first offer that is local or relayed, or else an error that says why there is none.
// An offer whose platform has a URL is neither local nor relayed: it refers the user to the planner at that URL.
func firstOfferServedHere(response document.Response) (document.Offer, error) {
	for _, offer := range response.Offers {
		if offer.Platform.URL == "" {
			return offer, nil
		}
	}
	if len(response.Offers) > 0 {
		elsewhere := response.Offers[0].Platform.URL
		return document.Offer{}, fault.New(fault.Forbidden, "only another planner can run this; send the request to %s", elsewhere)
	}

	// A request without an executable's spec only asks what is possible, so its YES has no offers.
	if len(response.Reasons) == 0 {
		issue := fault.Issue{Path: "executable.spec", Text: "is missing, so there is nothing to run"}
		return document.Offer{}, fault.FromIssues(fault.Forbidden, issue)
	}
	var issues []fault.Issue
	for _, reason := range response.Reasons {
		issues = append(issues, reason.Issue())
	}
	return document.Offer{}, fault.FromIssues(fault.Forbidden, issues...)
}
