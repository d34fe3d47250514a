package federation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// The headers of a request that one planner passes to another.
const (
	viaHeader      = "Execplan-Via"      // the sites that it has been through
	deadlineHeader = "Execplan-Deadline" // the milliseconds that are left
)

// maxDepth bounds the work that one request can cause among planners that all list each other.
const maxDepth = 5

// fairTime is enough to answer in. An upstream that was left less, and less than a third of the deadline, is not to blame for being late.
const fairTime = 2 * time.Second

// onward returns those headers. An upstream gets a tenth less time, so that its answer still arrives.
func (f *Federation) onward(ctx context.Context, via []string) []string {
	deadline, _ := ctx.Deadline()
	return []string{viaHeader, strings.Join(append(slices.Clip(via), f.Self.Site), " "), deadlineHeader, fmt.Sprint(max(time.Until(deadline).Milliseconds()*9/10, 1))}
}

// round is one request on its way to the upstreams.
type round struct {
	*Federation
	who     plannerapi.Asker
	request document.Request
	via     []string

	mutex    sync.Mutex
	outcomes map[string]string
	// from has the upstream of each offer that we stand in for.
	from map[string]upstream
}

// Plan implements api.Federation.
func (f *Federation) Plan(ctx context.Context, who plannerapi.Asker, r document.Request, own func() (document.Response, error)) (document.Response, error) {
	this := &round{Federation: f, who: who, request: r, via: strings.Fields(who.Header.Get(viaHeader)), outcomes: map[string]string{}, from: map[string]upstream{}}
	if slices.Contains(this.via, f.Self.Site) {
		return routing.Merge(nil, f.Currency, f.Clock()), nil
	}
	patience := f.Settings.Deadline
	if left, err := strconv.ParseInt(who.Header.Get(deadlineHeader), 10, 32); err == nil {
		patience = min(patience, time.Duration(left)*time.Millisecond)
	}
	asking, cancel := context.WithTimeout(ctx, patience)
	defer cancel()

	members, err := f.upstreams(ctx)
	failing, unread := f.failures(ctx)
	if err = cmp.Or(err, unread); err != nil {
		return document.Response{}, err
	}
	near, far, answers := this.route(members, failing)
	var theirs []routing.Answer
	var waiting sync.WaitGroup
	waiting.Go(func() { theirs = this.askInTurn(asking, near, far, patience/2) })
	ours := routing.Answer{From: f.Self.Name}
	if f.HasPools || len(near)+len(far) == 0 {
		ours.Response, err = own()
	}
	if waiting.Wait(); err != nil {
		return document.Response{}, err
	}
	for i := range ours.Offers {
		ours.Offers[i].Platform.Near = f.Settings.Datasets.Near(r)
	}
	if len(this.outcomes) > 0 && ctx.Err() == nil {
		if err := f.noteNews(ctx, this.outcomes, failing); err != nil {
			f.Log.WarnContext(ctx, "the state of the upstreams could not be stored", "error", err)
		}
	}

	merged := routing.Merge(slices.Concat([]routing.Answer{ours}, theirs, answers), f.Currency, f.Clock())
	merged.Offers, err = f.adopt(ctx, who, r, merged.Offers, this.from)
	return merged, err
}

// noteNews spares the store a read in the usual case, in which all were well and still are.
func (f *Federation) noteNews(ctx context.Context, outcomes map[string]string, failing failures) error {
	for name, text := range outcomes {
		if text != "" || failing[name].Count > 0 {
			return f.note(ctx, outcomes, false)
		}
	}
	return nil
}

// route returns the upstreams to ask, and the answers of those that would suit and cannot be asked.
func (r *round) route(members []upstream, failing failures) (near, far []upstream, left []routing.Answer) {
	for _, u := range members {
		allowed := (r.who.Pools == nil || slices.Contains(r.who.Pools, u.Name)) && (u.Credentials != routing.Mint || u.Subject(r.who.Identity) != "")
		// Planners that find each other in a registry would all ask them all again.
		if !allowed || !u.Suits(r.request) || len(r.via) >= maxDepth || len(r.via) > 0 && u.discovered() {
			continue
		}
		why := cmp.Or(u.unknown, r.withheldFrom(u))
		if last := failing[u.Name]; last.Error != "" && why == "" {
			why = "left out, because " + last.Error + "; it is tried again from " + iso8601.Format(last.Retry)
		}
		switch {
		case why != "":
			left = append(left, routing.Answer{From: u.Name, Trouble: why})
		case u.Datasets.Near(r.request) > 0:
			near = append(near, u)
		default:
			far = append(far, u)
		}
	}
	return near, far, left
}

// withheldFrom says why an upstream may not have the request, if it may not.
func (r *round) withheldFrom(u upstream) string {
	book := r.request.Notebook()
	switch {
	case strings.HasPrefix(book.Source, vos.Scheme), strings.HasPrefix(book.Requirements, vos.Scheme),
		slices.ContainsFunc(r.request.Resources.Storage, func(s document.Storage) bool { return s.Own() && !s.Placeless() }):
		return "not asked, because it cannot reach your files in this planner's VOSpace"
	case request.HasSecrets(r.request) && !u.Secrets:
		return "not asked, because the request has secrets, and the operator lets it have none"
	case r.reachesSharedArea(u, u.address):
		return "not asked, because " + noAreaThere
	}
	return ""
}

