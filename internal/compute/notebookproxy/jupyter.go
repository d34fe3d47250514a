package notebookproxy

import (
	"context"
	"net"
	"net/http"
	"time"

	"github.com/execplan/execplan/internal/compute/agent"
)

type jupyter struct{ transport *http.Transport }

// JupyterAt returns the notebook's server that dial connects to, for use until ctx ends.
func JupyterAt(ctx context.Context, dial func(context.Context) (net.Conn, error)) agent.Jupyter {
	transport := &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) }}
	context.AfterFunc(ctx, transport.CloseIdleConnections)
	return jupyter{transport}
}

func (j jupyter) Admits(ctx context.Context, token string) bool {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://localhost/api/status", nil)
	if token != "" {
		request.Header.Set("Authorization", "token "+token)
	}
	response, err := j.transport.RoundTrip(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}

func (j jupyter) Open(ctx context.Context, host string, listener net.Listener) {
	server := &http.Server{Handler: Door(host, j.transport), ReadHeaderTimeout: 10 * time.Second}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	go func() { _ = server.Serve(listener) }()
}
