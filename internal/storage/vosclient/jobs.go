package vosclient

import (
	"context"
	"encoding/xml"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/web"
)

// submit posts a transfer, and returns the URL of its job with what the redirect led to.
func (c *Client) submit(ctx context.Context, endpoint string, request vos.Transfer) (job string, reply vos.Transfer, _ error) {
	request.Root = vos.Top
	text, err := xml.Marshal(request)
	if err != nil {
		return "", reply, retry.Final(err)
	}
	response, err := c.web.Do(ctx, web.Call{Method: http.MethodPost, URL: endpoint, Body: web.Text(text), Header: []string{"Content-Type", "text/xml"}})
	if err != nil {
		return "", reply, asFault(err)
	}
	defer response.Body.Close()
	job, details := strings.CutSuffix(response.Request.URL.String(), "/results/transferDetails")
	if text, err = web.Body(response); err == nil && vos.Decode(text, &reply) != nil && details {
		err = retry.Final(errors.New("the reply to a transfer is not that of a VOSpace"))
	}
	return job, reply, err
}

// faultOf returns the fault of a job that has failed.
func (c *Client) faultOf(ctx context.Context, job string) error {
	said, _, err := c.web.Read(ctx, web.Call{URL: job + "/error"})
	if err != nil || len(said) == 0 {
		said = []byte("it offers no transfer over HTTP")
	}
	name, detail, found := strings.Cut(strings.TrimSpace(string(said[:min(len(said), 1000)])), ": ")
	if !found {
		name, detail = string(vos.TransferFailed), name
	}
	if err = vos.FaultName(name).New("%s", detail); errors.Is(err, vos.InternalFault) || errors.Is(err, vos.NodeBusy) {
		return err
	}
	return retry.Final(err)
}

// abort frees what a failed upload holds. If that fails too, the service's own time-out will.
func (c *Client) abort(ctx context.Context, job string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	_ = c.setPhase(ctx, job, "ABORT")
}

func (c *Client) setPhase(ctx context.Context, job, phase string) error {
	_, _, err := c.web.Read(ctx, web.Call{
		Method: http.MethodPost, URL: job + "/phase", Body: web.Text([]byte("PHASE=" + phase)), Header: []string{"Content-Type", document.FormType},
	})
	return err
}

// Copy has the service copy a node within itself, and waits until it has.
func (c *Client) Copy(ctx context.Context, from, to vos.Path) error {
	target, err := c.uri(ctx, from)
	if err != nil {
		return err
	}
	destination, _ := c.uri(ctx, to) // whose authority is known by now
	job, err := c.start(ctx, vos.Transfer{Target: target, Direction: destination, KeepBytes: new(true)})
	if err != nil {
		return err
	}
	return c.await(ctx, job)
}

// start runs a transfer that the service itself carries out, and returns the URL of its job.
func (c *Client) start(ctx context.Context, request vos.Transfer) (job string, err error) {
	s, err := c.service(ctx)
	if err == nil {
		job, _, err = c.submit(ctx, s.transfers, request)
	}
	if err == nil {
		err = c.setPhase(ctx, job, "RUN")
	}
	return job, err
}

func (c *Client) await(ctx context.Context, job string) error {
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 2*time.Second) {
		switch phase, _, err := c.web.Read(ctx, web.Call{URL: job + "/phase"}); {
		case err != nil:
			return err
		case strings.TrimSpace(string(phase)) == "COMPLETED":
			return nil
		case slices.Contains([]string{"ERROR", "ABORTED"}, strings.TrimSpace(string(phase))):
			return c.faultOf(ctx, job)
		}
		time.Sleep(pause)
	}
}
