package jobcmd

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/jobrequest"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
)

// maxBookingAttempts limits how many times the command asks for offers.
// It asks again if an offer expires before it is accepted, or if another job books the offer's time and resources first.
const maxBookingAttempts = 5

// book plans, and accepts the first offer. It returns the planner that has the job, and the accepted offer.
// If an error leaves it unknown whether the offer was accepted, book returns the offer together with the error.
func (r *runCommand) book(ctx context.Context, planners []*client.Client) (*client.Client, document.Offer, error) {
	for attempt := 1; ; attempt++ {
		showWarnings := attempt == 1
		offer, err := r.firstOffer(ctx, planners, showWarnings)
		if err != nil {
			return nil, document.Offer{}, err
		}
		planner, err := plannerOfOffer(offer, planners)
		if err != nil {
			return nil, document.Offer{}, err
		}
		// If the request holds credentials, plan has made sure that only planners[0] was asked.
		// The offer may still be on another planner, which must not get those credentials.
		if planner == planners[0] {
			useCredentialFromRequest(planner, r.request.Text, offer)
		}

		accepted, err := planner.AcceptWithRetry(ctx, offer.Ident, r.progress.ReportOutage)
		if client.IsUnreachable(err) {
			return planner, offer, err
		}
		tooLate := client.HasCode(err, fault.SlotGone) || client.HasCode(err, fault.Expired)
		if tooLate && attempt < maxBookingAttempts {
			continue
		}
		return planner, accepted, err
	}
}

// firstOffer plans, and returns the best offer. If there is none, it prints the planners' reasons and returns an error.
func (r *runCommand) firstOffer(ctx context.Context, planners []*client.Client, showWarnings bool) (document.Offer, error) {
	response, err := plan(ctx, planners, r.request.Text)
	if r.request.FromFlags {
		jobrequest.NameFlagsInResponse(&response)
		err = jobrequest.NameFlagsInError(err)
	}
	if err != nil {
		return document.Offer{}, err
	}

	if showWarnings {
		r.alerts.WarnOfIssues(response.Warnings)
	}
	if len(response.Offers) == 0 {
		writeResponse(r.alerts.Writer, response)
		return document.Offer{}, errors.New("there is no offer to accept")
	}
	return response.Offers[0], nil
}

// plannerOfOffer returns a client of the planner on which an offer must be accepted.
// This may be a planner that was not asked, since a planner can pass on the offers of other planners.
func plannerOfOffer(offer document.Offer, asked []*client.Client) (*client.Client, error) {
	for _, planner := range asked {
		// The URL is empty only if a single planner was asked, and the offer is to be accepted there.
		if offer.Platform.URL == "" || offer.Platform.URL == planner.URL {
			return planner, nil
		}
	}

	planner, err := client.New(offer.Platform.URL)
	if err != nil {
		return nil, fmt.Errorf("the offer is on another planner: %w", err)
	}
	// The user did not name this planner, so it gets no credential from a flag or a variable.
	connect.UseSavedLogin(planner)
	return planner, nil
}

// useCredentialFromRequest handles an offer that was made to a credential in the request's "authentication" section.
// It makes the client use that credential from now on. For any other offer, the client keeps its own credential.
func useCredentialFromRequest(planner *client.Client, requestText []byte, offer document.Offer) {
	if len(offer.Authentication) == 0 || offer.Authentication[0].Mode != document.Explicit {
		return
	}
	reading, _ := request.Read(requestText) // The planner has read the same text, so it is valid.

	for _, credential := range reading.Request.Authentication {
		if credential.Name != offer.Authentication[0].Name {
			continue
		}
		if credential.Type == document.BasicAuth {
			connect.UsePassword(planner, credential.Spec.Username, credential.Spec.Password)
		} else {
			connect.UseToken(planner, credential.Spec.Token)
		}
		return
	}
}

func (r *runCommand) reportBooking(offer document.Offer) {
	maxCost := output.Money(offer.Cost.Max)
	r.progress.Printf("Job %s: %s, at most %s %s", offer.Ident, describeBooking(offer.Sections), maxCost, offer.Cost.Currency)
	r.progress.Printf("Waiting: it starts %s", describeStart(offer.Sections, time.Now()))
	writeTriggers(r.progress.Writer, offer.Sections, "")
}
