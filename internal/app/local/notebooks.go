package local

import (
	"net/http"
	"runtime"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/notebookproxy"
	"github.com/execplan/execplan/internal/execution/reports"
)

// whyNotebooksAreClosed says why no browser could reach a live notebook. It is empty if browsers can.
// A live notebook is a job that serves JupyterLab. In these texts, "its" means the planner's.
func whyNotebooksAreClosed(c config.Config) string {
	onlyThisMachine := outbound.IsLoopback(c.Listen) && !isBehindProxy(c)
	switch {
	case runtime.GOOS != "linux": // On any other system, Docker and Podman run containers in a virtual machine.
		return "its containers run in a virtual machine"
	case c.Catalogue.Notebooks.Origins == "" && !onlyThisMachine: // With no domain, a notebook has only a port on loopback.
		return "its operator has given notebooks no domain"
	default:
		return ""
	}
}

// withNotebooks passes a request for a notebook's host name on to that notebook, and every other request to next.
func (p *Planner) withNotebooks(agents *reports.Service, next http.Handler) http.Handler {
	proxy := &notebookproxy.Proxy{Find: agents.Notebook}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if p.config.Catalogue.Notebooks.MatchesHost(r.Host) {
			proxy.ServeHTTP(w, r)
			return
		}
		next.ServeHTTP(w, r)
	})
}
