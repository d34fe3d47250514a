package plannerapi

import (
	"cmp"
	"errors"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/model/document"
)

// scalar serves one value of a job as text.
func scalar(text func(document.Job) string) func(*API, *call) error {
	return func(a *API, c *call) error {
		j, err := a.lookup(c)
		if err == nil {
			c.write(http.StatusOK, plainText, []byte(text(j)))
		}
		return err
	}
}

func phaseText(j document.Job) string       { return uws.Phase(j.Status) }
func durationText(j document.Job) string    { return strconv.Itoa(uws.Duration(j)) }
func destructionText(j document.Job) string { return uws.Time(j.Destruction) }
func quoteText(j document.Job) string       { return uws.Time(uws.Quote(j)) }
func ownerText(j document.Job) string       { return j.Owner }

func errorText(j document.Job) string {
	if j.Reason == nil {
		return ""
	}
	return string(j.Reason.Code) + ": " + j.Reason.Text
}

// setter serves the form that changes one value of a job.
func setter(name string) func(*API, *call) error {
	return func(a *API, c *call) error {
		p, _, err := c.formOrDocument()
		switch {
		case err != nil:
			return err
		case !p.has(name):
			return badParam(name, "is missing; send it as a form")
		}
		return a.control(c, p)
	}
}

// controls are the changes that a UWS form can ask for. All are read before any is made.
type controls struct {
	limit       time.Duration
	destruction time.Time
	run, abort  bool
}

func controlsOf(p params) (want controls, err error) {
	seconds, err := p.integer("EXECUTIONDURATION", 0, 0)
	if err != nil {
		return want, err
	}
	want.limit = time.Duration(min(seconds, math.MaxInt32)) * time.Second
	if p.has("DESTRUCTION") {
		if want.destruction, err = p.instant("DESTRUCTION"); err != nil {
			return want, err
		}
	}
	phase, err := p.text("PHASE")
	want.run, want.abort = strings.EqualFold(phase, "RUN"), strings.EqualFold(phase, "ABORT")
	if err == nil && p.has("PHASE") && !want.run && !want.abort {
		err = badParam("PHASE", fault.Quote(phase)+" is not RUN or ABORT")
	}
	return want, err
}

// control serves a UWS form that is posted to a job.
func (a *API) control(c *call, p params) error {
	if p.has("REQUEST") {
		return a.refuseParameters(c)
	}
	if err := p.only("ACTION", "PHASE", "EXECUTIONDURATION", "DESTRUCTION", "STATUS"); err != nil {
		return err
	}
	want, err := controlsOf(p)
	if err != nil {
		return err
	}
	deletes, err := p.is("ACTION", "DELETE")
	if err != nil {
		return err
	}
	cancels, err := p.is("STATUS", string(document.Cancelled))
	if err != nil {
		return err
	}
	if deletes {
		return a.deleteJob(c)
	}
	want.abort = want.abort || cancels
	return a.apply(c, want)
}

func (a *API) apply(c *call, want controls) error {
	ctx, ident := c.Context(), c.ident()
	j, err := a.Service.Job(ctx, c.user, ident)
	if err == nil && !want.destruction.IsZero() {
		err = a.Service.CheckOwner(ctx, c.user, ident)
	}
	// The change of phase comes first, because it is the one that may be refused.
	switch {
	case err != nil:
	case want.abort:
		_, err = a.cancel(c)
	case want.run && j.Answer == document.OfferAccepted && j.Status.Ended():
		err = fault.New(fault.WrongStatus, "the job has ended, and runs only once; send its request again")
	case want.run:
		_, err = a.Service.Accept(ctx, c.user, ident)
	}
	if err == nil && want.limit > 0 && !want.abort {
		_, err = a.Service.Shorten(ctx, c.user, ident, want.limit)
	}
	if err == nil && !want.destruction.IsZero() {
		_, err = a.Service.DestroyAt(ctx, c.user, ident, want.destruction)
	}

	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Code == fault.WrongStatus {
		return fault.New(fault.Forbidden, "%s", refusal.Detail) // UWS has its own status for an action in the wrong phase
	} else if err == nil {
		c.seeOther(jobPath(ident))
	}
	return err
}

