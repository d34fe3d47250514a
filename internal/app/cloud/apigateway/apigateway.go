// Package apigateway serves an http.Handler to API Gateway's Lambda events.
// It reads both payload formats: 2.0, which an HTTP API sends, and 1.0, which a REST API sends.
package apigateway

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"unicode/utf8"
)

const (
	// maxReplyBytes is Lambda's limit on a reply, as JSON.
	maxReplyBytes = 6 << 20
	// MaxBodyBytes is a size of body that is sure to fit in a reply. Base64 makes the body a third larger, and the headers need room too.
	MaxBodyBytes = maxReplyBytes * 2 / 3
	// maxTextBytes is the size of a body that fits in a reply as plain text, even if JSON escapes every byte as six bytes.
	maxTextBytes = maxReplyBytes / 8
)

// Function implements lambda.Handler.
type Function struct {
	Handler http.Handler
}

// Invoke serves one event.
func (f Function) Invoke(ctx context.Context, payload []byte) ([]byte, error) {
	event, err := decodeEvent(payload)
	if err != nil {
		return nil, fmt.Errorf("decode the event: %w", err)
	}
	request, err := event.newRequest(ctx)
	if err != nil {
		return nil, err
	}

	response := &responseRecorder{header: http.Header{}}
	f.Handler.ServeHTTP(response, request)
	if request.Method == http.MethodHead {
		response.body.Reset()
	}

	encoded, err := json.Marshal(response.reply())
	if err != nil {
		return nil, fmt.Errorf("encode the reply: %w", err)
	}
	if len(encoded) > maxReplyBytes {
		return nil, fmt.Errorf("the reply to %s %s has %d bytes, which is more than Lambda carries",
			event.method, event.url.Path, len(encoded))
	}
	return encoded, nil
}

// reply has only the fields that mean the same in both payload formats.
type reply struct {
	Status   int               `json:"statusCode"`
	Headers  map[string]string `json:"headers"`
	Body     string            `json:"body"`
	IsBase64 bool              `json:"isBase64Encoded"`
}

// responseRecorder is an http.ResponseWriter that keeps the whole response in memory.
type responseRecorder struct {
	header http.Header
	status int
	body   bytes.Buffer
}

func (r *responseRecorder) Header() http.Header {
	return r.header
}

// WriteHeader keeps the first status that it is given.
func (r *responseRecorder) WriteHeader(status int) {
	if r.status == 0 {
		r.status = status
	}
}

func (r *responseRecorder) Write(data []byte) (int, error) {
	return r.body.Write(data)
}

func (r *responseRecorder) reply() reply {
	result := reply{Status: cmp.Or(r.status, http.StatusOK), Headers: map[string]string{}}

	// The gateway sets its own Content-Length.
	r.header.Del("Content-Length")
	for name, values := range r.header {
		result.Headers[name] = strings.Join(values, ", ")
	}

	body := r.body.Bytes()
	result.IsBase64 = len(body) > maxTextBytes || !utf8.Valid(body)
	if result.IsBase64 {
		result.Body = base64.StdEncoding.EncodeToString(body)
	} else {
		result.Body = string(body)
	}
	return result
}
