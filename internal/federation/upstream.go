package federation

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
)

// upstream is one that can be called.
type upstream struct {
	routing.Upstream
	// address is its URL. If it is not to be called, as when its identifier could not be resolved, unknown says why.
	address, unknown string
	via              http.RoundTripper
}

// operatorTransport calls the upstreams whose URLs are in the configuration.
var operatorTransport = outbound.OperatorTransport(time.Minute)

// upstreams returns those of the configuration, and then those of the registry.
func (f *Federation) upstreams(ctx context.Context) ([]upstream, error) {
	return f.members.get(f.Clock(), func() (all []upstream, _ error) {
		for _, settings := range f.Settings.Upstreams {
			u := upstream{Upstream: settings, address: settings.URL, via: operatorTransport}
			if document.IsIdentifier(u.URL) {
				var err error
				if u.address, err = f.Directory.Resolve(ctx, u.URL, document.PlannerStandard); fault.CodeOf(err) == fault.NotFound {
					u.unknown = err.Error()
				} else if err != nil {
					return nil, err
				}
				u.via = f.Guarded
			}
			all = append(all, u)
		}
		if len(f.Settings.Discover) == 0 {
			return all, nil
		}
		planners, err := f.Directory.Planners(ctx)
		for _, record := range planners {
			u := upstream{Upstream: routing.Upstream{Name: record.Identifier, Credentials: routing.None}, via: f.Guarded}
			u.address = record.URLOf(document.PlannerStandard)
			wanted := slices.ContainsFunc(f.Settings.Discover, func(start string) bool { return strings.HasPrefix(strings.ToLower(u.Name)+"/", start) })
			if wanted && !slices.ContainsFunc(all, func(known upstream) bool { return known.address == u.address }) {
				all = append(all, u)
			}
		}
		return all, err
	})
}

func (u upstream) discovered() bool { return u.URL == "" }

// outageError means that an upstream did not answer as a planner does. Its text has no address in it.
type outageError struct {
	why string
	// retryAfter is the seconds for which the upstream asked to be left alone, or zero.
	retryAfter int
}

func (e *outageError) Error() string { return e.why }

func outage(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return &outageError{why: "it did not answer in time"}
	}
	for inner := err; inner != nil; inner = errors.Unwrap(inner) {
		if err = inner; errors.As(inner, new(*net.DNSError)) {
			return &outageError{why: "its name cannot be looked up"}
		}
	}
	return &outageError{why: "it cannot be reached: " + fault.Clip(err.Error(), 200)}
}

// refusalError is an upstream's problem document.
type refusalError struct {
	document.Problem
	// retryAfter is the seconds for which the upstream asked to be left alone, or zero.
	retryAfter int
}

func (e *refusalError) Error() string { return e.Detail }

// send makes a call for a user, or with who nil for nobody. It follows no redirect, which would take the credentials along.
func (f *Federation) send(ctx context.Context, u upstream, who *plannerapi.Asker, method, route string, body []byte, header ...string) (*http.Response, error) {
	if u.unknown != "" {
		return nil, &outageError{why: u.unknown}
	}
	request, err := http.NewRequestWithContext(ctx, method, u.address+route, bytes.NewReader(body))
	if err != nil {
		return nil, &outageError{why: "its address is not a URL"}
	}
	header = append([]string{"Accept", "application/json", "Content-Type", "application/json"}, header...)
	if who != nil {
		credential, err := f.credential(ctx, u, *who)
		if err != nil {
			return nil, err
		}
		header = append(header, "Authorization", credential)
	}
	for i := 0; i < len(header); i += 2 {
		if header[i+1] != "" {
			request.Header.Set(header[i], header[i+1])
		}
	}
	if (u.Credentials != routing.None || u.Secrets) && !outbound.SafeURL(u.address) {
		return nil, &outageError{why: "its address is not https, so credentials may not go there"}
	}
	response, err := u.via.RoundTrip(request)
	if err != nil {
		return nil, outage(err)
	} else if response.StatusCode < http.StatusBadRequest || response.StatusCode == http.StatusRequestedRangeNotSatisfiable {
		return response, nil
	}
	defer response.Body.Close()
	retryAfter := retryAfterSeconds(response.Header, f.Clock())
	refused := refusalError{retryAfter: retryAfter}
	if json.NewDecoder(io.LimitReader(response.Body, maxReply)).Decode(&refused) == nil && refused.Detail != "" && response.StatusCode < http.StatusInternalServerError {
		return nil, &refused
	} else if strings.HasPrefix(response.Header.Get("Content-Type"), "text/plain") && response.StatusCode == http.StatusNotFound && method == http.MethodGet {
		return nil, &refusalError{Problem: document.Problem{Code: fault.NotFound, Detail: "its platform no longer has it"}} // as a VOSpace says
	}
	return nil, &outageError{why: fmt.Sprintf("it answered %d %s", response.StatusCode, http.StatusText(response.StatusCode)), retryAfter: retryAfter}
}

// maxRetryAfter limits the pause that an upstream can make us pass on to a user.
const maxRetryAfter = 24 * time.Hour

// retryAfterSeconds reads the header Retry-After, which is a number of seconds or a date. It returns zero if there is no such header.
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

// maxReply bounds a document from an upstream.
const maxReply = 4 << 20

// exchange is send for a call whose reply is a document.
func exchange[T any](ctx context.Context, f *Federation, u upstream, who *plannerapi.Asker, method, route string, body []byte, header ...string) (v T, _ error) {
	ctx, cancel := context.WithTimeout(ctx, longestCall)
	defer cancel()
	response, err := f.send(ctx, u, who, method, route, body, header...)
	if err != nil {
		return v, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	if err != nil {
		return v, outage(err)
	} else if response.StatusCode != http.StatusOK || json.Unmarshal(text, &v) != nil {
		return v, &outageError{why: "its reply is not a planner's"}
	}
	return v, nil
}

// forUser returns an upstream's failure as our own.
func (u upstream) forUser(err error) error {
	refused, _ := errors.AsType[*refusalError](err)
	down, _ := errors.AsType[*outageError](err)
	switch {
	case down != nil:
		return &fault.Error{Code: fault.Unavailable, Detail: fmt.Sprintf("the job is on %s, and %v", u.Name, err), RetryAfter: down.retryAfter}
	case refused == nil:
		return err
	case refused.Code == fault.Unauthorized || httpapi.StatusOf(refused.Code) == 0:
		return fault.New(fault.Forbidden, "%s refuses: %s", u.Name, refused.Detail)
	}
	return &fault.Error{Code: refused.Code, Detail: refused.Detail, Issues: refused.Errors, RetryAfter: refused.retryAfter}
}

func withQuery(route string, query url.Values) string {
	return strings.TrimSuffix(route+"?"+query.Encode(), "?")
}
