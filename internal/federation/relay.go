package federation

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// relay is what we keep of an offer that we stand in for. It keeps the upstream's ident, which callouts and paths have in them.
type relay struct {
	Ident string `json:"ident"`
	Owner string `json:"owner"`
	// Upstream is its name and Address its URL. Base is the URL by which it knows itself.
	Upstream string `json:"upstream"`
	Address  string `json:"address"`
	Base     string `json:"base"`

	Platform document.Platform `json:"platform"`
	// Created is when we passed the offer on, and Over when its booking ends at the latest.
	Created time.Time `json:"created"`
	Over    time.Time `json:"over"`
	// Request is kept, if it is small, to check the fresh offers that may take this one's place.
	Request *document.Request `json:"request,omitempty"`
	// Triggers has the upstream's route for each trigger. Key signs the URLs that we give for those, and for results.
	Triggers []string `json:"triggers,omitempty"`
	Key      string   `json:"key"`
	// Listed says that it may have been accepted. Last is its job as a list last showed it, and Brief what a list shows without that.
	Listed bool          `json:"listed,omitempty"`
	Last   *document.Job `json:"last,omitempty"`
	Brief  brief         `json:"brief"`

	version int64
}

// brief is the least that a job's document has, and is small whatever the request's size.
type brief struct {
	document.Sections
	Name string        `json:"name"`
	Cost document.Cost `json:"cost"`
}

func briefOf(name string, o document.Offer) brief {
	spec := *o.Executable.Spec
	spec.Entrypoint, spec.Command, spec.Environment, spec.Parameters, spec.Options = nil, nil, nil, nil, nil
	compute := o.Resources.MainCompute()
	compute.Volumes = nil

	b := brief{Name: name, Cost: o.Cost}
	b.Executable = o.Executable
	b.Executable.Spec = &spec
	b.Datetime = o.Datetime
	b.Resources = b.Resources.WithMainCompute(compute)
	return b
}

const (
	offersKept   = 2 * iso8601.Day
	smallRequest = 8 << 10
)

func relayKey(ident string) store.Key { return store.Key{Partition: RelayPrefix + ident, Sort: "-"} }

func (f *Federation) change(r relay) (store.Change, error) {
	expires := r.Created.Add(offersKept)
	if r.Listed {
		expires = r.Over.Add(f.Kept)
	}
	value, err := store.Encode(r)
	return store.Put(store.Item{Key: relayKey(r.Ident), Version: r.version, Value: value, Expires: expires}), err
}

func decodeRelay(item store.Item) (r relay, err error) {
	err = store.Decode(item, &r)
	r.version = item.Version
	return r, err
}

// adopt records the offers that from names, and gives them our URLs.
func (f *Federation) adopt(ctx context.Context, who plannerapi.Asker, request document.Request, offers []document.Offer, from map[string]upstream) ([]document.Offer, error) {
	request.Authentication = nil
	kept := &request
	if text, _ := json.Marshal(request); len(text) > smallRequest {
		kept = nil
	}
	var changes []store.Change
	for i, o := range offers {
		u, proxied := from[o.Ident]
		if !proxied {
			continue
		}
		when := o.Datetime[0]
		r := relay{
			Ident: o.Ident, Owner: who.User(), Upstream: u.Name, Address: u.address, Base: strings.TrimSuffix(o.Href, "/offers/"+o.Ident), Platform: o.Platform,
			Created: f.Clock().UTC().Truncate(time.Millisecond), Over: when.Start.End.Add(when.MaxDuration.Std()), Request: kept, Key: rand.Text(), Brief: briefOf(request.Name, o),
		}
		for _, t := range o.Triggers {
			r.Triggers = append(r.Triggers, "/"+strings.TrimPrefix(t.Spec.Endpoint, r.Base+"/"))
		}
		change, err := f.change(r)
		if err != nil {
			return nil, err
		}
		changes, offers[i] = append(changes, change), (&remote{f, r, u, who}).showOffer(o)
	}
	if len(changes) == 0 {
		return offers, nil
	}
	err := f.Store.Write(ctx, changes...)
	if !errors.Is(err, store.ErrConflict) && !errors.Is(err, store.ErrLimit) {
		return offers, err
	}
	// An upstream has used an ident before. That offer must not take the earlier one's place, nor spoil the others.
	for _, change := range changes {
		if err := f.Store.Write(ctx, change); errors.Is(err, store.ErrConflict) || errors.Is(err, store.ErrLimit) {
			offers = slices.DeleteFunc(offers, func(o document.Offer) bool { return relayKey(o.Ident) == change.Key })
		} else if err != nil {
			return nil, err
		}
	}
	return offers, nil
}

func notFound(ident string) error {
	return fault.New(fault.NotFound, "there is no offer or job %s", fault.Quote(ident))
}

func (f *Federation) load(ctx context.Context, ident string) (*remote, error) {
	if !routing.IsIdent(ident) {
		return nil, notFound(ident)
	}
	items, err := f.Store.Get(ctx, relayKey(ident))
	if err != nil {
		return nil, err
	}
	return f.open(ctx, ident, items[0])
}

// open finds a relay's upstream. If that is no longer ours, or has moved, it is called where it was, and with no credential.
func (f *Federation) open(ctx context.Context, ident string, item store.Item) (*remote, error) {
	r, err := decodeRelay(item)
	if err != nil || r.version == 0 || f.Clock().After(item.Expires) {
		return nil, cmp.Or(err, notFound(ident))
	}
	members, err := f.upstreams(ctx)
	u := upstream{Upstream: routing.Upstream{Name: r.Upstream, Credentials: routing.None}, address: r.Address, via: f.Guarded}
	for _, m := range members {
		if m.address != r.Address {
			continue
		} else if u = m; m.Name == r.Upstream {
			break
		}
	}
	return &remote{Federation: f, relay: r, upstream: u}, err
}

// Find implements api.Federation.
func (f *Federation) Find(ctx context.Context, who plannerapi.Asker, ident string) (plannerapi.Remote, error) {
	r, err := f.load(ctx, ident)
	if err != nil {
		return nil, err
	} else if r.Owner != who.User() {
		return nil, notFound(ident)
	}
	r.who = who
	return r, nil
}

// Trigger implements api.Federation.
func (f *Federation) Trigger(ctx context.Context, ident, key string, fields map[string]string) (reply document.TriggerReply, _ error) {
	r, err := f.load(ctx, ident)
	if err != nil && fault.CodeOf(err) != fault.NotFound {
		return reply, err
	}
	for i := 0; err == nil && i < len(r.Triggers); i++ {
		if route := r.Triggers[i]; subtle.ConstantTimeCompare([]byte(r.sign("trigger", route)), []byte(key)) == 1 {
			body, _ := json.Marshal(fields) // of text
			reply, err = exchange[document.TriggerReply](ctx, f, r.upstream, nil, http.MethodPost, route, body)
			return reply, r.upstream.forUser(err)
		}
	}
	return reply, fault.New(fault.NotFound, "there is no such trigger")
}