const noAreaThere = "the request names its VOSpace, where you have no area of your own"

// reachesSharedArea reports whether an upstream that is known by a URL would let the job at the files of an account that the user shares with others.
func (r *round) reachesSharedArea(u upstream, knownAs string) bool {
	links := []string{r.request.Notebook().Source, r.request.Notebook().Requirements}
	for _, s := range r.request.Resources.Storage {
		if s.Spec.Keys == (document.StorageKeys{}) {
			links = append(links, s.Spec.Endpoint)
		}
	}
	return u.Shared(r.who.Identity) && slices.ContainsFunc(links, func(link string) bool { return strings.Contains(link, document.SpaceRoot) && sameHost(link, knownAs) })
}

func sameHost(a, b string) bool {
	one, _ := url.Parse(a)
	other, _ := url.Parse(b)
	return one != nil && other != nil && strings.EqualFold(one.Host, other.Host)
}

// askInTurn asks the sites that hold the data, and the others only if none of those will, or if those are slow to say.
func (r *round) askInTurn(ctx context.Context, near, far []upstream, headStart time.Duration) []routing.Answer {
	first := make(chan []routing.Answer, 1)
	go func() { first <- r.ask(ctx, near) }()
	select {
	case answers := <-first:
		if slices.ContainsFunc(answers, func(a routing.Answer) bool { return a.Result == document.Yes }) {
			return answers
		}
		return append(answers, r.ask(ctx, far)...)
	case <-time.After(headStart):
		others := r.ask(ctx, far)
		return append(<-first, others...)
	}
}

func (r *round) ask(ctx context.Context, members []upstream) []routing.Answer {
	answers := make([]routing.Answer, len(members))
	var group sync.WaitGroup
	for i, u := range members {
		group.Go(func() { answers[i] = r.askOne(ctx, u) })
	}
	group.Wait()
	return answers
}

func (r *round) askOne(ctx context.Context, u upstream) routing.Answer {
	deadline, _ := ctx.Deadline()
	hurried := time.Until(deadline) < min(r.Settings.Deadline/3, fairTime)
	a := routing.Answer{From: u.Name}
	body, err := request.Write(r.requestFor(u))
	if err == nil {
		a.Response, err = exchange[document.Response](ctx, r.Federation, u, &r.who, http.MethodPost, "/request", body, r.onward(ctx, r.via)...)
	}
	down, refused := errors.As(err, new(*outageError)), errors.As(err, new(*refusalError))
	switch {
	case down:
		a.Trouble = err.Error()
	case refused:
		a.Trouble = "it refuses: " + fault.Clip(err.Error(), 500)
	case err != nil:
		r.Log.ErrorContext(ctx, "an upstream could not be asked", "upstream", u.Name, "error", err)
		a.Trouble = "it could not be asked"
	case slices.ContainsFunc(a.Offers, func(o document.Offer) bool { return r.reachesSharedArea(u, o.Href) }): // it has another name than the one that we call
		return routing.Answer{From: u.Name, Trouble: "left out, because " + noAreaThere}
	}
	a.Vet(r.request, r.Clock())

	r.mutex.Lock()
	defer r.mutex.Unlock()
	if err == nil || down && (ctx.Err() == nil || !hurried) {
		r.outcomes[u.Name] = a.Trouble
	}
	a.Offers = slices.DeleteFunc(a.Offers, func(o document.Offer) bool { _, taken := r.from[o.Ident]; return taken })
	for i := range a.Offers {
		o := &a.Offers[i]
		o.Platform.Name, o.Platform.Site = cmp.Or(o.Platform.Name, u.Name), cmp.Or(o.Platform.Site, document.SiteOf(u.address))
		o.Platform.Via, o.Platform.Near = append([]string{u.Name}, o.Platform.Via...), max(o.Platform.Near, u.Datasets.Near(r.request))
		if u.Expose {
			o.Platform.URL = cmp.Or(o.Platform.URL, strings.TrimSuffix(o.Href, "/offers/"+o.Ident))
		} else if o.Platform.URL == "" { // or else it was exposed further down
			r.from[o.Ident] = u
		}
	}
	return a
}

// requestFor leaves out the credentials that are not for an upstream, and has callouts link to us in its place.
func (r *round) requestFor(u upstream) document.Request {
	sent := r.request
	if u.Credentials != routing.Forward {
		sent.Authentication = nil
	}
	if !u.Expose {
		sent.Callouts = slices.Clone(sent.Callouts)
		for i, c := range sent.Callouts {
			sent.Callouts[i].Spec.Content = callout.LinkingTo(r.who.Base, c.Spec.Content)
		}
	}
	return sent
}
