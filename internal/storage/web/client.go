// Package web is files by URL, and the HTTP calls that every kind of storage makes.
package web

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// Client makes the calls to one service.
type Client struct {
	Via http.RoundTripper
	// Sign, if set, adds credentials to a call. It is also given each call that a redirect leads to.
	Sign func(*http.Request) error
}

// ErrUnsafe refuses to send a credential in the clear.
var ErrUnsafe = retry.Final(errors.New("its credentials would cross the network unencrypted; use https"))

// Header returns a Sign that sets a header on the calls to the origin of home, and on no others.
func Header(home, name, value string) func(*http.Request) error {
	return func(r *http.Request) error {
		switch {
		case value == "" || !SameOrigin(home, r.URL):
		case !outbound.SafeURL(home):
			return ErrUnsafe
		default:
			r.Header.Set(name, value)
		}
		return nil
	}
}

// SameOrigin reports whether u has the scheme, the host and the port of home.
func SameOrigin(home string, u *url.URL) bool {
	h, err := url.Parse(home)
	port := func(u *url.URL) string {
		return cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
	}
	return err == nil && h.Scheme == u.Scheme && strings.EqualFold(h.Hostname(), u.Hostname()) && port(h) == port(u)
}

// Authorization returns that header for a token or a password, or nothing.
func Authorization(keys document.StorageKeys) string {
	switch {
	case keys.Token != "":
		return "Bearer " + keys.Token
	case keys.Username != "":
		return "Basic " + base64.StdEncoding.EncodeToString([]byte(keys.Username+":"+keys.Password))
	}
	return ""
}

// RoundTrip signs each call by itself, so that no credential follows a redirect elsewhere.
func (c Client) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Accept-Encoding", "identity") // or a .gz file might arrive unpacked
	r.Header.Del("Referer")                     // which may be a signed URL
	if c.Sign != nil {
		if err := c.Sign(r); err != nil {
			return nil, err
		}
	}
	return c.Via.RoundTrip(r)
}

// StatusError is a reply that is not a success.
type StatusError struct {
	Status int
	// Said is the start of its body.
	Said string
}

func (e *StatusError) Error() string {
	text := fmt.Sprintf("the server answered %d %s", e.Status, http.StatusText(e.Status))
	if e.Said != "" && !strings.HasPrefix(e.Said, "<!") && !strings.HasPrefix(e.Said, "<html") {
		text += ": " + fault.Clip(strings.Join(strings.Fields(e.Said), " "), 300)
	}
	return text
}

// Status returns that of the reply that an error stands for, or zero.
func Status(err error) int {
	if e, ok := errors.AsType[*StatusError](err); ok {
		return e.Status
	}
	return 0
}

// Passing reports whether a call that got this status may succeed later.
func Passing(status int) bool {
	switch status {
	case http.StatusRequestTimeout, http.StatusTooManyRequests:
		return true
	case http.StatusNotImplemented, http.StatusInsufficientStorage:
		return false
	}
	return status >= http.StatusInternalServerError
}

// Unsent returns the error of a call that got no reply, without its URL, which may be signed.
func Unsent(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	if outbound.Lasting(err) {
		return retry.Final(err)
	}
	return err
}

// Call is one request.
type Call struct {
	Method, URL string
	// Header has names and values in turn. An empty value is left out.
	Header []string
	Body   *io.SectionReader
	// Stream is a body that can be read only once, so that it follows no redirect.
	Stream *io.LimitedReader
}

// Text returns a Body.
func Text(text []byte) *io.SectionReader {
	return io.NewSectionReader(strings.NewReader(string(text)), 0, int64(len(text)))
}

