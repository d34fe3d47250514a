package federation

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// remote implements api.Remote.
type remote struct {
	*Federation
	relay
	upstream upstream
	who      plannerapi.Asker
}

func (r *remote) offerRoute() string { return "/offers/" + r.Ident }
func (r *remote) jobRoute() string   { return "/jobs/" + r.Ident }

func (r *remote) sign(purpose, route string) string {
	mac := hmac.New(sha256.New, []byte(r.Key))
	mac.Write([]byte(purpose + " " + route))
	return hex.EncodeToString(mac.Sum(nil)[:16])
}

// showSections takes out all that tells where the upstream is, and who the user is there.
func (r *remote) showSections(s document.Sections) document.Sections {
	s.Authentication, s.Triggers, s.Resources.Storage = identity.Shown(r.who.Identity), slices.Clone(s.Triggers[:min(len(s.Triggers), len(r.Triggers))]), slices.Clone(s.Resources.Storage)
	for i := range s.Triggers {
		s.Triggers[i].Spec.Endpoint = r.who.Base + "/triggers/" + r.Ident + "/" + r.sign("trigger", r.Triggers[i])
	}
	for i, storage := range s.Resources.Storage {
		if storage.Type == document.PersistentStorage {
			s.Resources.Storage[i].Spec.Endpoint, s.Resources.Storage[i].Spec.Path = "", ""
		}
	}
	return s
}

func (r *remote) showOffer(o document.Offer) document.Offer {
	o.Ident, o.Href, o.Job, o.Platform, o.Sections = r.Ident, r.who.Base+r.offerRoute(), r.who.Base+r.jobRoute(), r.Platform, r.showSections(o.Sections)
	return o
}

func (r *remote) showJob(j document.Job) document.Job {
	j.Ident, j.Href, j.Offer, j.Logs = r.Ident, r.who.Base+r.jobRoute(), r.who.Base+r.offerRoute(), r.who.Base+r.jobRoute()+"/logs"
	j.Owner, j.Created, j.Platform, j.Sections, j.Results = r.Owner, r.Created, r.Platform, r.showSections(j.Sections), r.showResults(j.Results)
	return j
}

// showResults signs the route of each that the upstream holds. We may be someone else there too, so a user must not choose the route.
func (r *remote) showResults(results []document.Result) []document.Result {
	shown := append([]document.Result{}, results...)
	for i, result := range shown {
		if route, held := strings.CutPrefix(result.Href, r.Base+"/"); held {
			query := url.Values{"at": {base64.RawURLEncoding.EncodeToString([]byte(route))}, "key": {r.sign("result", route)}}
			shown[i].Href = withQuery(r.who.Base+r.jobRoute()+"/results"+vos.Path{path.Base(result.ID)}.Escaped(), query)
		}
	}
	return shown
}

// Offer implements api.Remote.
func (r *remote) Offer(ctx context.Context) (document.Offer, error) {
	o, err := exchange[document.Offer](ctx, r.Federation, r.upstream, &r.who, http.MethodGet, r.offerRoute(), nil)
	return r.showOffer(o), r.upstream.forUser(err)
}

// Answer implements api.Remote.
func (r *remote) Answer(ctx context.Context, status document.OfferStatus) (o document.Offer, err error) {
	if status == document.OfferAccepted {
		if err := r.list(ctx); err != nil {
			return o, err
		}
	}
	o, err = exchange[document.Offer](ctx, r.Federation, r.upstream, &r.who, http.MethodPost, r.offerRoute(), []byte(`{"status": "`+status+`"}`))
	if refused, _ := errors.AsType[*refusalError](err); refused != nil && refused.Code == fault.SlotGone {
		return o, plannerapi.WithFreshOffers(r.upstream.forUser(err), r.fresh(ctx, refused.Offers))
	}
	return r.showOffer(o), r.upstream.forUser(err)
}

func (r *remote) fresh(ctx context.Context, offers []document.Offer) (good []document.Offer) {
	from := map[string]upstream{}
	for _, o := range offers[:min(len(offers), routing.MaxOffers)] {
		if r.Request != nil && routing.Check(*r.Request, o, r.Clock()) == nil {
			o.Platform.Via, o.Platform.Near = r.Platform.Via, r.Platform.Near
			good, from[o.Ident] = append(good, o), r.upstream
		}
	}
	if len(good) > 0 {
		good, _ = r.adopt(ctx, r.who, *r.Request, good, from) // without them, the user asks again
	}
	return append([]document.Offer{}, good...)
}

// Job implements api.Remote.
func (r *remote) Job(ctx context.Context, query url.Values) (document.Job, error) {
	for name, values := range query {
		if seconds, _ := strconv.Atoi(values[0]); strings.EqualFold(name, "WAIT") && (seconds < 0 || seconds > longestWait) {
			query.Set(name, strconv.Itoa(longestWait))
		}
	}
	return r.job(ctx, http.MethodGet, withQuery(r.jobRoute(), query), nil)
}

// longestWait, which is in seconds, and longestCall leave room under the time-out of any home.
const longestWait, longestCall = 20, 25 * time.Second

// Cancel implements api.Remote.
func (r *remote) Cancel(ctx context.Context) (document.Job, error) {
	return r.job(ctx, http.MethodPost, r.jobRoute(), []byte(`{"status": "CANCELLED"}`))
}

func (r *remote) job(ctx context.Context, method, route string, body []byte) (document.Job, error) {
	j, err := exchange[document.Job](ctx, r.Federation, r.upstream, &r.who, method, route, body)
	if err == nil && (j.Status == "" || j.Executable.Spec == nil || len(j.Datetime) == 0 || len(j.Resources.Compute) == 0) {
		err = &outageError{why: "its reply is not a planner's"}
	}
	return r.showJob(j), r.upstream.forUser(err)
}

// Control implements api.Remote.
func (r *remote) Control(ctx context.Context, form url.Values) error {
	if strings.EqualFold(form.Get("PHASE"), "RUN") {
		if err := r.list(ctx); err != nil {
			return err
		}
	}
	asking, cancel := context.WithTimeout(ctx, longestCall)
	defer cancel()
	response, err := r.send(asking, r.upstream, &r.who, http.MethodPost, r.jobRoute(), []byte(form.Encode()), "Content-Type", document.MediaTypes[document.AsForm])
	if err != nil {
		return r.upstream.forUser(err)
	}
	defer response.Body.Close()
	if form.Has("ACTION") || form.Has("DESTRUCTION") {
		return r.remember(ctx, nil)
	}
	return nil
}

// Results implements api.Remote.
func (r *remote) Results(ctx context.Context, query url.Values) (document.ResultList, error) {
	route := r.jobRoute() + "/results"
	list, err := exchange[document.ResultList](ctx, r.Federation, r.upstream, &r.who, http.MethodGet, withQuery(route, query), nil)
	if _, next, more := strings.Cut(list.Next, "?"); more {
		list.Next = r.who.Base + route + "?" + next
	}
	list.Results = r.showResults(list.Results)
	return list, r.upstream.forUser(err)
}
