package inprocess

import (
	"bytes"
	"errors"
	"io"
	"net/http"
)

// serveBuffered runs the handler to its end, and returns as much of its reply as MaxReplyBytes allows.
func (c Caller) serveBuffered(r *http.Request, route string) *http.Response {
	w := &bufferWriter{header: http.Header{}, maxBytes: c.MaxReplyBytes}
	c.serveUntilAbort(w, r, route)
	w.WriteHeader(http.StatusOK) // This takes effect only if the handler has written no status.

	return &http.Response{
		StatusCode:    w.status,
		Status:        http.StatusText(w.status),
		Header:        w.header,
		Body:          io.NopCloser(&w.body),
		ContentLength: int64(w.body.Len()),
		Request:       r,
	}
}

// serveUntilAbort is like Serve, but returns normally if the handler breaks off its reply, as it may when the buffer is full.
// Any other panic goes on to the HTTP server that the caller runs in, which logs it.
func (c Caller) serveUntilAbort(w http.ResponseWriter, r *http.Request, route string) {
	defer func() {
		cause := recover()
		if cause != nil && !isAbort(cause) {
			panic(cause)
		}
	}()
	c.Serve(w, r, route)
}

var errBufferFull = errors.New("the caller reads no more of the reply")

// bufferWriter is an http.ResponseWriter that keeps the start of a reply in memory.
type bufferWriter struct {
	header   http.Header
	status   int
	body     bytes.Buffer
	maxBytes int
}

func (w *bufferWriter) Header() http.Header { return w.header }

func (w *bufferWriter) WriteHeader(status int) {
	if w.status == 0 {
		w.status = status
	}
}

func (w *bufferWriter) Write(data []byte) (int, error) {
	room := w.maxBytes - w.body.Len()
	if len(data) > room {
		w.body.Write(data[:room])
		return room, errBufferFull
	}
	return w.body.Write(data)
}
