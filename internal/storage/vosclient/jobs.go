package vosclient

import (
	"context"
	"encoding/xml"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/web"
)

// Every transfer is a UWS job at the service. This file has the calls on those jobs.
//
// UWS is the IVOA's protocol for work that a client starts and then polls. A job's URL + "/phase" gives its state, such as
// EXECUTING or COMPLETED, and takes PHASE=RUN or PHASE=ABORT. Its URL + "/error" gives the reason why it has failed.

const (
	// detailsPath is added to the URL of a job to get the job's details: the document with its endpoints.
	detailsPath = "/results/transferDetails"
	// maxJobErrorBytes is how much of a failed job's error text is reported.
	maxJobErrorBytes = 1000
	abortTimeout     = 5 * time.Second
)

// pollBackoff gives the pauses between questions about a job's phase.
var pollBackoff = retry.Backoff{First: 10 * time.Millisecond, Longest: 2 * time.Second}

// submit posts a transfer request and follows the redirect, which leads either to the new job or to its details.
// If it leads to the job, details is empty. jobURL is set whenever a job was made, even if there is an error.
func (c *Client) submit(ctx context.Context, endpoint string, request vos.Transfer) (jobURL string, details vos.Transfer, err error) {
	request.Root = vos.DefaultRoot
	encoded, err := xml.Marshal(request)
	if err != nil {
		return "", vos.Transfer{}, retry.Final(err)
	}
	response, err := c.web.Do(ctx, web.Call{
		Method: http.MethodPost,
		URL:    endpoint,
		Body:   web.BytesBody(encoded),
		Header: []string{"Content-Type", "text/xml"},
	})
	if err != nil {
		return "", vos.Transfer{}, asFault(err)
	}
	defer response.Body.Close()

	jobURL, ledToDetails := strings.CutSuffix(response.Request.URL.String(), detailsPath)
	body, err := web.ReadBody(response)
	if err != nil {
		return jobURL, vos.Transfer{}, err
	}
	// If the redirect has led to the job and not to its details, the body need not be a transfer document, so the error is ignored.
	err = vos.Decode(body, &details)
	if err != nil && ledToDetails {
		return jobURL, vos.Transfer{}, retry.Final(errors.New("the reply to a transfer is not that of a VOSpace"))
	}
	return jobURL, details, nil
}

// startJob starts a transfer that the service carries out by itself, and returns the URL of its job.
// After an error it returns no URL, even if a job was made. That job may not be running, so a wait for it might never end.
func (c *Client) startJob(ctx context.Context, request vos.Transfer) (jobURL string, err error) {
	info, err := c.serviceInfo(ctx)
	if err != nil {
		return "", err
	}
	jobURL, _, err = c.submit(ctx, info.transfersURL, request)
	if err != nil {
		return "", err
	}
	if err := c.setPhase(ctx, jobURL, "RUN"); err != nil {
		return "", err
	}
	return jobURL, nil
}

// awaitJob waits until a job has ended, and returns its fault if it has failed.
func (c *Client) awaitJob(ctx context.Context, jobURL string) error {
	for polls := 1; ; polls++ {
		phase, _, err := c.web.Read(ctx, web.Call{URL: jobURL + "/phase"})
		if err != nil {
			return err
		}
		switch strings.TrimSpace(string(phase)) {
		case "COMPLETED":
			return nil
		case "ERROR", "ABORTED":
			return c.jobFault(ctx, jobURL)
		}

		if err := retry.Sleep(ctx, pollBackoff.After(polls)); err != nil {
			return err
		}
	}
}

// jobFault returns the fault of a job that has failed, or that has offered no endpoint. It never returns nil.
func (c *Client) jobFault(ctx context.Context, jobURL string) error {
	message := "it offers no transfer over HTTP" // This is used if the service gives no reason.
	body, _, err := c.web.Read(ctx, web.Call{URL: jobURL + "/error"})
	if err == nil && len(body) > 0 {
		message = strings.TrimSpace(string(body[:min(len(body), maxJobErrorBytes)]))
	}

	name, detail, hasName := vos.SplitFault(message)
	if !hasName {
		return retry.Final(vos.TransferFailed.New("%s", message))
	}
	jobErr := name.New("%s", detail)
	if errors.Is(jobErr, vos.InternalFault) || errors.Is(jobErr, vos.NodeBusy) {
		return jobErr // Another try may succeed.
	}
	return retry.Final(jobErr)
}

// abortJob releases what a failed upload holds at the service, even if ctx has ended.
// A failure to abort is ignored, because the service will then time the job out.
func (c *Client) abortJob(ctx context.Context, jobURL string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
	defer cancel()
	_ = c.setPhase(ctx, jobURL, "ABORT")
}

func (c *Client) setPhase(ctx context.Context, jobURL, phase string) error {
	_, _, err := c.web.Read(ctx, web.Call{
		Method: http.MethodPost,
		URL:    jobURL + "/phase",
		Body:   web.BytesBody([]byte("PHASE=" + phase)),
		Header: []string{"Content-Type", document.FormType},
	})
	return err
}

// Copy asks the service to copy one of its nodes to another path, and waits until it has done so.
func (c *Client) Copy(ctx context.Context, from, to vos.Path) error {
	fromURI, err := c.nodeURI(ctx, from)
	if err != nil {
		return err
	}
	toURI, err := c.nodeURI(ctx, to)
	if err != nil {
		return err
	}

	// In the standard's request for a copy, the target is the source, and the direction is the destination.
	// KeepBytes makes it a copy and not a move.
	jobURL, err := c.startJob(ctx, vos.Transfer{Target: fromURI, Direction: toURI, KeepBytes: new(true)})
	if err != nil {
		return err
	}
	return c.awaitJob(ctx, jobURL)
}
