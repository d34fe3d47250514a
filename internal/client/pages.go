package client

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
)

// stopReading is what the callback of readPages returns when it wants no more pages.
const stopReading = ""

// readPages reads a list one page at a time, and calls onPage with each page. onPage returns the link to the next page,
// or stopReading. onPage may also change query, for the calls that follow.
//
// Only the page parameter of a link is used, so a link cannot lead the client to another server.
func readPages[Page any](ctx context.Context, c *Client, route string, query url.Values, onPage func(Page) string) error {
	for {
		page, err := Read[Page](ctx, c, route+"?"+query.Encode())
		if err != nil {
			return err
		}

		next, err := url.Parse(onPage(page))
		if err != nil {
			return fmt.Errorf("read the link to the next page: %w", err)
		}
		if next.RawQuery == "" {
			return nil
		}

		// The registry writes the parameter in capitals, as the IVOA's standards do.
		nextQuery := next.Query()
		query.Set("page", cmp.Or(nextQuery.Get("page"), nextQuery.Get("PAGE")))
	}
}
