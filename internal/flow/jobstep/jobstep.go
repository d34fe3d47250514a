// Package jobstep takes a request to a job that has ended, for work that may be cut short at any moment.
//
// An offer and its job share one ident, and accepting twice is harmless. So the ident is stored before
// the offer is accepted, and whoever takes the work up again finds the same job and never starts a second.
package jobstep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
)

// Ticket is all that must be stored of one job.
type Ticket struct {
	Job      string `json:"job,omitempty"`
	Accepted bool   `json:"accepted,omitempty"`
	// Since is when it first found no room.
	Since time.Time `json:"since,omitzero"`
}

// Runner books and follows the jobs of one user.
type Runner struct {
	Planner *client.Client
	Clock   func() time.Time
	// Hold is for how many seconds a call may wait for a job to change.
	Hold int
}

// Advance returns the job once it has ended. Until then it returns, as again, the time at which to call it again.
// That time is zero once the job has ended, and with an error.
// It calls save whenever it has changed the ticket. An error that no other try would cure is marked with retry.Final.
func (d Runner) Advance(
	ctx context.Context, t *Ticket, asked func() (document.Request, error), save func() error,
) (j document.Job, again time.Time, err error) {
	if t.Job == "" {
		if err := d.choose(ctx, t, asked, save); err != nil {
			return j, time.Time{}, Final(err)
		}
	}
	if t.Job == "" { // There is no room yet.
		return j, d.Clock().Add(max(d.pollPause(t), minPlanPause)), nil
	}

	if !t.Accepted {
		if err := d.accept(ctx, t, save); err != nil {
			return j, time.Time{}, err
		}
	}
	if !t.Accepted { // The offer was lost, so ask for another soon.
		return j, d.Clock().Add(d.pollPause(t) / 10), nil
	}

	j, err = d.Planner.Await(ctx, t.Job, "", d.Hold)
	if err != nil {
		return j, time.Time{}, Final(err)
	}
	if j.Status.Ended() {
		return j, time.Time{}, nil
	}
	return j, d.nextPoll(j), nil
}

// minPlanPause is the shortest pause between two requests for an offer, while there is no room.
const minPlanPause = 250 * time.Millisecond

// pollPause grows with the time for which a ticket has been waiting for room.
func (d Runner) pollPause(t *Ticket) time.Duration {
	return retry.Poll(d.Clock().Sub(t.Since))
}

// accept accepts a ticket's offer. If the offer has expired, or another job has its room, the ticket forgets it.
func (d Runner) accept(ctx context.Context, t *Ticket, save func() error) error {
	_, err := d.Planner.Accept(ctx, t.Job)
	if retry.IsFinal(Final(err)) {
		t.Job = ""
		return save()
	}
	if err != nil {
		return err
	}
	t.Accepted = true
	return save()
}

// nextPoll returns when to ask again about a job that has not ended.
func (d Runner) nextPoll(j document.Job) time.Time {
	now := d.Clock()
	switch {
	case d.Hold > 0:
		return now
	case len(j.Datetime) > 0 && j.Datetime[0].Start.Start.After(now):
		return j.Datetime[0].Start.Start
	default:
		return now.Add(retry.Poll(now.Sub(j.Created)))
	}
}

// Final marks a planner's definite refusal.
func Final(err error) error {
	if errors.As(err, new(*client.ProblemError)) && !errors.As(err, new(*client.UnreachableError)) {
		return retry.Final(err)
	}
	return err
}

// choose takes the first offer, unless that has to wait for other jobs. If it takes none, the ticket still has no job.
//
// Jobs are booked for their longest, and most end far sooner. To take the next free slot would often be
// to wait an hour for room that comes free in seconds. So it asks again, and takes a later slot
// only once it has waited for as long as that is still away. Nobody starves, and no wait more than doubles.
func (d Runner) choose(ctx context.Context, t *Ticket, asked func() (document.Request, error), save func() error) error {
	r, err := asked()
	if err != nil {
		return err
	}
	text, err := request.Write(r)
	if err != nil {
		return err
	}
	response, err := d.Planner.Plan(ctx, text)
	if err != nil {
		return err
	}
	now, first := d.Clock(), t.Since.IsZero()
	if first {
		t.Since = now
	}
	const skew = 2 * time.Second
	timed := slices.ContainsFunc(r.Datetime, func(d document.Datetime) bool { return !d.Start.IsZero() })
	// One with a URL of its own is to be accepted at a planner where we cannot act as the user.
	i := slices.IndexFunc(response.Offers, func(o document.Offer) bool { return o.Platform.URL == "" })
	switch {
	case i >= 0 && (timed || response.Offers[i].Datetime[0].Start.Start.Sub(now) <= now.Sub(t.Since)+skew):
		t.Job = response.Offers[i].Ident
		return save()
	case i < 0 && (timed || !slices.ContainsFunc(response.Reasons, passing)):
		return retry.Final(errors.New(refusal(response)))
	case first:
		return save()
	}
	return nil
}

// passing reports whether a reason for NO may go away by itself. Of a user's limits, that on waiting jobs does.
func passing(r document.Reason) bool {
	return r.Code == document.NoCapacity || r.Code == document.NoAnswer || r.Code == document.OverQuota && r.Path == "datetime"
}

func refusal(response document.Response) string {
	lines := []string{}
	for _, r := range response.Reasons {
		lines = append(lines, fault.Issue{Path: r.Path, Text: r.Text}.String())
	}
	if len(lines) == 0 {
		return "there is no offer that this planner can accept for you"
	}
	return "the answer is NO: " + strings.Join(lines, "; ")
}

// Cancel ends a ticket's job, or its offer. It reports whether that has stopped.
func (d Runner) Cancel(ctx context.Context, t Ticket) (stopped bool, _ error) {
	if t.Job == "" {
		return true, nil
	}
	j, err := d.Planner.Cancel(ctx, t.Job)
	if retry.IsFinal(Final(err)) { // it has ended, or never was
		return true, nil
	}
	return j.Status.Ended(), err
}

// Failure says why a job that has ended did not complete, or returns nil.
func Failure(j document.Job) error {
	if j.Status == document.Completed {
		return nil
	} else if j.Reason == nil {
		return retry.Final(fmt.Errorf("its job is %s", j.Status))
	}
	return retry.Final(fmt.Errorf("its job is %s: %s", j.Status, j.Reason.Text))
}

// Mount adds a storage resource to a request, with a volume on it.
func Mount(r *document.Request, s document.Storage, path, mode string) {
	r.Resources = r.Resources.WithMount(s, path, mode)
}
