package apigateway

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/aws/aws-lambda-go/events"
)

// requestEvent is what both payload formats say about a request.
type requestEvent struct {
	method   string
	url      url.URL
	header   http.Header
	body     string
	isBase64 bool
	// sourceIP is the caller's address, as the gateway saw it.
	sourceIP string
}

func decodeEvent(payload []byte) (requestEvent, error) {
	var format struct{ Version string }
	if err := json.Unmarshal(payload, &format); err != nil {
		return requestEvent{}, err
	}
	if format.Version == "2.0" {
		return decodeFormat2(payload)
	}
	return decodeFormat1(payload)
}

func decodeFormat2(payload []byte) (requestEvent, error) {
	var event events.APIGatewayV2HTTPRequest
	if err := json.Unmarshal(payload, &event); err != nil {
		return requestEvent{}, err
	}

	header := http.Header{}
	for name, value := range event.Headers {
		header.Set(name, value)
	}
	if len(event.Cookies) > 0 {
		header.Set("Cookie", strings.Join(event.Cookies, "; "))
	}
	return requestEvent{
		method:   event.RequestContext.HTTP.Method,
		url:      newURL(event.RawPath, event.RawQueryString),
		header:   header,
		body:     event.Body,
		isBase64: event.IsBase64Encoded,
		sourceIP: event.RequestContext.HTTP.SourceIP,
	}, nil
}

func decodeFormat1(payload []byte) (requestEvent, error) {
	var event events.APIGatewayProxyRequest
	if err := json.Unmarshal(payload, &event); err != nil {
		return requestEvent{}, err
	}

	header := http.Header{}
	for name, values := range event.MultiValueHeaders {
		header[http.CanonicalHeaderKey(name)] = values
	}
	query := url.Values(event.MultiValueQueryStringParameters)
	return requestEvent{
		method:   event.HTTPMethod,
		url:      newURL(event.Path, query.Encode()),
		header:   header,
		body:     event.Body,
		isBase64: event.IsBase64Encoded,
		sourceIP: event.RequestContext.Identity.SourceIP,
	}, nil
}

// newURL returns the URL of a request. A path that cannot be unescaped is taken as it is.
func newURL(rawPath, rawQuery string) url.URL {
	path, err := url.PathUnescape(rawPath)
	if err != nil {
		path = rawPath
	}
	if path == "" {
		path = "/"
	}
	return url.URL{Path: path, RawPath: rawPath, RawQuery: rawQuery}
}

func (e requestEvent) newRequest(ctx context.Context) (*http.Request, error) {
	if e.method == "" {
		return nil, errors.New("the event is not from API Gateway")
	}
	body, err := e.decodeBody()
	if err != nil {
		return nil, fmt.Errorf("decode the event's body: %w", err)
	}

	request, err := http.NewRequestWithContext(ctx, e.method, "/", bytes.NewReader(body))
	if err != nil {
		return nil, fmt.Errorf("make a request from the event: %w", err)
	}
	request.URL = &e.url
	request.Header = e.header
	request.Host = e.header.Get("Host")
	// The gateway does not say which port the caller used.
	request.RemoteAddr = net.JoinHostPort(e.sourceIP, "0")
	return request, nil
}

func (e requestEvent) decodeBody() ([]byte, error) {
	if e.isBase64 {
		return base64.StdEncoding.DecodeString(e.body)
	}
	return []byte(e.body), nil
}
