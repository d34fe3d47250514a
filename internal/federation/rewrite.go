package federation

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// This file rewrites an upstream's documents for our user. The documents get our URLs, and lose everything that shows
// where the upstream is or who the user is there.

// The purposes of signatures. A signature for one purpose is not valid for the other.
const (
	triggerPurpose = "trigger"
	resultPurpose  = "result"
)

// signatureBytes is the length of a signature before it is written in hexadecimal.
const signatureBytes = 16

// sign returns a signature for one of the upstream's routes. It goes into our URL as the "key", and proves that we gave out that URL.
func (r *relay) sign(purpose, route string) string {
	mac := hmac.New(sha256.New, []byte(r.SigningKey))
	mac.Write([]byte(purpose + " " + route))
	return hex.EncodeToString(mac.Sum(nil)[:signatureBytes])
}

// isSignature reports whether key is the signature of a route. It compares in constant time.
func (r *relay) isSignature(key, purpose, route string) bool {
	return hmac.Equal([]byte(key), []byte(r.sign(purpose, route)))
}

func (r *remote) rewriteOffer(offer document.Offer) document.Offer {
	offer.Ident = r.relay.Ident
	offer.Href = r.caller.BaseURL + r.offerRoute()
	offer.Job = r.caller.BaseURL + r.jobRoute()
	offer.Platform = r.relay.Platform
	offer.Sections = r.rewriteSections(offer.Sections)
	return offer
}

func (r *remote) rewriteJob(job document.Job) document.Job {
	job.Ident = r.relay.Ident
	job.Href = r.caller.BaseURL + r.jobRoute()
	job.Offer = r.caller.BaseURL + r.offerRoute()
	job.Logs = job.Href + "/logs"
	job.Owner = r.relay.Owner
	job.Created = r.relay.Created
	job.Platform = r.relay.Platform
	job.Sections = r.rewriteSections(job.Sections)
	job.Results = r.rewriteResults(job.Results)
	return job
}

func (r *remote) rewriteSections(sections document.Sections) document.Sections {
	sections.Authentication = identity.ToAuthentications(r.caller.Identity)

	// We have routes only for the triggers that were in the offer, so any further triggers are left out.
	count := min(len(sections.Triggers), len(r.relay.TriggerRoutes))
	sections.Triggers = slices.Clone(sections.Triggers[:count])
	for i := range sections.Triggers {
		key := r.relay.sign(triggerPurpose, r.relay.TriggerRoutes[i])
		sections.Triggers[i].Spec.Endpoint = r.caller.BaseURL + "/triggers/" + r.relay.Ident + "/" + key
	}

	// Persistent storage is in the upstream's own VOSpace, so its location would show the upstream's address and the user's name there.
	sections.Resources.Storage = slices.Clone(sections.Resources.Storage)
	for i := range sections.Resources.Storage {
		storage := &sections.Resources.Storage[i]
		if storage.Type == document.PersistentStorage {
			storage.Spec.Endpoint = ""
			storage.Spec.Path = ""
		}
	}
	return sections
}

// rewriteResults gives our own URL to each result that the upstream holds. It never returns nil.
//
// Our URL has the upstream's route in its query, with a signature. Our account on the upstream may also hold
// other users' files, so a user must not be able to choose the route.
func (r *remote) rewriteResults(results []document.Result) []document.Result {
	rewritten := append([]document.Result{}, results...)
	for i, result := range rewritten {
		route, isOnUpstream := strings.CutPrefix(result.Href, r.relay.UpstreamBaseURL+"/")
		if !isOnUpstream {
			continue
		}

		// The file's name in our URL only gives the download its name. The query alone says which file is served.
		fileName := vos.Path{path.Base(result.ID)}
		query := url.Values{
			"at":  {base64.RawURLEncoding.EncodeToString([]byte(route))},
			"key": {r.relay.sign(resultPurpose, route)},
		}
		rewritten[i].Href = withQuery(r.caller.BaseURL+r.jobRoute()+"/results"+fileName.Escaped(), query)
	}
	return rewritten
}
