package agent

import (
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/job"
	"github.com/execplan/execplan/internal/storage"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
	"github.com/execplan/execplan/internal/transfer"
	"github.com/execplan/execplan/internal/uplink"
)

// ForAgent implements agent.Locations.
type ForAgent struct {
	Planner uplink.Client
	// Via makes the calls to the addresses that users name.
	Via http.RoundTripper
}

// Open implements agent.Locations.
func (f ForAgent) Open(badge job.Badge, s document.Storage, skipped func(name, why string)) (transfer.Source, error) {
	root := f.Planner.URL + uplink.SpaceRoot(badge)
	sign := func(r *http.Request) error {
		if strings.HasPrefix(r.URL.String(), root+"/") { // and not to the bucket that it redirects to
			r.Header.Set("Authorization", "Bearer "+badge.Token)
		}
		return nil
	}
	return storage.Opener{Via: f.Via, Own: vosclient.New(web.Client{Via: f.Planner.HTTP.Transport, Sign: sign}, root)}.Open(s, skipped)
}

// Href implements agent.Locations.
func (f ForAgent) Href(badge job.Badge, url string) string {
	if rest, own := strings.CutPrefix(url, f.Planner.URL+uplink.SpaceRoot(badge)); own {
		return document.SpaceRoot + rest
	}
	return url
}
