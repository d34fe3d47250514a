package federation

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// callTimeout limits a call to an upstream, except for the download of a log or a result.
	// It is shorter than the time-out of our own API, whether that runs on one machine or on AWS.
	callTimeout = 25 * time.Second
	// maxDocumentBytes limits a document from an upstream.
	maxDocumentBytes = 4 << 20
	// maxRetryAfter limits the Retry-After that we copy from an upstream's reply into our reply to the user.
	maxRetryAfter = 24 * time.Hour
)

// call is one HTTP request to an upstream.
type call struct {
	upstream upstream
	// caller is the user for whom the call is made. If it is nil, the call has no credentials.
	caller *plannerapi.Caller
	method string
	// route is the path and query that follow the upstream's address.
	route string
	body  []byte
	// header adds to the default headers, or replaces them. Empty values are not sent.
	header map[string]string
}

// send makes a call, and returns the response with its body still open. If the upstream fails or refuses, the error is
// an *outageError or a *refusalError. Redirects are not followed, because that would send the credentials to the new address.
func (f *Federation) send(ctx context.Context, c call) (*http.Response, error) {
	httpRequest, err := f.newRequest(ctx, c)
	if err != nil {
		return nil, err
	}

	maySendSecrets := c.upstream.Credentials != routing.None || c.upstream.Secrets
	if maySendSecrets && !outbound.IsSecureURL(c.upstream.address) {
		return nil, &outageError{reason: "its address is not https, so credentials may not go there"}
	}

	response, err := c.upstream.transport.RoundTrip(httpRequest)
	if err != nil {
		return nil, networkOutage(err)
	}

	// A range beyond the end of a result is the user's mistake, so that reply is passed on as it is.
	if response.StatusCode < http.StatusBadRequest || response.StatusCode == http.StatusRequestedRangeNotSatisfiable {
		return response, nil
	}
	defer response.Body.Close()
	return nil, readError(c.method, response, f.Clock())
}

func (f *Federation) newRequest(ctx context.Context, c call) (*http.Request, error) {
	if c.upstream.unavailable != "" {
		return nil, &outageError{reason: c.upstream.unavailable}
	}

	httpRequest, err := http.NewRequestWithContext(ctx, c.method, c.upstream.address+c.route, bytes.NewReader(c.body))
	if err != nil {
		return nil, &outageError{reason: "its address is not a URL"}
	}
	httpRequest.Header.Set("Accept", "application/json")
	httpRequest.Header.Set("Content-Type", "application/json")
	for name, value := range c.header {
		setIfNotEmpty(httpRequest.Header, name, value)
	}

	if c.caller != nil {
		authorization, err := f.authorization(ctx, c.upstream, *c.caller)
		if err != nil {
			return nil, err
		}
		setIfNotEmpty(httpRequest.Header, "Authorization", authorization)
	}
	return httpRequest, nil
}

func setIfNotEmpty(header http.Header, name, value string) {
	if value != "" {
		header.Set(name, value)
	}
}

// readError turns a response with a status of 400 or more into a refusal or an outage.
func readError(method string, response *http.Response, now time.Time) error {
	retryAfter := retryAfterSeconds(response.Header, now)

	var problem document.Problem
	err := json.NewDecoder(io.LimitReader(response.Body, maxDocumentBytes)).Decode(&problem)
	isProblem := err == nil && problem.Detail != ""
	if isProblem && response.StatusCode < http.StatusInternalServerError {
		return &refusalError{Problem: problem, retryAfter: retryAfter}
	}

	// Results are served by the upstream's VOSpace, which reports a missing file in plain text.
	isPlainText := strings.HasPrefix(response.Header.Get("Content-Type"), "text/plain")
	if isPlainText && response.StatusCode == http.StatusNotFound && method == http.MethodGet {
		return &refusalError{Problem: document.Problem{Code: fault.NotFound, Detail: "its platform no longer has it"}}
	}

	reason := fmt.Sprintf("it answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	return &outageError{reason: reason, retryAfter: retryAfter}
}

// retryAfterSeconds reads the header Retry-After, which is a number of seconds or a date. The result is at most maxRetryAfter.
// It is zero if the header is missing or malformed.
func retryAfterSeconds(header http.Header, now time.Time) int {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 64); err == nil {
		return int(min(seconds, uint64(maxRetryAfter.Seconds())))
	}
	if date, err := http.ParseTime(text); err == nil {
		pause := min(max(date.Sub(now), 0), maxRetryAfter)
		return int(math.Ceil(pause.Seconds()))
	}
	return 0
}

// fetchDocument makes a call whose reply is a JSON document, and decodes it. Its errors are the same as send's.
func fetchDocument[T any](ctx context.Context, f *Federation, c call) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()

	var zero T
	response, err := f.send(ctx, c)
	if err != nil {
		return zero, err
	}
	defer response.Body.Close()

	body, err := io.ReadAll(io.LimitReader(response.Body, maxDocumentBytes))
	if err != nil {
		return zero, networkOutage(err)
	}
	if response.StatusCode != http.StatusOK {
		return zero, &outageError{reason: notAPlanner}
	}

	var decoded T
	if err := json.Unmarshal(body, &decoded); err != nil {
		return zero, &outageError{reason: notAPlanner}
	}
	return decoded, nil
}

// withQuery appends a query to a route or URL, unless the query is empty.
func withQuery(route string, query url.Values) string {
	return strings.TrimSuffix(route+"?"+query.Encode(), "?")
}
