package catalogue

import (
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/model/document"
)

// Notebooks holds the operator's settings for notebooks.
type Notebooks struct {
	// Image is used for a request that names no image.
	Image document.Container
	// Authority names the planner's own VOSpace in URIs, as in vos://AUTHORITY/path.
	Authority string
	// Origins is the URL of the reverse proxy that leads browsers to notebooks, such as https://*.notebooks.example.org.
	// Each notebook has a host name of its own, and * stands for the first label of that name.
	// If it is empty, each notebook has a port on loopback.
	Origins string
	// WhyUnreachable says why browsers cannot reach notebooks on this planner. It is empty if they can.
	WhyUnreachable string
}

var defaultNotebookImage = document.Container{Repo: "quay.io", Image: "jupyter/scipy-notebook", Version: "2025-12-31"}

// MatchesHost reports whether a host, with or without a port, ends in the domain that follows the * of Origins.
func (n Notebooks) MatchesHost(host string) bool {
	_, domain, hasWildcard := strings.Cut(n.Origins, "*")
	return hasWildcard && strings.HasSuffix(normalizeHost(host), normalizeHost(domain))
}

// normalizeHost returns a host's name in lower case, with no port and no final dot.
func normalizeHost(host string) string {
	address := url.URL{Host: host}
	return strings.TrimSuffix(strings.ToLower(address.Hostname()), ".")
}
