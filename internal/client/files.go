package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

// web signs the calls to the planner, and none to where it redirects or links.
func (c *Client) web() web.Client {
	return web.Client{Via: c.HTTP.Transport, Sign: func(r *http.Request) error {
		if !strings.HasPrefix(r.URL.String(), c.URL+"/") {
			return nil
		}
		return retry.Final(c.authorize(r))
	}}
}

// Space returns the client of the planner's VOSpace.
func (c *Client) Space() *vosclient.Client {
	if c.space == nil {
		c.space = vosclient.New(c.web(), c.URL+document.SpaceRoot)
	}
	return c.space
}

// Results lists all of a job's.
func (c *Client) Results(ctx context.Context, ident string) ([]document.Result, error) {
	all := []document.Result{}
	err := readPages(ctx, c, jobPath(ident)+"/results", url.Values{"limit": {"1000"}}, func(page document.ResultList) string {
		all = append(all, page.Results...)
		return page.Next
	})
	return all, err
}

// FilesOf returns, for Links, those of the results whose ids have a prefix, named without it.
func FilesOf(results []document.Result, prefix string) (files []transfer.File) {
	for _, r := range results {
		if name, ok := strings.CutPrefix(r.ID, prefix); ok {
			files = append(files, transfer.File{Name: name, Size: r.Size, Replicas: []string{r.Href}})
		}
	}
	return files
}

// ErrPrivate means that a result is in a service other than the planner, which wants credentials.
var ErrPrivate = errors.New("it is not public")

// Links is a transfer.Opener of results.
type Links struct{ client *Client }

// Links returns the one that fetches with the client's credentials from the planner, and with none from elsewhere.
func (c *Client) Links() Links { return Links{c} }

// Open implements transfer.Opener.
func (l Links) Open(ctx context.Context, f transfer.File, from transfer.Resume) (transfer.Content, error) {
	href := f.Replicas[0]
	content, err := l.client.web().Get(ctx, href, from)
	if status := web.Status(err); (status == http.StatusUnauthorized || status == http.StatusForbidden) && !strings.HasPrefix(href, l.client.URL+"/") {
		err = retry.Final(fmt.Errorf("it is at %s, and %w", href, ErrPrivate))
	}
	return content, err
}
