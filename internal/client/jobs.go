package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/execplan/execplan/internal/model/document"
)

// Plan sends a request, in YAML or JSON, and returns the offers or the reasons why there are none.
func (c *Client) Plan(ctx context.Context, text []byte) (document.Response, error) {
	if err := c.checkRequestSafeToSend(text); err != nil {
		return document.Response{}, err
	}
	return Post[document.Response](ctx, c, "/request", text)
}

// Accept accepts an offer. The new job has the same ident as the offer.
func (c *Client) Accept(ctx context.Context, ident string) (document.Offer, error) {
	return SetStatus[document.Offer](ctx, c, Route("offers", ident), string(document.OfferAccepted))
}

// AcceptWithRetry accepts an offer, and asks again if the reply is lost. A repeated accept never makes a second job.
// onOutage, unless it is nil, is called when the planner stops answering.
//
// The end of ctx stops further tries, but never cuts a call short, because the job might then exist with nobody knowing.
// If the error is an UnreachableError, the job may still exist: the planner may have made it, and only the reply was lost.
func (c *Client) AcceptWithRetry(ctx context.Context, ident string, onOutage func(error)) (document.Offer, error) {
	var offer document.Offer
	err := repeatUntilDone(ctx, onOutage, func() (done bool, err error) {
		offer, err = c.Accept(context.WithoutCancel(ctx), ident)
		return err == nil, err
	})
	return offer, err
}

// Cancel cancels a job. The job may still be stopping when Cancel returns.
func (c *Client) Cancel(ctx context.Context, ident string) (document.Job, error) {
	return SetStatus[document.Job](ctx, c, jobRoute(ident), string(document.Cancelled))
}

// Job returns a job as it is now.
func (c *Client) Job(ctx context.Context, ident string) (document.Job, error) {
	return Read[document.Job](ctx, c, jobRoute(ident))
}

// WaitForStepChange returns a job as soon as it has left the given step, or else after the given number of seconds.
func (c *Client) WaitForStepChange(ctx context.Context, ident string, step document.Step, seconds int) (document.Job, error) {
	query := url.Values{"WAIT": {strconv.Itoa(seconds)}, "STEP": {string(step)}}
	return Read[document.Job](ctx, c, jobRoute(ident)+"?"+query.Encode())
}

// Jobs lists up to limit jobs, newest first. If any statuses are given, it lists only the jobs that have one of them.
// Only an administrator may set allUsers. The list's Next is set if there are more jobs.
func (c *Client) Jobs(ctx context.Context, statuses []string, limit int, allUsers bool) (document.JobList, error) {
	query := url.Values{"status": statuses, "limit": {strconv.Itoa(limit)}}
	if allUsers {
		query.Set("all", "true")
	}

	list := document.JobList{Jobs: []document.Job{}}
	err := readPages(ctx, c, "/jobs", query, func(page document.JobList) string {
		list.Jobs = append(list.Jobs, page.Jobs...)
		list.Next = page.Next
		if len(list.Jobs) >= limit {
			return stopReading
		}
		query.Set("limit", strconv.Itoa(limit-len(list.Jobs)))
		return page.Next
	})
	return list, err
}

// Logs copies a job's output so far to w, starting at a byte offset. It returns how many bytes it wrote, also after an error.
func (c *Client) Logs(ctx context.Context, ident string, offset int64, w io.Writer) (int64, error) {
	var written int64
	for {
		route := fmt.Sprintf("%s/logs?offset=%d", jobRoute(ident), offset+written)
		part, err := c.send(ctx, http.MethodGet, route, nil)
		if err != nil {
			return written, err
		}

		copied, err := io.Copy(w, part)
		written += copied
		err = errors.Join(err, part.Close())
		if err != nil {
			return written, err
		}
		if copied == 0 || !part.hasNextPart {
			return written, nil
		}
	}
}

func jobRoute(ident string) string {
	return Route("jobs", ident)
}
