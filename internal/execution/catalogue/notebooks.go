package catalogue

import (
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/model/document"
)

// Notebooks says how notebooks run.
type Notebooks struct {
	// Image is for a request that names none.
	Image document.Container
	// Authority is that of the planner's own VOSpace.
	Authority string
	// Origins is the URL of the ingress, with * for each notebook's own name. Without it, each has a port on loopback.
	Origins string
	// Closed says why no browser could reach a notebook, if none could.
	Closed string
}

var defaultNotebookImage = document.Container{Repo: "quay.io", Image: "jupyter/scipy-notebook", Version: "2025-12-31"}

// Covers reports whether a host, with or without a port, is one that Origins stands for.
func (n Notebooks) Covers(host string) bool {
	_, domain, set := strings.Cut(n.Origins, "*")
	name := func(host string) string {
		return strings.TrimSuffix(strings.ToLower((&url.URL{Host: host}).Hostname()), ".")
	}
	return set && strings.HasSuffix(name(host), name(domain))
}
