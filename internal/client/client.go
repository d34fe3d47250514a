// Package client calls a planner.
package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

// Client calls the planner at URL.
type Client struct {
	// InProcess says that its calls cross no network.
	InProcess bool

	URL  string
	HTTP *http.Client
	// Authorization, if set, returns that header for each call, or nothing.
	Authorization func(context.Context) (string, error)

	space *vosclient.Client
}

// New returns a client of the planner at address, in which "http://" may be left out, and so may this machine's name before a port.
func New(address string) (*Client, error) {
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	address = strings.Replace(address, "://:", "://127.0.0.1:", 1)
	if document.WebURL(address) == nil {
		return nil, fmt.Errorf("%s is not a planner's URL; write it like http://127.0.0.1:8080", fault.Quote(address))
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, ResponseHeaderTimeout: 90 * time.Second, MaxIdleConnsPerHost: transfer.DefaultWorkers}
	return &Client{URL: strings.TrimRight(address, "/"), HTTP: &http.Client{Transport: transport, CheckRedirect: keepCredentials}}, nil
}

// keepCredentials follows no redirect of a call that may hold some, in its header or in its request.
func keepCredentials(_ *http.Request, via []*http.Request) error {
	if first := via[0]; first.Header.Get("Authorization") != "" || first.Method != http.MethodGet || len(via) >= 10 {
		return http.ErrUseLastResponse
	}
	return nil
}

// ProblemError is a planner's refusal.
type ProblemError struct {
	document.Problem
}

func (e *ProblemError) Error() string { return e.Detail }

// UnreachableError means that a planner gave no definite answer, so that another try may succeed.
type UnreachableError struct {
	URL   string
	Cause error
}

func (e *UnreachableError) Error() string {
	if problem, ok := errors.AsType[*ProblemError](e.Cause); ok && problem.Code == fault.TooFast {
		return problem.Detail
	}
	return fmt.Sprintf("the planner at %s does not answer: %v", e.URL, e.Cause)
}

func (e *UnreachableError) Unwrap() error { return e.Cause }

// Plan sends a request, as YAML or JSON.
func (c *Client) Plan(ctx context.Context, text []byte) (document.Response, error) {
	if !outbound.SafeURL(c.URL) && !c.InProcess {
		reading, err := request.Read(text)
		if r := reading.Request; request.HasSecrets(r) || len(r.Authentication) > 0 {
			err = c.unsafe()
		}
		if err != nil {
			return document.Response{}, err
		}
	}
	return decode[document.Response](c.do(ctx, http.MethodPost, "/request", text))
}

func (c *Client) unsafe() error {
	return fmt.Errorf("will not send a credential to %s, since anyone on the way could read it; use https", c.URL)
}

// Accept accepts an offer.
func (c *Client) Accept(ctx context.Context, ident string) (document.Offer, error) {
	return decode[document.Offer](c.do(ctx, http.MethodPost, "/offers/"+url.PathEscape(ident), []byte("status: ACCEPTED")))
}

// Cancel cancels a job. It may still be stopping.
func (c *Client) Cancel(ctx context.Context, ident string) (document.Job, error) {
	return decode[document.Job](c.do(ctx, http.MethodPost, jobPath(ident), []byte("status: CANCELLED")))
}

// Job reads a job.
func (c *Client) Job(ctx context.Context, ident string) (document.Job, error) {
	return decode[document.Job](c.do(ctx, http.MethodGet, jobPath(ident), nil))
}

// Await reads a job once it has left a step, or after so many seconds.
func (c *Client) Await(ctx context.Context, ident string, step document.Step, seconds int) (document.Job, error) {
	query := url.Values{"WAIT": {strconv.Itoa(seconds)}, "STEP": {string(step)}}
	return decode[document.Job](c.do(ctx, http.MethodGet, jobPath(ident)+"?"+query.Encode(), nil))
}