// Do makes a call, and follows its redirects. A reply that is no success is an error.
func (c Client) Do(ctx context.Context, call Call) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, cmp.Or(call.Method, http.MethodGet), call.URL, nil)
	if err != nil || request.URL.Scheme != "http" && request.URL.Scheme != "https" {
		return nil, retry.Final(errors.New("it has an address that is not an http or https URL"))
	}
	for i := 0; i < len(call.Header); i += 2 {
		if call.Header[i+1] != "" {
			request.Header.Set(call.Header[i], call.Header[i+1])
		}
	}
	if body := call.Body; body != nil && body.Size() > 0 {
		request.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(io.NewSectionReader(body, 0, body.Size())), nil }
		request.Body, _ = request.GetBody()
		request.ContentLength = body.Size()
	} else if call.Stream != nil && call.Stream.N > 0 {
		request.Body, request.ContentLength = io.NopCloser(call.Stream), call.Stream.N
	}
	response, err := (&http.Client{Transport: c, CheckRedirect: checkRedirect}).Do(request)
	if err != nil {
		return nil, Unsent(err)
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return response, nil
	}
	defer response.Body.Close()
	said, _ := io.ReadAll(io.LimitReader(response.Body, 16<<10)) // the status is the news
	if err = (&StatusError{response.StatusCode, strings.TrimSpace(string(said))}); !Passing(response.StatusCode) {
		err = retry.Final(err)
	}
	return nil, err
}

// checkRedirect does not let an upload turn into a GET, whose success would pass for its own.
func checkRedirect(next *http.Request, via []*http.Request) error {
	if len(via) >= 10 || via[0].Method != next.Method && via[0].Method != http.MethodPost {
		return http.ErrUseLastResponse
	}
	return nil
}

// maxDocument bounds a reply that is read whole. It is above a listing of the most files that a job can have.
const maxDocument = 128 << 20

// Read makes a call, and returns the reply's body and header.
func (c Client) Read(ctx context.Context, call Call) ([]byte, http.Header, error) {
	response, err := c.Do(ctx, call)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	body, err := Body(response)
	return body, response.Header, err
}

// Body reads all of a reply that is a document.
func Body(response *http.Response) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(response.Body, maxDocument+1))
	if len(body) > maxDocument {
		err = retry.Final(fmt.Errorf("the server's reply is longer than the limit of %d MiB", maxDocument>>20))
	}
	return body, err
}

// Get opens a file by its URL, from where an earlier try ended if the server can do that.
func (c Client) Get(ctx context.Context, address string, from transfer.Resume) (transfer.Content, error) {
	call := Call{URL: address}
	if from.Offset > 0 {
		call.Header = []string{"Range", fmt.Sprintf("bytes=%d-", from.Offset), "If-Range", from.Tag}
	}
	response, err := c.Do(ctx, call) //nolint:bodyclose // it is the content
	if Status(err) == http.StatusRequestedRangeNotSatisfiable && from.Offset > 0 {
		return c.Get(ctx, address, transfer.Resume{})
	} else if err != nil {
		return transfer.Content{}, err
	}
	content := describe(response)
	if response.StatusCode == http.StatusPartialContent && (content.Offset != from.Offset || from.Tag != "" && content.Tag != from.Tag) {
		if _ = content.Close(); from.Offset == 0 {
			return transfer.Content{}, retry.Final(errors.New("the server sent a part of the file, and all of it was asked for"))
		}
		return c.Get(ctx, address, transfer.Resume{}) // it is not the rest of what we have; S3 takes no notice of If-Range
	}
	return content, nil
}

func describe(response *http.Response) transfer.Content {
	header := response.Header
	content := transfer.Content{ReadCloser: response.Body, Size: response.ContentLength, Sum: checksum.FromDigest(header.Get("Digest")), Tag: header.Get("ETag")}
	if redirect := response.Request.Response; redirect != nil && !content.Sum.Known() {
		content.Sum = checksum.FromDigest(redirect.Header.Get("Digest")) // a bucket has none of its own
	}
	if content.Tag == "" || strings.HasPrefix(content.Tag, "W/") {
		content.Tag = header.Get("Last-Modified")
	}
	if response.StatusCode == http.StatusPartialContent {
		span, total, _ := strings.Cut(strings.TrimPrefix(header.Get("Content-Range"), "bytes "), "/")
		first, _, _ := strings.Cut(span, "-")
		content.Offset, content.Size = Number(first), Number(total)
	}
	return content
}

// Number reads a size, or returns transfer.UnknownSize.
func Number(text string) int64 {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 || n > 1<<50 { // so that no sum of them overflows
		return transfer.UnknownSize
	}
	return n
}
