package client

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"

	"github.com/execplan/execplan/internal/model/document"
)

// This file has the calls that ask about the planner itself.

// Quota returns the caller's limits, and how much of each is used.
func (c *Client) Quota(ctx context.Context) (document.Quota, error) {
	return Read[document.Quota](ctx, c, "/quota")
}

// SignInMethods lists the ways to sign in to the planner. The call itself needs no credential.
func (c *Client) SignInMethods(ctx context.Context) (document.SignIn, error) {
	return Read[document.SignIn](ctx, c, "/signin")
}

// Overview returns the state of the planner's pools, upstreams and services, with the load that is booked for the coming hours.
// An upstream is another planner, to which this planner passes requests on.
// If retryService is not empty, the planner first tries the upstream or service of that name again.
func (c *Client) Overview(ctx context.Context, retryService string, hours int) (document.Overview, error) {
	route := fmt.Sprintf("/status?hours=%d", hours)
	if retryService == "" {
		return Read[document.Overview](ctx, c, route)
	}

	body, err := json.Marshal(map[string]string{"retry": retryService})
	if err != nil {
		return document.Overview{}, fmt.Errorf("encode the name of the service: %w", err)
	}
	return Post[document.Overview](ctx, c, route, body)
}

// SearchRegistry returns up to limit records of the planner's registry. The list's Next is set if there may be more.
func (c *Client) SearchRegistry(ctx context.Context, query url.Values, limit int) (document.RecordList, error) {
	query = maps.Clone(query) // readPages changes it.

	list := document.RecordList{Records: []document.Record{}}
	err := readPages(ctx, c, "/registry", query, func(page document.RecordList) string {
		list.Records = append(list.Records, page.Records...)
		list.Next = page.Next
		if len(list.Records) < limit {
			return page.Next
		}
		if len(list.Records) > limit {
			// The records that are cut off are on this page, so Next links to this page again.
			list.Records = list.Records[:limit]
			list.Next = c.URL + "/registry?" + query.Encode()
		}
		return stopReading
	})
	return list, err
}
