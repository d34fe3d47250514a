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

// callPatience is above the longest time for which a planner holds a call open.
const callPatience = 40 * time.Second

// Client implements agent.Planner over HTTP.
type Client struct {
	URL  string
	HTTP *http.Client
}

// Orders implements agent.Planner.
func (c Client) Orders(ctx context.Context, badge agentmsg.Credentials, known iso8601.Duration) (agentmsg.Orders, error) {
	return c.ask(ctx, badge, "orders", known)
}

// Report implements agent.Planner.
func (c Client) Report(ctx context.Context, badge agentmsg.Credentials, report agentmsg.Report) (agentmsg.Orders, error) {
	return c.ask(ctx, badge, "report", report)
}

// AppendLog implements agent.Planner.
func (c Client) AppendLog(ctx context.Context, badge agentmsg.Credentials, offset int64, data []byte) error {
	return c.post(ctx, badge, fmt.Sprint("log/", offset), "application/octet-stream", data, &struct{}{})
}

// Record implements agent.Planner.
func (c Client) Record(ctx context.Context, badge agentmsg.Credentials, page agentmsg.Page) error {
	_, err := c.ask(ctx, badge, "page", page)
	return err
}

func (c Client) ask(ctx context.Context, badge agentmsg.Credentials, route string, question any) (orders agentmsg.Orders, err error) {
	body, err := json.Marshal(question)
	if err == nil {
		err = c.post(ctx, badge, route, "application/json", body, &orders)
	}
	return orders, err
}

func (c Client) post(ctx context.Context, badge agentmsg.Credentials, route, contentType string, body []byte, reply any) error {
	return c.send(ctx, fmt.Sprintf("/agent/%s/%d/%s/%s", badge.Job, badge.Attempt, badge.Agent, route), badge.Token, contentType, body, reply)
}

func (c Client) send(ctx context.Context, path, token, contentType string, body []byte, reply any) error {
	ctx, cancel := context.WithTimeout(ctx, callPatience)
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

	switch response.StatusCode {
	case http.StatusOK:
		return json.NewDecoder(response.Body).Decode(reply)
	case refusedStatus:
		var refused refusal
		if json.NewDecoder(response.Body).Decode(&refused) == nil && refused.Code != "" {
			return fault.New(refused.Code, "%s", refused.Detail)
		}
	}
	return fmt.Errorf("the planner answered %s", response.Status)
}
