package httpapi

import (
	"context"
	"net/url"
	"strconv"

	"github.com/execplan/execplan/internal/model/identity"
)

// The number of records on a page of List.
const (
	defaultPageSize = 50
	maxPageSize     = 100
)

// Limit reads the parameter LIMIT, which says how many entries the reply may have.
// It returns fallback if the parameter is absent, and never more than maximum.
func (c *Call) Limit(fallback, maximum int) (int, error) {
	params, err := c.Query()
	if err != nil {
		return 0, err
	}
	limit, err := params.Int("LIMIT", 1, int64(fallback))
	if err != nil {
		return 0, err
	}
	return int(min(limit, int64(maximum))), nil
}

// PageReader returns up to limit of a user's records, and the token of the next page. The token is empty after the last page.
// page is the token that an earlier call returned, or empty for the first page.
type PageReader[Record any] func(ctx context.Context, user identity.Identity, page string, limit int) ([]Record, string, error)

// List reads the page of the caller's records that the parameters PAGE and LIMIT ask for, and turns each into a document with show.
// nextURL is the URL of the next page, or empty after the last page.
func List[Record, Doc any](c *Call, read PageReader[Record], show func(*Call, Record) Doc) (docs []Doc, nextURL string, err error) {
	params, err := c.StrictQuery("PAGE", "LIMIT")
	if err != nil {
		return nil, "", err
	}
	limit, err := c.Limit(defaultPageSize, maxPageSize)
	if err != nil {
		return nil, "", err
	}

	records, nextPage, err := read(c.Context(), c.User, params.Get("PAGE"), limit)
	if err != nil {
		return nil, "", err
	}
	docs = make([]Doc, len(records))
	for i, record := range records {
		docs[i] = show(c, record)
	}

	if nextPage != "" {
		query := url.Values{"page": {nextPage}, "limit": {strconv.Itoa(limit)}}
		nextURL = c.BaseURL + c.Request.URL.Path + "?" + query.Encode()
	}
	return docs, nextURL, nil
}

// SetNextLink gives the URL of the next page in the reply's Link header.
func (c *Call) SetNextLink(nextURL string) {
	c.Writer.Header().Set("Link", "<"+nextURL+`>; rel="next"`)
}
