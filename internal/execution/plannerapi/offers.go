package plannerapi

import (
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

func (a *API) plan(c *call) error {
	body, err := c.body()
	if err != nil {
		return err
	}
	reading, err := request.Read(body)
	if err != nil {
		return err
	}
	response, err := a.answer(c, reading)
	if err != nil {
		return err
	}
	return c.reply(response)
}

// answer plans a request that was wholly understood. Any other gets NO and no alternatives,
// since one that merely dropped a misspelt key would not be what the user meant.
func (a *API) answer(c *call, reading request.Reading) (response document.Response, err error) {
	asked, refusals := reading.Request, reading.Unknown
	users := []identity.Identity{c.user}
	var skipped []fault.Issue
	if a.SignIn != nil {
		if users, skipped, err = a.applicants(c, asked.Authentication); err != nil {
			return response, err
		}
	}
	if len(users) == 0 {
		for _, issue := range skipped {
			refusals = append(refusals, document.NoAuthentication.At(issue.Path, "%s", issue.Text))
		}
		skipped = nil
	} else if c.user = users[0]; len(refusals) == 0 {
		if refusals, err = a.resolve(c.Context(), &asked); err != nil {
			return response, err
		}
	}
	c.withOwnStorage(asked.Resources.Storage)
	c.withOwnFiles(asked.Executable.Spec)

	own := func() (document.Response, error) {
		ours := asked
		if a.SignIn != nil {
			ours.Authentication = nil
		}
		answer, err := a.Service.Plan(c.Context(), users[0], ours, users[1:]...)
		if len(answer.Users) > 0 {
			c.user = answer.Users[0]
		}
		return c.response(answer), err
	}
	switch {
	case len(refusals) > 0:
		response = c.response(service.Answer{Reasons: refusals, Users: users})
	case a.Federation != nil:
		response, err = a.Federation.Plan(c.Context(), a.asker(c), asked, own)
		response.Authentication = identity.Shown(users...)
	default:
		response, err = own()
	}
	response.Warnings = slices.Concat(reading.Warnings, skipped, response.Warnings)
	return response, err
}

func (c *call) response(answer service.Answer) document.Response {
	response := document.Response{Result: document.Yes, Authentication: identity.Shown(answer.Users...), Offers: c.offers(answer.Offers), Warnings: answer.Warnings}
	if len(answer.Reasons) > 0 {
		response.Result, response.Reasons = document.No, answer.Reasons
		response.Offers, response.Alternatives = nil, append([]document.Alternative{}, answer.Alternatives...)
	}
	return response
}

func (a *API) readOffer(c *call) error {
	j, err := a.Service.Job(c.Context(), c.user, c.ident())
	if err != nil {
		return err
	}
	return c.reply(c.offer(j.Offer, j.Request, j.Owner, a.Service.Now()))
}

func (a *API) answerOffer(c *call) error {
	body, err := c.body()
	if err != nil {
		return err
	}
	status, err := request.ReadStatus(body, string(document.OfferAccepted), string(document.OfferRejected))
	if err != nil {
		return err
	}
	act := a.Service.Reject
	if status == string(document.OfferAccepted) {
		act = a.Service.Accept
	}
	j, err := act(c.Context(), c.user, c.ident())
	if err != nil {
		return err
	}
	return c.reply(c.offer(j.Offer, j.Request, j.Owner, a.Service.Now()))
}
