// Package tapclient sends ADQL queries to services of the IVOA's Table Access Protocol (TAP).
// ADQL is the IVOA's dialect of SQL, and VOTable is its XML format for tables.
// The package also has the functions that write values into a query safely.
//
// It does not parse the VOTable documents that a service returns. They are untrusted and may be large, so the caller
// decides how much of a document to read, and in which process to parse it.
package tapclient

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/web"
)

// StandardID identifies TAP in the capabilities of a registry record.
const StandardID = "ivo://ivoa.net/std/TAP"

// Client calls one TAP service.
type Client struct {
	// URL is the service's base URL. It may also be the URL of the service's /sync endpoint.
	URL string
	// Transport sends the requests. If a user has given the URL, it must be a transport that guards against internal addresses.
	Transport http.RoundTripper
}

// Query is what a service is asked.
type Query struct {
	ADQL string
	// MaxRecords limits the rows of the result. It is sent unchecked, as MAXREC. If it is empty, the service's default applies.
	MaxRecords string
}

// Result is the body of a service's reply, which should be a VOTable document.
// The document may still report an error, or that rows were left out; votable.Read detects both.
type Result struct {
	io.ReadCloser
	// Size is the length of the body in bytes, or -1 if the service has not given it.
	Size int64
}

// Query runs a synchronous query. The caller must close the result.
// The errors are those of web.Client.Do, and are fit to be shown to a user.
// Pass an error to ErrorDocument to get the service's own explanation, if it sent one.
func (c Client) Query(ctx context.Context, query Query) (Result, error) {
	// TAP 1.0 requires REQUEST=doQuery on every query.
	form := url.Values{"REQUEST": {"doQuery"}, "LANG": {"ADQL"}, "QUERY": {query.ADQL}}
	if query.MaxRecords != "" {
		form.Set("MAXREC", query.MaxRecords)
	}

	response, err := web.Client{Transport: c.Transport}.Do(ctx, web.Call{ //nolint:bodyclose // The caller closes the result.
		Method: http.MethodPost,
		URL:    c.syncURL(),
		Header: []string{"Content-Type", document.FormType},
		Body:   web.BytesBody([]byte(form.Encode())),
	})
	if err != nil {
		return Result{}, err
	}
	return Result{ReadCloser: response.Body, Size: response.ContentLength}, nil
}

// syncURL returns the URL of the endpoint for synchronous queries.
func (c Client) syncURL() string {
	base := strings.TrimRight(c.URL, "/?")
	return strings.TrimSuffix(base, "/sync") + "/sync"
}

// ErrorDocument returns the VOTable document that a service has sent with an HTTP error status, if err has such a document.
// Such a document is recognised by QUERY_STATUS, the name of the entry in which TAP reports success or an error.
// The document says more than the status does, and votable.Read returns its message. A long document is cut short.
func ErrorDocument(err error) (data []byte, found bool) {
	reply, isReply := errors.AsType[*web.StatusError](err)
	if !isReply || !strings.Contains(reply.Body, "QUERY_STATUS") {
		return nil, false
	}
	return []byte(reply.Body), true
}
