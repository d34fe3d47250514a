package plannerapi

import (
	"net/http"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/booking"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// postRequest answers a request with offers, or with the reasons why there are none.
func (a *API) postRequest(c *httpapi.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	reading, err := request.Read(body)
	if err != nil {
		return err
	}
	response, err := a.respond(c, reading)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, response)
}

// respond returns the response to a request. It sets c.User to the identity for which the offers are made.
//
// It plans only a request that it has wholly understood. Any other request gets NO without alternatives,
// because an alternative that just drops a misspelt key is not what the user meant.
func (a *API) respond(c *httpapi.Call, reading request.Reading) (document.Response, error) {
	users, rejected, err := c.Identities(reading.Request.Authentication)
	if err != nil {
		return document.Response{}, err
	}
	if len(users) == 0 {
		return a.refuseCredentials(c, reading, rejected), nil
	}
	c.User = users[0]

	asked := reading.Request
	refusals := reading.Refusals
	if len(refusals) == 0 {
		refusals, err = a.resolveIdentifiers(c.Context(), &asked)
		if err != nil {
			return document.Response{}, err
		}
	}

	var response document.Response
	if len(refusals) > 0 {
		response = a.view(c).response(booking.Answer{Reasons: refusals, Users: users})
	} else {
		response, err = a.plan(c, asked, users)
		if err != nil {
			return document.Response{}, err
		}
	}
	response.Warnings = slices.Concat(reading.Warnings, rejected, response.Warnings)
	return response, nil
}

// refuseCredentials returns the NO for a request whose credentials have all been rejected.
func (a *API) refuseCredentials(c *httpapi.Call, reading request.Reading, rejected []fault.Issue) document.Response {
	refusals := reading.Refusals
	for _, issue := range rejected {
		refusals = append(refusals, document.NoAuthentication.ReasonAt(issue.Path, "%s", issue.Text))
	}
	response := a.view(c).response(booking.Answer{Reasons: refusals})
	response.Warnings = reading.Warnings
	return response
}

// plan asks this planner, and its upstreams if it has any, for offers.
func (a *API) plan(c *httpapi.Call, asked document.Request, users []identity.Identity) (document.Response, error) {
	dropOwnEndpoints(asked.Resources.Storage, c.BaseURL)
	useOwnNodeURIs(asked.Executable.Spec, c.BaseURL)

	if a.Federation == nil {
		return a.planLocally(c, asked, users)
	}
	response, err := a.Federation.Plan(c.Context(), a.caller(c), asked, func() (document.Response, error) {
		return a.planLocally(c, asked, users)
	})
	if err != nil {
		return document.Response{}, err
	}
	response.Authentication = identity.ToAuthentications(users...)
	return response, nil
}

func (a *API) planLocally(c *httpapi.Call, asked document.Request, users []identity.Identity) (document.Response, error) {
	// If the planner has a sign-in, the credentials have been checked, and users holds the identities that they proved.
	// If it has no sign-in, the credentials stay in the request, so that Booking.Plan answers NO and gives that as the reason.
	if a.Server.SignIn != nil {
		asked.Authentication = nil
	}

	answer, err := a.Booking.Plan(c.Context(), users[0], asked, users[1:]...)
	if err != nil {
		return document.Response{}, err
	}
	// c.User must be someone who can accept the offers. Booking.Plan may have left out users[0], for example because of their quota.
	if len(answer.Users) > 0 {
		c.User = answer.Users[0]
	}
	return a.view(c).response(answer), nil
}
