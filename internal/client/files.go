package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

const resultsPerPage = 1000

// fileClient returns an HTTP client for files. It sends the credential to the planner,
// but not to other servers that the planner redirects or links to.
func (c *Client) fileClient() web.Client {
	sign := func(r *http.Request) error {
		if !c.isOnPlanner(r.URL.String()) {
			return nil
		}
		return retry.Final(c.authorize(r)) // Final returns nil for nil.
	}
	return web.Client{Transport: c.HTTP.Transport, Sign: sign}
}

func (c *Client) isOnPlanner(address string) bool {
	return strings.HasPrefix(address, c.URL+"/")
}

// VOSpace returns the client of the planner's VOSpace. The first call makes that client, and must not run at the same time as another.
func (c *Client) VOSpace() *vosclient.Client {
	if c.space == nil {
		c.space = vosclient.New(c.fileClient(), c.URL+document.VOSpaceRoot)
	}
	return c.space
}

// Results lists all the files that a job has saved.
func (c *Client) Results(ctx context.Context, ident string) ([]document.Result, error) {
	results := []document.Result{}
	query := url.Values{"limit": {strconv.Itoa(resultsPerPage)}}
	err := readPages(ctx, c, jobRoute(ident)+"/results", query, func(page document.ResultList) string {
		results = append(results, page.Results...)
		return page.Next
	})
	return results, err
}

// ResultFiles returns the results whose IDs start with prefix, as files that a ResultOpener can open.
// The files' names are the IDs without the prefix.
func ResultFiles(results []document.Result, prefix string) []transfer.File {
	var files []transfer.File
	for _, result := range results {
		if name, ok := strings.CutPrefix(result.ID, prefix); ok {
			files = append(files, transfer.File{Name: name, Size: result.Size, Replicas: []string{result.Href}})
		}
	}
	return files
}

// ErrPrivate means that a result is in a service other than the planner, and that this service wants credentials.
var ErrPrivate = errors.New("it is not public")

// ResultOpener is a transfer.Opener that downloads files by their URLs.
type ResultOpener struct {
	client *Client
}

// ResultOpener returns an opener of results. It uses the client's credential at the planner, and no credential elsewhere.
func (c *Client) ResultOpener() ResultOpener {
	return ResultOpener{client: c}
}

// Open implements transfer.Opener.
func (o ResultOpener) Open(ctx context.Context, file transfer.File, from transfer.Resume) (transfer.Content, error) {
	href := file.Replicas[0]
	content, err := o.client.fileClient().Get(ctx, href, from)

	status := web.StatusOf(err)
	denied := status == http.StatusUnauthorized || status == http.StatusForbidden
	if denied && !o.client.isOnPlanner(href) {
		return content, retry.Final(fmt.Errorf("it is at %s, and %w", href, ErrPrivate))
	}
	return content, err
}
