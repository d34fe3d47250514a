package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/execplan/execplan/internal/model/flowdoc"
)

const chunksPerPage = 1000

// A pipe copies files, called chunks, from a container (a folder) in one VOSpace to a container in another.
// It lists each chunk for its readers once the chunk has arrived whole.

// Announce tells a pipe that a new chunk is in the VOSpace container that the pipe reads from.
func (c *Client) Announce(ctx context.Context, pipe, name string) error {
	body, err := json.Marshal(map[string]string{"name": name})
	if err != nil {
		return fmt.Errorf("encode the name of the chunk: %w", err)
	}
	reply, err := c.send(ctx, http.MethodPost, Route("pipes", pipe)+"/chunks", body)
	if err != nil {
		return err
	}
	return reply.Close()
}

// Chunks returns up to limit of the chunks that arrived after state. A state is a position in the pipe, from an earlier
// reply; the empty state is the pipe's start. If there are no such chunks, the planner waits up to waitSeconds for one.
func (c *Client) Chunks(ctx context.Context, pipe, state string, limit, waitSeconds int) (flowdoc.Chunks, error) {
	query := url.Values{
		"state":   {state},
		"limit":   {strconv.Itoa(limit)},
		"timeout": {strconv.Itoa(waitSeconds)},
	}
	return Read[flowdoc.Chunks](ctx, c, Route("pipes", pipe)+"/chunks?"+query.Encode())
}

// PipeReader reads the chunks that arrive at the destination of one pipe.
type PipeReader struct {
	Client *Client
	Ident  string
	// State is the position in the pipe after which to read, or empty for the pipe's start. Read updates State after each page.
	State string
	// Follow says to wait for new chunks until the pipe is closed. If it is false, Read returns after the existing chunks.
	Follow bool
	// OnOutage, if set, is called when the planner stops answering.
	OnOutage func(error)
}

// Read calls onPage with each page that has chunks, and with the last page even if it has none.
func (r *PipeReader) Read(ctx context.Context, onPage func(flowdoc.Chunks) error) error {
	waitSeconds := 0
	return repeatUntilDone(ctx, r.OnOutage, func() (done bool, err error) {
		page, err := r.Client.Chunks(ctx, r.Ident, r.State, chunksPerPage, waitSeconds)
		if err != nil {
			// An outage is waited out only when following, and only after the planner has answered once.
			// waitSeconds is zero until both are true.
			giveUp := waitSeconds == 0
			return giveUp, err
		}
		r.State = page.State
		if r.Follow {
			waitSeconds = longPollSeconds
		}

		isLast := page.Closed || (!r.Follow && len(page.Chunks) < chunksPerPage)
		if isLast || len(page.Chunks) > 0 {
			return isLast, onPage(page)
		}
		return false, nil
	})
}

// FollowWorkflow waits for a workflow to end, and returns it. It calls onUpdate with the workflow as given, and again
// after each poll. onOutage, unless it is nil, is called when the planner stops answering.
func (c *Client) FollowWorkflow(
	ctx context.Context, workflow flowdoc.Workflow, onOutage func(error), onUpdate func(flowdoc.Workflow),
) (flowdoc.Workflow, error) {
	err := repeatUntilDone(ctx, onOutage, func() (done bool, err error) {
		onUpdate(workflow)
		if workflow.Status.Ended() {
			return true, nil
		}

		// The planner holds the call until the workflow is no longer at this revision, or until the wait is over.
		route := fmt.Sprintf("%s?wait=%d&revision=%d", Route("workflows", workflow.Ident), longPollSeconds, workflow.Revision)
		latest, err := Read[flowdoc.Workflow](ctx, c, route)
		if err != nil {
			return false, err
		}
		workflow = latest
		return false, nil
	})
	return workflow, err
}
