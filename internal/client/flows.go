package client

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// Post sends a document to any route, and reads the reply.
func Post[T any](ctx context.Context, c *Client, route string, body []byte) (T, error) {
	return decode[T](c.do(ctx, http.MethodPost, route, body))
}

// SetStatus posts a status to the route of a pipe or a workflow.
func SetStatus[T any](ctx context.Context, c *Client, route, status string) (T, error) {
	return Post[T](ctx, c, route, []byte("status: "+status))
}

// Delete deletes what is at a route.
func (c *Client) Delete(ctx context.Context, route string) error {
	return discard(c.do(ctx, http.MethodDelete, route, nil))
}

func discard(body *reply, err error) error {
	if err != nil {
		return err
	}
	return body.Close()
}

// Route returns that of one of a collection, such as pipes.
func Route(collection, ident string) string { return "/" + collection + "/" + url.PathEscape(ident) }

// Announce tells a pipe of a chunk in its source.
func (c *Client) Announce(ctx context.Context, pipe, name string) error {
	body, _ := json.Marshal(map[string]string{"name": name}) // of text
	return discard(c.do(ctx, http.MethodPost, Route("pipes", pipe)+"/chunks", body))
}

// Chunks returns up to limit of those that follow a state. It waits for so many seconds if there are none.
func (c *Client) Chunks(ctx context.Context, pipe, state string, limit, seconds int) (flowdoc.Chunks, error) {
	query := url.Values{"state": {state}, "limit": {fmt.Sprint(limit)}, "timeout": {fmt.Sprint(seconds)}}
	return Read[flowdoc.Chunks](ctx, c, Route("pipes", pipe)+"/chunks?"+query.Encode())
}

var secret = regexp.MustCompile(`(?i)(password|token|secret\w*|headers)["']?\s*:|<header\b`)

// RequirePrivacy refuses to send a document that seems to have a credential in it where others could read that.
func (c *Client) RequirePrivacy(text []byte) error {
	if !outbound.SafeURL(c.URL) && secret.Match(bytes.ReplaceAll(text, []byte{0}, nil)) { // in UTF-16 too
		return c.unsafe()
	}
	return nil
}

// FollowWorkflow tells of each change to a workflow, and returns it once it has ended.
func (c *Client) FollowWorkflow(ctx context.Context, w flowdoc.Workflow, onOutage func(error), tell func(flowdoc.Workflow)) (flowdoc.Workflow, error) {
	err := despiteOutages(ctx, onOutage, func() (bool, error) {
		if tell(w); w.Status.Ended() {
			return true, nil
		}
		latest, err := Read[flowdoc.Workflow](ctx, c, fmt.Sprint(Route("workflows", w.Ident), "?wait=20&revision=", w.Revision))
		if err == nil {
			w = latest
		}
		return false, err
	})
	return w, err
}

// FollowPipe tells of the chunks that follow a state: those that are there or, if it waits, all until the pipe is closed.
func (c *Client) FollowPipe(ctx context.Context, pipe, state string, waits bool, onOutage func(error), tell func(flowdoc.Chunks) error) error {
	const page = 1000
	seconds := 0
	return despiteOutages(ctx, onOutage, func() (bool, error) {
		news, err := c.Chunks(ctx, pipe, state, page, seconds)
		if err != nil {
			return seconds == 0, err // a planner that has never answered is not waited for
		}
		last := news.Closed || !waits && len(news.Chunks) < page
		if state = news.State; waits {
			seconds = 20
		}
		if last || len(news.Chunks) > 0 {
			err = tell(news)
		}
		return last, err
	})
}
