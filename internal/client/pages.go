package client

import (
	"cmp"
	"context"
	"net/url"
)

// readPages gives take each page of a list, until it returns no link to a next one. It moves the query on
// to the page that the link names, and uses nothing else of it.
func readPages[P any](ctx context.Context, c *Client, route string, query url.Values, take func(P) (next string)) error {
	for {
		page, err := Read[P](ctx, c, route+"?"+query.Encode())
		if err != nil {
			return err
		}
		next, err := url.Parse(take(page))
		if err != nil || next.RawQuery == "" {
			return err
		}
		query.Set("page", cmp.Or(next.Query().Get("page"), next.Query().Get("PAGE"))) // the registry writes it as the IVOA does
	}
}