// createJob plans a request, and makes its first offer the new job.
func (a *API) createJob(c *call) error {
	p, body, err := c.formOrDocument()
	if err != nil {
		return err
	}
	if err := p.only("REQUEST", "RUNID", "PHASE", "EXECUTIONDURATION", "DESTRUCTION"); err != nil {
		return err
	}
	want, err := controlsOf(p)
	if err != nil {
		return err
	}
	reading, err := readingOf(p, body)
	if err != nil {
		return err
	}
	answer, err := a.answer(c, reading)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(answer.Offers, func(o document.Offer) bool { return o.Platform.URL == "" })
	if i < 0 && len(answer.Offers) > 0 {
		return fault.New(fault.Forbidden, "only another planner can run this; send the request to %s", answer.Offers[0].Platform.URL)
	} else if i < 0 {
		return noJob(answer.Reasons)
	}
	if c.SetPathValue("ident", answer.Offers[i].Ident); len(answer.Offers[i].Platform.Via) == 0 {
		return a.apply(c, want)
	}
	delete(p, "REQUEST")
	if delete(p, "RUNID"); len(p) == 0 {
		c.seeOther(jobPath(c.ident()))
		return nil
	}
	if c.remote, err = a.Federation.Find(c.Context(), a.asker(c), c.ident()); err != nil {
		return err
	}
	return relayForm(c, p)
}

func readingOf(p params, body []byte) (request.Reading, error) {
	text, err := p.text("REQUEST")
	if err != nil {
		return request.Reading{}, err
	}
	name, err := p.text("RUNID")
	switch {
	case err != nil:
		return request.Reading{}, err
	case len(name) > request.MaxNameBytes:
		return request.Reading{}, fault.New(fault.OverLimit, "RUNID is longer than the limit of %d bytes", request.MaxNameBytes)
	case (body == nil) == (text == ""):
		return request.Reading{}, badParam("REQUEST", "send the request document either in this parameter or as the body")
	}
	reading, err := request.Read(append(body, text...))
	reading.Request.Name = cmp.Or(strings.ToValidUTF8(name, "\uFFFD"), reading.Request.Name)
	return reading, err
}

func noJob(reasons []document.Reason) error {
	issues := []fault.Issue{{Path: "executable.spec", Text: "is missing, so there is nothing to run"}}
	if len(reasons) > 0 {
		issues = nil
	}
	for _, reason := range reasons {
		issues = append(issues, reason.Issue())
	}
	return fault.At(fault.Forbidden, issues...)
}

func (a *API) deleteJob(c *call) error {
	if err := a.Service.CheckOwner(c.Context(), c.user, c.ident()); err != nil {
		return err
	}
	// Cancelling first lets the reply wait for the job's capacity, which a deleted job could not show.
	if _, err := a.cancel(c); err != nil && fault.CodeOf(err) != fault.WrongStatus {
		return err
	}
	if err := a.Service.Delete(c.Context(), c.user, c.ident()); err != nil {
		return err
	}
	c.seeOther("/jobs")
	return nil
}

func (a *API) parameters(c *call) (uws.Parameters, error) {
	j, err := a.lookup(c)
	if err != nil {
		return uws.Parameters{}, err
	}
	return uws.NewParameters(j)
}

func (a *API) readParameters(c *call) error {
	parameters, err := a.parameters(c)
	if err != nil {
		return err
	}
	return c.replyXML(parameters)
}

func (a *API) readParameter(c *call) error {
	parameters, err := a.parameters(c)
	if err != nil {
		return err
	}
	for _, parameter := range parameters.List {
		if strings.EqualFold(parameter.ID, c.PathValue("name")) {
			c.write(http.StatusOK, plainText, []byte(parameter.Value))
			return nil
		}
	}
	return fault.New(fault.NotFound, "the job has no parameter %s", fault.Quote(c.PathValue("name")))
}

func (a *API) refuseParameters(c *call) error {
	if _, err := a.lookup(c); err != nil {
		return err
	}
	return fault.New(fault.Forbidden, "a job's parameters are what was offered, and cannot change; create a new job")
}
