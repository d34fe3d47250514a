package plannerapi

import (
	"net/url"
	"strconv"

	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/httpapi/uwsroutes"
	"github.com/execplan/execplan/internal/model/document"
)

// relayedTarget is the target for an offer that an upstream planner has made. Where a route takes parameters in its URL,
// the upstream gets the caller's query as it is, in place of the values that the handler has read from the query.
type relayedTarget struct {
	remote Remote
	call   *httpapi.Call
}

func (t relayedTarget) offer() (document.Offer, error) {
	return t.remote.Offer(t.call.Context())
}

func (t relayedTarget) answer(status document.OfferStatus) (document.Offer, error) {
	return t.remote.Answer(t.call.Context(), status)
}

func (t relayedTarget) job() (document.Job, error) {
	return t.remote.Job(t.call.Context(), nil)
}

func (t relayedTarget) waitForJob(waitOptions, httpapi.Format) (document.Job, error) {
	return t.remote.Job(t.call.Context(), t.call.Request.URL.Query())
}

func (t relayedTarget) cancel(httpapi.Format) (document.Job, error) {
	return t.remote.Cancel(t.call.Context())
}

func (t relayedTarget) change(changes uwsroutes.Changes) error {
	if len(changes.Form) == 0 {
		return nil
	}
	return t.remote.Control(t.call.Context(), url.Values(changes.Form))
}

func (t relayedTarget) delete() error {
	return t.remote.Control(t.call.Context(), url.Values{"ACTION": {"DELETE"}})
}

func (t relayedTarget) results(_ httpapi.Params, format httpapi.Format) (document.ResultList, error) {
	query := t.call.Request.URL.Query()
	// The upstream is always asked for JSON, where a page is short by default. A caller who wants XML cannot follow pages,
	// so ask the upstream for its longest page.
	if format == httpapi.XML && len(query) == 0 {
		query.Set("limit", strconv.Itoa(maxResults))
	}
	return t.remote.Results(t.call.Context(), query)
}

func (t relayedTarget) sendResult() error {
	return t.remote.Result(t.call.Writer, t.call.Request)
}

func (t relayedTarget) sendLogs(int64) error {
	return t.remote.Logs(t.call.Writer, t.call.Request)
}
