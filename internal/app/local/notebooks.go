package local

import (
	"net/http"
	"runtime"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/notebookproxy"
)

// whyClosed says why no browser could reach a notebook, if none could.
func whyClosed(c config.Config) string {
	onlyHere := outbound.IsLoopback(c.Listen) && len(c.Proxies) == 0 && (c.URL == "" || outbound.IsLoopback(hostOf(c.URL)))
	switch {
	case runtime.GOOS != "linux":
		return "its containers run in a virtual machine"
	case c.Catalogue.Notebooks.Origins == "" && !onlyHere:
		return "its operator has given notebooks no domain"
	}
	return ""
}

// withNotebooks serves the hosts of notebooks, and leaves any other to the planner.
func (p *Planner) withNotebooks(planner http.Handler) http.Handler {
	notebooks := &notebookproxy.Proxy{Find: p.service.Notebook}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if p.config.Catalogue.Notebooks.Covers(r.Host) {
			notebooks.ServeHTTP(w, r)
		} else {
			planner.ServeHTTP(w, r)
		}
	})
}
