package agentapi

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"
)

// directoryRoot is the path at which the proxy for notebooks asks where a notebook runs.
// That proxy passes the requests of browsers on to live notebooks. It knows a notebook only by the first label of its host name.
const directoryRoot = "/agent/notebooks/"

// MountDirectory adds the route that tells the proxy for notebooks the address of the notebook with a given host name.
// Here and in Client.Notebook, host is only the first label of that name.
// The route takes no token, because an address in the jobs' own network is of no use to anyone outside it.
func MountDirectory(mux *http.ServeMux, findAddress func(ctx context.Context, host string) (string, error), log *slog.Logger) {
	serve := func(r *http.Request, _ []byte) (any, error) {
		return findAddress(r.Context(), r.PathValue("host"))
	}
	mux.Handle("POST "+directoryRoot+"{host}", endpoint{name: "notebook", serve: serve, log: log})
}

// Notebook returns the address of the live notebook with a given host name.
func (c Client) Notebook(ctx context.Context, host string) (string, error) {
	var address string
	// The call has no token and no body.
	err := c.post(ctx, directoryRoot+url.PathEscape(host), "", "application/json", nil, &address)
	return address, err
}
