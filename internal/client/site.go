package client

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"

	"github.com/execplan/execplan/internal/model/document"
)

// Overview reads the planner's state, with its load in so many hours. If retry names a service, that is first tried again.
func (c *Client) Overview(ctx context.Context, retry string, hours int) (document.Overview, error) {
	route := fmt.Sprint("/status?hours=", hours)
	if retry == "" {
		return decode[document.Overview](c.do(ctx, http.MethodGet, route, nil))
	}
	body, _ := json.Marshal(map[string]string{"retry": retry}) // of text
	return decode[document.Overview](c.do(ctx, http.MethodPost, route, body))
}

// Search returns up to limit of the registry's records.
func (c *Client) Search(ctx context.Context, query url.Values, limit int) (document.RecordList, error) {
	all, query := document.RecordList{Records: []document.Record{}}, maps.Clone(query)
	err := readPages(ctx, c, "/registry", query, func(page document.RecordList) string {
		if all.Records, all.Next = append(all.Records, page.Records...), page.Next; len(all.Records) < limit {
			return page.Next
		} else if len(all.Records) > limit {
			all.Records, all.Next = all.Records[:limit], c.URL+"/registry?"+query.Encode()
		}
		return ""
	})
	return all, err
}
