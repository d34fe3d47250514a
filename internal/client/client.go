// Package client is the Go client of a planner's HTTP API.
//
// The command line uses it over the network. The portal, pipes, stages and workflows use it inside the planner,
// through package inprocess.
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
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

const (
	// responseTimeout is how long a call waits for the headers of the reply.
	responseTimeout = 90 * time.Second
	// longPollSeconds is how long the planner is asked to hold a call that waits for a change.
	longPollSeconds = 20
)

// Client calls one planner.
type Client struct {
	// URL is the planner's base URL, with no slash at its end.
	URL  string
	HTTP *http.Client
	// InProcess says that the calls cross no network, so Plan may send a job's request that holds secrets whatever the URL is.
	InProcess bool
	// Authorization returns the Authorization header for a call. If it is nil, or returns "", the call has no such header.
	Authorization func(context.Context) (string, error)

	// space is nil until the method VOSpace is first called.
	space *vosclient.Client
}

// New returns a client of the planner at address. The address may leave out "http://".
// A port with no host, such as ":8080", is on this machine.
func New(address string) (*Client, error) {
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	address = strings.Replace(address, "://:", "://127.0.0.1:", 1)
	if document.ParseWebURL(address) == nil {
		return nil, fmt.Errorf("%s is not a planner's URL; write it like http://127.0.0.1:8080", fault.Quote(address))
	}

	transport := &http.Transport{
		Proxy:                 http.ProxyFromEnvironment,
		ForceAttemptHTTP2:     true,
		ResponseHeaderTimeout: responseTimeout,
		MaxIdleConnsPerHost:   transfer.DefaultWorkers,
	}
	return &Client{
		URL:  strings.TrimRight(address, "/"),
		HTTP: &http.Client{Transport: transport, CheckRedirect: checkRedirect},
	}, nil
}

// Route returns the path of one member of a collection, such as /pipes/IDENT.
func Route(collection, ident string) string {
	return "/" + collection + "/" + url.PathEscape(ident)
}

// Read returns the document at a route.
func Read[T any](ctx context.Context, c *Client, route string) (T, error) {
	return call[T](ctx, c, http.MethodGet, route, nil)
}

// Post sends a YAML or JSON document to a route, and returns the reply.
func Post[T any](ctx context.Context, c *Client, route string, body []byte) (T, error) {
	return call[T](ctx, c, http.MethodPost, route, body)
}

// SetStatus asks that the resource at a route take a new status, and returns the resource.
func SetStatus[T any](ctx context.Context, c *Client, route, status string) (T, error) {
	return Post[T](ctx, c, route, []byte("status: "+status))
}

// Delete deletes the resource at a route.
func (c *Client) Delete(ctx context.Context, route string) error {
	body, err := c.send(ctx, http.MethodDelete, route, nil)
	if err != nil {
		return err
	}
	return body.Close()
}

// call makes one call, and decodes the reply from JSON.
func call[T any](ctx context.Context, c *Client, method, route string, body []byte) (T, error) {
	var result T
	reply, err := c.send(ctx, method, route, body)
	if err != nil {
		return result, err
	}
	defer reply.Close()

	if err := json.NewDecoder(reply).Decode(&result); err != nil {
		return result, fmt.Errorf("the reply is not a planner's: %w", err)
	}
	return result, nil
}

// send makes one call, and returns the body of a successful reply. The caller must close it.
func (c *Client) send(ctx context.Context, method, route string, body []byte) (*replyBody, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.URL+route, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept", "application/json")
	if body != nil {
		request.Header.Set("Content-Type", "application/yaml") // JSON is valid YAML too.
	}
	if err := c.authorize(request); err != nil {
		return nil, err
	}

	response, err := c.HTTP.Do(request)
	if urlError, ok := errors.AsType[*url.Error](err); ok {
		return nil, &UnreachableError{URL: c.URL, Cause: urlError.Err}
	}
	if err != nil {
		return nil, err
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		defer response.Body.Close()
		return nil, c.errorFromResponse(response)
	}

	return &replyBody{
		ReadCloser:  response.Body,
		plannerURL:  c.URL,
		hasNextPart: strings.Contains(response.Header.Get("Link"), `rel="next"`),
	}, nil
}

// replyBody is the body of a reply. If it breaks off, Read returns an UnreachableError.
type replyBody struct {
	io.ReadCloser
	plannerURL string
	// hasNextPart says that the reply links to a further part, as a part of a long log does.
	hasNextPart bool
}

func (b *replyBody) Read(buffer []byte) (int, error) {
	count, err := b.ReadCloser.Read(buffer)
	if err != nil && !errors.Is(err, io.EOF) {
		return count, &UnreachableError{URL: b.plannerURL, Cause: err}
	}
	return count, err
}
