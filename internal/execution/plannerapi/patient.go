package plannerapi

import (
	"io"
	"net/http"
	"time"
)

// longestPause is how long an upload may send nothing.
const longestPause = 2 * time.Minute

// PatientBody lets an upload outlast the server's limit on reading a request, for as long as it moves.
type PatientBody struct {
	io.ReadCloser
	// Broken is why it ended early, if it did.
	Broken error

	deadlines *http.ResponseController
	extended  time.Time
}

// Patient returns the body of a request that w answers.
func Patient(w http.ResponseWriter, body io.ReadCloser) *PatientBody {
	return &PatientBody{ReadCloser: body, deadlines: http.NewResponseController(w)}
}

func (b *PatientBody) Read(p []byte) (int, error) {
	if time.Since(b.extended) > time.Second {
		b.extended = time.Now()
		_ = b.deadlines.SetReadDeadline(b.extended.Add(longestPause)) // a server with no deadlines has none to extend
	}
	n, err := b.ReadCloser.Read(p)
	if err != nil && err != io.EOF { // a wrapped EOF is a body that was cut short
		b.Broken = err
	}
	return n, err
}
