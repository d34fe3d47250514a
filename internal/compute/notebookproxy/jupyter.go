package notebookproxy

import (
	"context"
	"net"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/agent"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	statusTimeout     = 10 * time.Second
	readHeaderTimeout = 10 * time.Second
)

// jupyterClient implements agent.Jupyter.
type jupyterClient struct {
	// transport connects to Jupyter's socket, whatever host a URL names.
	transport *http.Transport
}

// NewJupyter returns a client of the Jupyter server that dial connects to. The client works until ctx ends.
func NewJupyter(ctx context.Context, dial agent.DialFunc) agent.Jupyter {
	transport := &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
	}
	context.AfterFunc(ctx, transport.CloseIdleConnections)
	return jupyterClient{transport: transport}
}

// Accepts implements agent.Jupyter.
func (j jupyterClient) Accepts(ctx context.Context, token string) bool {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()

	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://localhost/api/status", nil)
	if err != nil {
		return false
	}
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

// StartProxy implements agent.Jupyter.
func (j jupyterClient) StartProxy(ctx context.Context, hostLabel string, listener net.Listener) {
	server := &http.Server{Handler: AgentHandler(hostLabel, j.transport), ReadHeaderTimeout: readHeaderTimeout}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	go func() { _ = server.Serve(listener) }()
}

// AgentHandler runs in a job's agent, and passes calls on to that job's Jupyter. It accepts calls for two kinds of host name.
// Proxy, which serves all notebooks, uses the notebook's own name, whose first label is hostLabel.
// Callers on this machine use a loopback name.
func AgentHandler(hostLabel string, jupyter http.RoundTripper) http.Handler {
	toJupyter := reverseProxy("jupyter", jupyter) // The address is a placeholder, because the transport always dials Jupyter's socket.
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if firstLabel(r.Host) != hostLabel && !outbound.IsLoopback(r.Host) {
			replyNoNotebook(w)
			return
		}
		removePortalCookies(r.Header)
		toJupyter.ServeHTTP(w, r)
	})
}

// portalCookiePattern matches one of the portal's cookies in a Cookie header, with the separator before it.
// The cookie's name starts with document.CookiePrefix, or with "__Host-" and then that prefix.
var portalCookiePattern = regexp.MustCompile(`(^|; *)(__Host-)?` + document.CookiePrefix + `[^;]*`)

// removePortalCookies hides the user's portal session from the notebook's code.
// A browser sends the portal's cookies to every port of the planner's host, and so to an agent that it calls under that name.
func removePortalCookies(header http.Header) {
	cookies := strings.Join(header.Values("Cookie"), "; ")
	header.Set("Cookie", portalCookiePattern.ReplaceAllString(cookies, ""))
}
