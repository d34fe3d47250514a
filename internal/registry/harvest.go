package registry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// source is how far the harvest of one registry has come. It is stored after each page, so a harvest can stop anywhere.
type source struct {
	// From is the registry's own time at the start of the last whole harvest, and Began that of the one under way.
	From  string `json:"from,omitempty"`
	Began string `json:"began,omitempty"`
	// Token asks for the next page, of records from these Authorities.
	Token       string   `json:"token,omitempty"`
	Authorities []string `json:"authorities,omitempty"`
	// Round counts the full harvests, of which the last ended at Full. One finds the deletions that a registry did not announce.
	Round int       `json:"round"`
	Full  time.Time `json:"full,omitzero"`

	Done     time.Time `json:"done,omitzero"`
	Next     time.Time `json:"next,omitzero"`
	Error    string    `json:"error,omitempty"`
	Failures int       `json:"failures,omitempty"`
	// Refused counts the records of the last harvest that had no identifier, or one that is not the registry's to give.
	Refused int `json:"refused,omitempty"`

	url     string
	version int64
}

const (
	fullEvery   = 30 * iso8601.Day
	atOnce      = 64
	largestPage = 64 << 20
	mostPages   = 10_000
)

// harvestTransport gives up on a dead server within seconds, which costs the other harvests nothing.
var harvestTransport = outbound.OperatorTransport(20 * time.Second)

func (r *Registry) sources(ctx context.Context) (all []*source, _ error) {
	var keys []store.Key
	for _, address := range r.Settings.Harvest {
		keys = append(keys, store.Key{Partition: SourcesPartition, Sort: address})
	}
	if len(keys) == 0 {
		return nil, nil
	}
	items, err := r.Store.Get(ctx, keys...)
	for _, item := range items {
		s := &source{url: item.Sort, version: item.Version}
		all, err = append(all, s), cmp.Or(err, store.Decode(item, s))
	}
	return all, err
}

func (r *Registry) save(ctx context.Context, s *source) error {
	value, err := store.Encode(s)
	if err == nil {
		err = r.Store.Write(ctx, store.Put(store.Item{Key: store.Key{Partition: SourcesPartition, Sort: s.url}, Version: s.version, Value: value}))
	}
	if err == nil {
		s.version++
	}
	return err
}

// Harvest reads what is new in each registry that is due, all at once, until that is done or ctx ends.
func (r *Registry) Harvest(ctx context.Context) error {
	all, err := r.sources(ctx)
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(atOnce)
	for _, s := range all {
		if !r.Clock().Before(s.Next) {
			group.Go(func() error { return r.attend(ctx, s) })
		}
	}
	return group.Wait()
}

// theirError is the failure of another registry.
type theirError struct{ error }

func (e theirError) Unwrap() error { return e.error }

func (r *Registry) attend(ctx context.Context, s *source) error {
	err := r.harvest(ctx, s)
	if ctx.Err() != nil || errors.Is(err, store.ErrConflict) { // the next call goes on, or another already has
		return nil
	} else if !errors.As(err, new(theirError)) {
		return err
	}
	r.Log.WarnContext(ctx, "a registry could not be harvested", "registry", s.url, "error", err)
	s.Error, s.Next = fault.Clip(err.Error(), 300), r.Clock().UTC().Add(min(time.Minute<<min(s.Failures, 20), r.Settings.Every)).Truncate(time.Second)
	s.Failures++
	return r.save(ctx, s)
}

func (r *Registry) harvest(ctx context.Context, s *source) error {
	for seen := map[string]bool{}; ; {
		p, err := r.nextPage(ctx, s)
		if err != nil {
			return err
		} else if seen[p.token] || len(seen) == mostPages {
			s.Token = ""
			return theirError{errors.New("its pages have no end")}
		}
		for part := range slices.Chunk(p.records, store.MaxTransactionItems/4) {
			if err := store.RetryOnConflict(ctx, func() error { return r.keep(ctx, s, part) }); err != nil {
				return err
			}
		}
		if s.Token, seen[p.token] = p.token, true; s.Token == "" {
			break
		} else if err := r.save(ctx, s); err != nil {
			return err
		}
	}
	now := r.Clock().UTC().Truncate(time.Second)
	if s.From == "" {
		if err := r.dropUnseen(ctx, s); err != nil {
			return err
		}
		s.Full = now
	}
	s.From, s.Done, s.Next, s.Error, s.Failures = s.Began, now, now.Add(r.Settings.Every), "", 0
	return r.save(ctx, s)
}

