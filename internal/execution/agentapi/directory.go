package agentapi

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"

	"github.com/execplan/execplan/internal/execution/agentmsg"
)

const directoryRoot = "/agent/notebooks/"

// MountDirectory tells an ingress where notebooks are. It takes no token: an address in the jobs' own network is of use to nobody else.
func MountDirectory(mux *http.ServeMux, find func(ctx context.Context, host string) (string, error), log *slog.Logger) {
	mux.Handle("POST "+directoryRoot+"{host}", answer("notebook", log, func(r *http.Request, _ agentmsg.Credentials, _ []byte) (any, error) {
		return find(r.Context(), r.PathValue("host"))
	}))
}

// Notebook returns the address of a live notebook.
func (c Client) Notebook(ctx context.Context, host string) (address string, err error) {
	err = c.send(ctx, directoryRoot+url.PathEscape(host), "", "application/json", nil, &address)
	return address, err
}