// Jobs lists up to limit of the newest jobs that have one of the statuses, or any if there are none.
// An administrator may ask for everyone's.
func (c *Client) Jobs(ctx context.Context, statuses []string, limit int, everyone bool) (document.JobList, error) {
	all, query := document.JobList{Jobs: []document.Job{}}, url.Values{"status": statuses, "limit": {strconv.Itoa(limit)}}
	if everyone {
		query.Set("all", "true")
	}
	err := readPages(ctx, c, "/jobs", query, func(page document.JobList) string {
		if all.Jobs, all.Next = append(all.Jobs, page.Jobs...), page.Next; len(all.Jobs) >= limit {
			return ""
		}
		query.Set("limit", strconv.Itoa(limit-len(all.Jobs)))
		return page.Next
	})
	return all, err
}

// Quota reads the caller's limits.
func (c *Client) Quota(ctx context.Context) (document.Quota, error) {
	return decode[document.Quota](c.do(ctx, http.MethodGet, "/quota", nil))
}

// SignIn lists the ways to sign in.
func (c *Client) SignIn(ctx context.Context) (document.SignIn, error) {
	return decode[document.SignIn](c.do(ctx, http.MethodGet, "/signin", nil))
}

// Logs copies a job's output from offset, and returns how many bytes it wrote.
func (c *Client) Logs(ctx context.Context, ident string, offset int64, w io.Writer) (int64, error) {
	for written := int64(0); ; {
		body, err := c.do(ctx, http.MethodGet, fmt.Sprintf("%s/logs?offset=%d", jobPath(ident), offset+written), nil)
		if err != nil {
			return written, err
		}
		n, err := io.Copy(w, body)
		if written, err = written+n, errors.Join(err, body.Close()); err != nil || n == 0 || !body.more {
			return written, err
		}
	}
}

// Read reads the document at any route.
func Read[T any](ctx context.Context, c *Client, route string) (T, error) {
	return decode[T](c.do(ctx, http.MethodGet, route, nil))
}

func jobPath(ident string) string { return "/jobs/" + url.PathEscape(ident) }

func (c *Client) do(ctx context.Context, method, path string, body []byte) (*reply, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept", "application/json")
	if body != nil {
		request.Header.Set("Content-Type", "application/yaml")
	}
	if err := c.authorize(request); err != nil {
		return nil, err
	}
	response, err := c.HTTP.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, &UnreachableError{c.URL, failure.Err}
	} else if err != nil {
		return nil, err
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return &reply{response.Body, c.URL, strings.Contains(response.Header.Get("Link"), `rel="next"`)}, nil
	}

	defer response.Body.Close()
	var problem ProblemError
	if json.NewDecoder(response.Body).Decode(&problem) != nil || problem.Detail == "" {
		problem.Status, problem.Detail = response.StatusCode, fmt.Sprintf("%s answered %s; is it a planner?", c.URL, response.Status)
	}
	if response.StatusCode >= http.StatusInternalServerError || response.StatusCode == http.StatusTooManyRequests {
		return nil, &UnreachableError{c.URL, &problem}
	}
	return nil, &problem
}

func (c *Client) authorize(request *http.Request) error {
	if c.Authorization == nil {
		return nil
	}
	switch header, err := c.Authorization(request.Context()); {
	case err != nil || header == "":
		return err
	case !outbound.SafeURL(c.URL):
		return c.unsafe()
	default:
		request.Header.Set("Authorization", header)
		return nil
	}
}

// reply is a body that blames the planner when it breaks off.
type reply struct {
	io.ReadCloser
	url  string
	more bool // it is one part of something longer
}

func (r *reply) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = &UnreachableError{r.url, err}
	}
	return n, err
}

func decode[T any](body *reply, err error) (T, error) {
	var v T
	if err != nil {
		return v, err
	}
	defer body.Close()
	if err := json.NewDecoder(body).Decode(&v); err != nil {
		return v, fmt.Errorf("the reply is not a planner's: %w", err)
	}
	return v, nil
}
