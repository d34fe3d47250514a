// Package web has the HTTP client that every kind of storage uses, and the simplest kind of storage: files given by URL.
//
// The client sends credentials only to the origin that they are meant for, keeps signed URLs out of error messages,
// and marks with retry.Final the errors that another try would not cure. An origin is a scheme, a host and a port.
// A signed URL has a credential in it, so anyone who sees the URL can use it.
package web

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/execplan/execplan/internal/base/retry"
)

const (
	maxRedirects = 10
	// maxDocumentBytes limits a reply that is read into memory. The limit leaves room for a listing of document.MaxFiles files.
	maxDocumentBytes = 128 << 20
)

// Client makes the calls to one service.
type Client struct {
	// Transport sends the requests.
	Transport http.RoundTripper
	// Sign, if set, adds credentials to a request. It is also called for each request that a redirect leads to.
	Sign func(*http.Request) error
}

// Call describes one request.
type Call struct {
	// Method is GET if it is empty.
	Method string
	URL    string
	// Header alternates names and values, as in {"Accept", "text/xml"}. A header whose value is empty is left out.
	Header []string
	// Body, if set, is a body that can be sent again after a redirect.
	Body *io.SectionReader
	// Stream, if set, is a body that can be read only once. The call then follows no redirect that needs the body again.
	Stream *io.LimitedReader
}

// BytesBody returns a Call.Body that holds a copy of data.
func BytesBody(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(bytes.Clone(data)), 0, int64(len(data)))
}

// RoundTrip implements http.RoundTripper. It signs a copy of each request, so that no credential is carried along
// when a redirect leads elsewhere.
func (c Client) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Accept-Encoding", "identity") // Without this, a .gz file might arrive unpacked.
	r.Header.Del("Referer")                     // The referring URL may be a signed one.
	if c.Sign != nil {
		if err := c.Sign(r); err != nil {
			return nil, err
		}
	}
	return c.Transport.RoundTrip(r)
}

// Do makes a call and follows its redirects. A reply that is not a success becomes a *StatusError.
// The caller must close the body of the response.
func (c Client) Do(ctx context.Context, call Call) (*http.Response, error) {
	request, err := call.newRequest(ctx)
	if err != nil {
		return nil, err
	}

	httpClient := &http.Client{Transport: c, CheckRedirect: checkRedirect}
	response, err := httpClient.Do(request)
	if err != nil {
		return nil, TransportError(err)
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		defer response.Body.Close()
		return nil, readStatusError(response)
	}
	return response, nil
}

// errBadAddress does not quote the address, which may be signed.
var errBadAddress = retry.Final(errors.New("it has an address that is not an http or https URL"))

func (c Call) newRequest(ctx context.Context) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, cmp.Or(c.Method, http.MethodGet), c.URL, nil)
	if err != nil {
		return nil, errBadAddress
	}
	if request.URL.Scheme != "http" && request.URL.Scheme != "https" {
		return nil, errBadAddress
	}

	for i := 0; i < len(c.Header); i += 2 {
		if value := c.Header[i+1]; value != "" {
			request.Header.Set(c.Header[i], value)
		}
	}

	switch {
	case c.Body != nil && c.Body.Size() > 0:
		request.Body = readFromStart(c.Body)
		request.GetBody = func() (io.ReadCloser, error) { return readFromStart(c.Body), nil }
		request.ContentLength = c.Body.Size()
	case c.Stream != nil && c.Stream.N > 0:
		request.Body = io.NopCloser(c.Stream)
		request.ContentLength = c.Stream.N
	}
	return request, nil
}

func readFromStart(body *io.SectionReader) io.ReadCloser {
	return io.NopCloser(io.NewSectionReader(body, 0, body.Size()))
}

// checkRedirect limits the number of redirects, and lets a redirect change the method only of a POST.
// If a redirect turned a PUT into a GET, the success of the GET would be mistaken for a successful upload.
func checkRedirect(next *http.Request, earlier []*http.Request) error {
	if len(earlier) >= maxRedirects {
		return http.ErrUseLastResponse
	}
	firstMethod := earlier[0].Method
	if next.Method != firstMethod && firstMethod != http.MethodPost {
		return http.ErrUseLastResponse
	}
	return nil
}

// Read makes a call as Do does, and returns the body and the header of the reply.
func (c Client) Read(ctx context.Context, call Call) ([]byte, http.Header, error) {
	response, err := c.Do(ctx, call)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()

	body, err := ReadBody(response)
	return body, response.Header, err
}

// ReadBody reads the whole body of a reply into memory, up to a limit. It is for documents, not for users' files.
func ReadBody(response *http.Response) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(response.Body, maxDocumentBytes+1))
	if len(body) > maxDocumentBytes {
		return nil, retry.Final(fmt.Errorf("the server's reply is longer than the limit of %d MiB", maxDocumentBytes>>20))
	}
	return body, err
}