func refusedWith(err error, code string) bool {
	refusal, _ := errors.AsType[*oaiError](err)
	return refusal != nil && refusal.Code == code
}

func (r *Registry) nextPage(ctx context.Context, s *source) (p page, err error) {
	if s.Token != "" {
		p, err = r.call(ctx, s.url, url.Values{"verb": {"ListRecords"}, "resumptionToken": {s.Token}})
		if errors.As(err, new(*oaiError)) || err != nil && s.Failures%3 == 2 {
			s.Token = "" // which may have expired, whatever the registry calls that, so the next try starts over
		}
		return p, err
	}
	about, err := r.call(ctx, s.url, url.Values{"verb": {"Identify"}})
	if err != nil {
		return p, err
	}
	s.Began, s.Authorities, s.Refused = about.date, about.authorities, 0
	arguments := url.Values{"verb": {"ListRecords"}, "metadataPrefix": {voResource}, "set": {managedSet}}
	if from, err := time.Parse(time.RFC3339, s.From); err != nil || r.Clock().Sub(s.Full) > fullEvery {
		s.From, s.Round = "", s.Round+1
	} else if arguments.Set("from", from.UTC().Format(time.RFC3339)); about.days {
		arguments.Set("from", from.UTC().Format(time.DateOnly))
	}
	if p, err = r.call(ctx, s.url, arguments); refusedWith(err, "noSetHierarchy") {
		arguments.Del("set")
		p, err = r.call(ctx, s.url, arguments)
	}
	if refusedWith(err, "noRecordsMatch") {
		return page{}, nil
	}
	return p, err
}

func (r *Registry) call(ctx context.Context, address string, arguments url.Values) (page, error) {
	separator := "?"
	if strings.Contains(address, "?") {
		separator = "&"
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address+separator+arguments.Encode(), nil)
	if err != nil {
		return page{}, theirError{err}
	}
	response, err := (&http.Client{Transport: harvestTransport, Timeout: 5 * time.Minute}).Do(request)
	if err != nil {
		return page{}, theirError{errors.Unwrap(err)}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, largestPage))
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("it answered %s", response.Status)
	}
	p, unread := readPage(body)
	if err = cmp.Or(err, unread); err != nil {
		return p, theirError{err}
	}
	return p, nil
}

// Health implements api.Monitor.
func (r *Registry) Health(ctx context.Context, _ identity.Identity) (all []document.Health, _ error) {
	sources, err := r.sources(ctx)
	for _, s := range sources {
		h := document.Health{Name: s.url, Kind: "registry", OK: s.Error == "", Error: s.Error, Note: "not harvested yet"}
		if !s.Done.IsZero() {
			h.Note = "harvested at " + iso8601.Format(s.Done)
		}
		if s.Refused > 0 {
			h.Note += fmt.Sprintf("; %d records were not its own to publish", s.Refused)
		}
		if !h.OK {
			h.Retry = s.Next
		}
		all = append(all, h)
	}
	return all, err
}

// Retry implements api.Monitor. The next Harvest takes it up.
func (r *Registry) Retry(ctx context.Context, _ identity.Identity, name string) (known bool, _ error) {
	return slices.Contains(r.Settings.Harvest, name), store.RetryOnConflict(ctx, func() error {
		all, err := r.sources(ctx)
		for _, s := range all {
			if s.url == name && s.Next.After(r.Clock()) {
				s.Next = r.Clock().UTC().Truncate(time.Second)
				return r.save(ctx, s)
			}
		}
		return err
	})
}
