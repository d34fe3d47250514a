// Package apigateway serves an http.Handler to API Gateway's Lambda events: format 2.0 of
// an HTTP API, and format 1.0 of a REST API.
package apigateway

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/aws/aws-lambda-go/events"
)

// MaxReply is Lambda's limit on a reply, as JSON.
const MaxReply = 6 << 20

// LargestBody fits a reply in base64, with its headers.
const LargestBody = MaxReply * 2 / 3

// Function implements lambda.Handler.
type Function struct {
	Handler http.Handler
}

// Invoke serves one event.
func (f Function) Invoke(ctx context.Context, payload []byte) ([]byte, error) {
	var kind struct{ Version string }
	if err := json.Unmarshal(payload, &kind); err != nil {
		return nil, err
	}
	read := readFormat1
	if kind.Version == "2.0" {
		read = readFormat2
	}
	c, err := read(payload)
	if err != nil {
		return nil, err
	}
	request, err := c.request(ctx)
	if err != nil {
		return nil, err
	}

	w := &recorder{header: http.Header{}}
	f.Handler.ServeHTTP(w, request)
	if request.Method == http.MethodHead {
		w.body.Reset()
	}
	reply, err := w.encode()
	if len(reply) > MaxReply {
		return nil, fmt.Errorf("the reply to %s %s has %d bytes, which is more than Lambda carries", c.method, c.url.Path, len(reply))
	}
	return reply, err
}

// call is what both formats say of a request.
type call struct {
	method, source, body string
	encoded              bool
	url                  url.URL
	header               http.Header
}

func readFormat2(payload []byte) (call, error) {
	var e events.APIGatewayV2HTTPRequest
	err := json.Unmarshal(payload, &e)
	c := call{method: e.RequestContext.HTTP.Method, source: e.RequestContext.HTTP.SourceIP, body: e.Body, encoded: e.IsBase64Encoded, header: http.Header{}}
	c.url = url.URL{Path: unescaped(e.RawPath), RawPath: e.RawPath, RawQuery: e.RawQueryString}
	for name, value := range e.Headers {
		c.header.Set(name, value)
	}
	if len(e.Cookies) > 0 {
		c.header.Set("Cookie", strings.Join(e.Cookies, "; "))
	}
	return c, err
}

func readFormat1(payload []byte) (call, error) {
	var e events.APIGatewayProxyRequest
	err := json.Unmarshal(payload, &e)
	c := call{method: e.HTTPMethod, source: e.RequestContext.Identity.SourceIP, body: e.Body, encoded: e.IsBase64Encoded, header: http.Header{}}
	c.url = url.URL{Path: unescaped(e.Path), RawPath: e.Path, RawQuery: url.Values(e.MultiValueQueryStringParameters).Encode()}
	for name, values := range e.MultiValueHeaders {
		c.header[http.CanonicalHeaderKey(name)] = values
	}
	return c, err
}

func unescaped(path string) string {
	if plain, err := url.PathUnescape(path); err == nil {
		return plain
	}
	return path
}

func (c call) request(ctx context.Context) (*http.Request, error) {
	if c.method == "" {
		return nil, errors.New("the event is not from API Gateway")
	}
	body := []byte(c.body)
	if c.encoded {
		var err error
		if body, err = base64.StdEncoding.DecodeString(c.body); err != nil {
			return nil, fmt.Errorf("the event's body: %w", err)
		}
	}
	request, err := http.NewRequestWithContext(ctx, c.method, "/", bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	c.url.Path = cmp.Or(c.url.Path, "/")
	request.URL, request.Header, request.Host, request.RemoteAddr = &c.url, c.header, c.header.Get("Host"), net.JoinHostPort(c.source, "0")
	return request, nil
}

type recorder struct {
	header http.Header
	status int
	body   bytes.Buffer
}

func (r *recorder) Header() http.Header { return r.header }

func (r *recorder) WriteHeader(status int) { r.status = cmp.Or(r.status, status) }

func (r *recorder) Write(p []byte) (int, error) { return r.body.Write(p) }

// largestText is the largest body that fits a reply however much of it JSON must escape.
const largestText = MaxReply / 8

// encode uses only the fields that both formats read alike.
func (r *recorder) encode() ([]byte, error) {
	reply := struct {
		Status  int               `json:"statusCode"`
		Headers map[string]string `json:"headers"`
		Body    string            `json:"body"`
		Encoded bool              `json:"isBase64Encoded"`
	}{Status: cmp.Or(r.status, http.StatusOK), Headers: map[string]string{}, Body: r.body.String()}
	r.header.Del("Content-Length") // the gateway sets its own
	for name, values := range r.header {
		reply.Headers[name] = strings.Join(values, ", ")
	}
	if len(reply.Body) > largestText || !utf8.ValidString(reply.Body) {
		reply.Body, reply.Encoded = base64.StdEncoding.EncodeToString(r.body.Bytes()), true
	}
	return json.Marshal(reply)
}
