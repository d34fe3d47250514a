package httpapi

import (
	"io"
	"net/http"
	"time"
)

const (
	// uploadIdleTimeout is how long an upload may send nothing.
	uploadIdleTimeout = 2 * time.Minute
	// deadlineInterval is how often the read deadline is extended. Extending it at every read would slow the upload down.
	deadlineInterval = time.Second
)

// UploadBody is the body of a request that may take longer than the server's time limit for reading, as long as bytes keep coming.
type UploadBody struct {
	io.ReadCloser
	// Err says why the body ended early, if it did. It lets a handler tell the caller's failure from a failure of its own.
	Err error

	controller    *http.ResponseController
	deadlineMoved time.Time
}

// NewUploadBody wraps the body of the request that w answers.
func NewUploadBody(w http.ResponseWriter, body io.ReadCloser) *UploadBody {
	return &UploadBody{ReadCloser: body, controller: http.NewResponseController(w)}
}

func (b *UploadBody) Read(buffer []byte) (int, error) {
	if time.Since(b.deadlineMoved) > deadlineInterval {
		b.deadlineMoved = time.Now()
		// This fails only if the ResponseWriter does not support deadlines. Then there is no deadline to extend.
		_ = b.controller.SetReadDeadline(b.deadlineMoved.Add(uploadIdleTimeout))
	}

	n, err := b.ReadCloser.Read(buffer)
	// Only a bare EOF is a clean end. A wrapped EOF means that the body was cut short.
	if err != nil && err != io.EOF {
		b.Err = err
	}
	return n, err
}
