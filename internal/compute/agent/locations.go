package agent

import (
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

// ForAgent implements agent.Locations.
type ForAgent struct {
	Planner agentapi.Client
	// Via makes the calls to the addresses that users name.
	Via http.RoundTripper
}

// Open implements agent.Locations.
func (f ForAgent) Open(badge agentmsg.Credentials, s document.Storage, skipped func(name, why string)) (transfer.Source, error) {
	root := f.Planner.URL + agentapi.SpaceRoot(badge)
	sign := func(r *http.Request) error {
		if strings.HasPrefix(r.URL.String(), root+"/") { // and not to the bucket that it redirects to
			r.Header.Set("Authorization", "Bearer "+badge.Token)
		}
		return nil
	}
	return location.Opener{Via: f.Via, Own: vosclient.New(web.Client{Via: f.Planner.HTTP.Transport, Sign: sign}, root)}.Open(s, skipped)
}

// Href implements agent.Locations.
func (f ForAgent) Href(badge agentmsg.Credentials, url string) string {
	if rest, own := strings.CutPrefix(url, f.Planner.URL+agentapi.SpaceRoot(badge)); own {
		return document.SpaceRoot + rest
	}
	return url
}
