package jobstep

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
)

// startTolerance is how far ahead an offer may start and still count as starting now.
const startTolerance = 2 * time.Second

// chooseOffer asks the planner for offers, and notes the first usable offer in the ticket. If that offer starts too late
// (see below), or if there is no offer yet, the ticket is left without a job.
//
// A job is booked for the longest time that it may take, and most jobs end far sooner. So an offer may start
// in an hour, although room will come free in seconds. The caller therefore keeps asking. An offer for later is taken
// only once the time already waited is as long as the time until the offer starts. For example, a start at 13:00 that is
// first offered at 12:00 is taken at 12:30. So every job is booked in the end, and this rule at most doubles a wait.
//
// If the request names its own start time, the first usable offer is taken however late it starts.
func (r Runner) chooseOffer(
	ctx context.Context, ticket *Ticket, buildRequest func() (document.Request, error), save func() error,
) error {
	jobRequest, err := buildRequest()
	if err != nil {
		return err
	}
	text, err := request.Write(jobRequest)
	if err != nil {
		return err
	}
	response, err := r.Planner.Plan(ctx, text)
	if err != nil {
		return err
	}

	now := r.Clock()
	isFirstAnswer := ticket.WaitingSince.IsZero()
	if isFirstAnswer {
		ticket.WaitingSince = now
	}

	fixedStart := namesStartTime(jobRequest)
	offer, found := firstUsableOffer(response)
	if found && (fixedStart || startsSoonEnough(offer, ticket.WaitingSince, now)) {
		ticket.Job = offer.Ident
		return save()
	}
	// Without an offer, waiting helps only if the start is free to move, and some reason for the refusal may go away.
	if !found && (fixedStart || !slices.ContainsFunc(response.Reasons, isTemporary)) {
		return noOfferError(response.Reasons)
	}

	if isFirstAnswer { // Only WaitingSince has changed.
		return save()
	}
	return nil
}

// acceptOffer accepts a ticket's offer. If the offer has expired, or another job has taken the room, the offer is removed from the ticket.
func (r Runner) acceptOffer(ctx context.Context, ticket *Ticket, save func() error) error {
	_, err := r.Planner.Accept(ctx, ticket.Job)
	if isRefusal(err) {
		ticket.Job = ""
		return save()
	}
	if err != nil {
		return err
	}

	ticket.Accepted = true
	return save()
}

func namesStartTime(jobRequest document.Request) bool {
	return slices.ContainsFunc(jobRequest.Datetime, func(datetime document.Datetime) bool {
		return !datetime.Start.IsZero()
	})
}

// firstUsableOffer returns the first offer that can be accepted at this planner.
// An offer with a platform URL must be accepted at that URL, where this planner cannot act as the user.
func firstUsableOffer(response document.Response) (offer document.Offer, found bool) {
	for _, offer := range response.Offers {
		if offer.Platform.URL == "" {
			return offer, true
		}
	}
	return document.Offer{}, false
}

// startsSoonEnough reports whether the time until an offer starts is no longer than the time already waited.
func startsSoonEnough(offer document.Offer, waitingSince, now time.Time) bool {
	startWindow := offer.Datetime[0].Start
	untilStart := startWindow.Start.Sub(now)
	waited := now.Sub(waitingSince)
	return untilStart <= waited+startTolerance
}

// isTemporary reports whether a reason why the planner made no offer may go away by itself.
func isTemporary(reason document.Reason) bool {
	switch reason.Code {
	case document.NoCapacity, document.NoAnswer:
		return true
	case document.OverQuota:
		// Of a user's limits, only the limit on waiting jobs clears by itself. The planner reports that limit at "datetime".
		return reason.Path == "datetime"
	default:
		return false
	}
}

// noOfferError returns a final error that tells the user why there is no offer.
func noOfferError(reasons []document.Reason) error {
	if len(reasons) == 0 {
		return retry.Final(errors.New("there is no offer that this planner can accept for you"))
	}

	var lines []string
	for _, reason := range reasons {
		lines = append(lines, fault.Issue{Path: reason.Path, Text: reason.Text}.String())
	}
	return retry.Final(errors.New("the answer is NO: " + strings.Join(lines, "; ")))
}
