package agentapi

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
)

// callTimeout is above the longest time for which a planner holds a call open.
const callTimeout = 40 * time.Second

// Client implements Planner over HTTP. It returns a *fault.Error if the planner refuses a call, and would refuse it again.
// After any other error the call may be repeated.
type Client struct {
	// URL is the planner's URL.
	URL  string
	HTTP *http.Client
}

// Orders implements Planner.
func (c Client) Orders(ctx context.Context, agent agentmsg.Credentials, knownLimit iso8601.Duration) (agentmsg.Orders, error) {
	var orders agentmsg.Orders
	err := c.postJSON(ctx, agent, "orders", knownLimit, &orders)
	return orders, err
}

// Report implements Planner.
func (c Client) Report(ctx context.Context, agent agentmsg.Credentials, report agentmsg.Report) (agentmsg.Orders, error) {
	var orders agentmsg.Orders
	err := c.postJSON(ctx, agent, "report", report, &orders)
	return orders, err
}

// Record implements Planner.
func (c Client) Record(ctx context.Context, agent agentmsg.Credentials, page agentmsg.Page) error {
	return c.postJSON(ctx, agent, "page", page, &emptyReply{})
}

// AppendLog implements Planner.
func (c Client) AppendLog(ctx context.Context, agent agentmsg.Credentials, offset int64, data []byte) error {
	path := fmt.Sprintf("%s/log/%d", agentPath(agent), offset)
	return c.post(ctx, path, agent.Token, "application/octet-stream", data, &emptyReply{})
}

// postJSON sends message to the named operation, and decodes the reply into the value that reply points to.
func (c Client) postJSON(ctx context.Context, agent agentmsg.Credentials, name string, message, reply any) error {
	body, err := json.Marshal(message)
	if err != nil {
		return fmt.Errorf("encode the call %q: %w", name, err)
	}
	return c.post(ctx, agentPath(agent)+"/"+name, agent.Token, "application/json", body, reply)
}

func (c Client) post(ctx context.Context, path, token, contentType string, body []byte, reply any) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()

	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.URL+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", contentType)

	response, err := c.HTTP.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()

	if response.StatusCode != http.StatusOK {
		return errorOf(response)
	}
	if err := json.NewDecoder(response.Body).Decode(reply); err != nil {
		return fmt.Errorf("read the planner's reply: %w", err)
	}
	return nil
}

// errorOf returns the error for a reply whose status is not 200. It is a fault only if the body is the planner's refusal,
// because a proxy on the way could send the same status.
func errorOf(response *http.Response) error {
	if response.StatusCode == refusedStatus {
		var refused refusal
		err := json.NewDecoder(response.Body).Decode(&refused)
		if err == nil && refused.Code != "" {
			return fault.New(refused.Code, "%s", refused.Detail)
		}
	}
	return fmt.Errorf("the planner answered %s", response.Status)
}
