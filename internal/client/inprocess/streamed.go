package inprocess

import (
	"fmt"
	"io"
	"net/http"
	"runtime/debug"

	"github.com/execplan/execplan/internal/storage/web"
)

// serveStreamed runs the handler in a goroutine, and returns its reply as soon as the handler has written the status.
// The body goes through a pipe, so a body of any size needs only a little memory.
func (c Caller) serveStreamed(r *http.Request, route string) *http.Response {
	body, pipe := io.Pipe()
	w := &streamWriter{pipe: pipe, header: http.Header{}, started: make(chan *http.Response, 1)}
	go c.serveAndClose(w, r, route)

	response := <-w.started
	response.Body = body
	response.Request = r
	return response
}

// serveAndClose runs the handler and ends its reply. No HTTP server is above this goroutine,
// so a panic must be caught and logged here, or it would end the process.
func (c Caller) serveAndClose(w *streamWriter, r *http.Request, route string) {
	defer func() {
		cause := recover()
		if cause == nil {
			w.WriteHeader(http.StatusOK) // This takes effect only if the handler has written no status.
			_ = w.pipe.Close()           // Closing a pipe cannot fail.
			return
		}

		if !isAbort(cause) {
			// The URL is left out, because it can hold the secret key of a trigger or a transfer. The stack names the handler.
			c.Log.ErrorContext(r.Context(), "a call in the background panicked",
				"method", r.Method, "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
		}
		w.WriteHeader(http.StatusInternalServerError)
		w.pipe.CloseWithError(fmt.Errorf("the reply broke off: %v", cause))
	}()
	c.Serve(w, r, route)
}

// streamWriter is an http.ResponseWriter that writes the body into a pipe.
type streamWriter struct {
	pipe   *io.PipeWriter
	header http.Header
	// started gets the response, without its body, when the status is written.
	started     chan *http.Response
	wroteHeader bool
}

func (w *streamWriter) Header() http.Header { return w.header }

func (w *streamWriter) WriteHeader(status int) {
	if w.wroteHeader {
		return
	}
	w.wroteHeader = true
	w.started <- &http.Response{
		StatusCode:    status,
		Status:        http.StatusText(status),
		Header:        w.header.Clone(),
		ContentLength: web.ParseSize(w.header.Get("Content-Length")),
	}
}

func (w *streamWriter) Write(data []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	return w.pipe.Write(data)
}
