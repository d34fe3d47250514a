package plannerapi

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math"
	"net/http"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// maxResults is the most results in one reply. UWS has no paging, so its lists are this long by default.
	maxResults = 1000
	// maxShownIdentBytes is how much of an ident an error repeats.
	maxShownIdentBytes = 64
)

// getResults sends one page of the list of a job's results.
func (a *API) getResults(c *httpapi.Call) error {
	query, err := c.Query()
	if err != nil {
		return err
	}
	found, err := a.find(c)
	if err != nil {
		return err
	}

	format := c.Prefers(httpapi.XML, httpapi.YAML, httpapi.JSON)
	list, err := found.results(query, format)
	if err != nil {
		return err
	}

	if list.Next != "" {
		c.SetNextLink(list.Next)
	}
	if format == httpapi.XML {
		return c.ReplyXML(uws.NewResultsDocument(uwsResults(list.Results)))
	}
	return c.Reply(http.StatusOK, list)
}

func (t *localTarget) results(query httpapi.Params, format httpapi.Format) (document.ResultList, error) {
	found, err := t.load()
	if err != nil {
		return document.ResultList{}, err
	}
	first, limit, err := readResultsPage(query, format)
	if err != nil {
		return document.ResultList{}, err
	}

	results, next, err := t.api.Outputs.Results(t.call.Context(), found, first, limit)
	if err != nil {
		return document.ResultList{}, err
	}
	list := document.ResultList{Results: t.view().results(results)}
	if next > 0 {
		list.Next = fmt.Sprintf("%s%s/results?page=%d&limit=%d", t.call.BaseURL, jobPath(found.Ident), next, limit)
	}
	return list, nil
}

// readResultsPage returns the index of the first result that a query asks for, and how many results the page may have.
func readResultsPage(query httpapi.Params, format httpapi.Format) (first, limit int, err error) {
	if err := query.AllowOnly("PAGE", "LIMIT"); err != nil {
		return 0, 0, err
	}
	// PAGE holds the index of a result, not the number of a page.
	firstIndex, err := query.Int("PAGE", 0, 0)
	if err != nil {
		return 0, 0, err
	}

	defaultLimit := int64(agentmsg.PageLength)
	if format == httpapi.XML {
		defaultLimit = maxResults
	}
	askedLimit, err := query.Int("LIMIT", 1, defaultLimit)
	if err != nil {
		return 0, 0, err
	}
	return int(min(firstIndex, math.MaxInt32)), int(min(askedLimit, maxResults)), nil
}

// getResult sends the bytes of one result. This route serves only the results of relayed jobs.
// A local job's results are downloaded from the storage in which the job saved them.
func (a *API) getResult(c *httpapi.Call) error {
	if a.Federation == nil {
		return noResultHere(c)
	}
	found, err := a.find(c)
	if err != nil {
		return err
	}
	return found.sendResult()
}

func (t *localTarget) sendResult() error { return noResultHere(t.call) }

func noResultHere(c *httpapi.Call) error {
	jobURL := c.BaseURL + jobPath(fault.Truncate(c.Ident(), maxShownIdentBytes))
	return fault.New(fault.NotFound, "the job has no result at this URL; %s/results has those that it has", jobURL)
}

// getLogs sends a job's output, from the byte that the parameter OFFSET names.
func (a *API) getLogs(c *httpapi.Call) error {
	query, err := c.Query()
	if err != nil {
		return err
	}
	offset, err := query.Int("OFFSET", 0, 0)
	if err != nil {
		return err
	}
	found, err := a.find(c)
	if err != nil {
		return err
	}
	return found.sendLogs(offset)
}

func (t *localTarget) sendLogs(offset int64) error {
	found, err := t.load()
	if err != nil {
		return err
	}
	if t.api.MaxLogBytes > 0 {
		return t.sendPartOfLog(found, offset)
	}
	return t.streamLog(found, offset)
}

// streamLog sends all of the output that there is so far.
func (t *localTarget) streamLog(found job.Job, offset int64) error {
	t.call.Writer.Header().Set("Content-Type", httpapi.PlainText)
	out := &countingWriter{Writer: t.call.Writer}

	err := t.api.Outputs.CopyLog(t.call.Context(), out, found, offset, agentmsg.MaxLogBytes)
	if err != nil && out.written > 0 {
		// It is too late for a problem document. The connection is broken off, because a clean end would look like the whole log.
		panic(http.ErrAbortHandler)
	}
	return err
}

// sendPartOfLog sends at most API.MaxLogBytes of the output. It is for AWS, where replies are limited in size and time.
// If there may be more output, the reply links to the rest.
func (t *localTarget) sendPartOfLog(found job.Job, offset int64) error {
	c := t.call
	ctx, cancel := context.WithTimeout(c.Context(), t.api.Server.MaxWait)
	defer cancel()

	var part bytes.Buffer
	err := t.api.Outputs.CopyLog(ctx, &part, found, offset, t.api.MaxLogBytes)
	size := int64(part.Len())
	if err != nil && size == 0 {
		return err
	}

	// After an error, such as the timeout, the bytes that were read are still of use. The caller asks again for the rest.
	mayHaveMore := err != nil || size == t.api.MaxLogBytes
	if mayHaveMore {
		c.SetNextLink(fmt.Sprintf("%s%s/logs?offset=%d", c.BaseURL, jobPath(found.Ident), offset+size))
	}
	return c.Write(http.StatusOK, httpapi.PlainText, part.Bytes())
}

// countingWriter counts the bytes that it has been asked to write.
type countingWriter struct {
	io.Writer
	written int
}

func (w *countingWriter) Write(data []byte) (int, error) {
	w.written += len(data)
	return w.Writer.Write(data)
}
