package federation

import (
	"context"
	"errors"
	"net/url"
	"path"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

func listOf(owner string) string { return ListPrefix + owner }

// list puts an offer in its owner's list before it is accepted, so that a crash in between cannot hide a job that runs.
func (r *remote) list(ctx context.Context) error {
	if r.Listed {
		return nil
	}
	r.Listed = true
	change, err := r.change(r.relay)
	if err == nil {
		entry := store.Item{Key: store.Key{Partition: listOf(r.Owner), Sort: service.Place(r.Created, r.Ident)}, Expires: change.Expires}
		err = r.Store.Write(ctx, change, store.Put(entry))
	}
	if errors.Is(err, store.ErrConflict) { // the same user was quicker
		return nil
	}
	return err
}

// remember keeps a job for the list, which then need not ask about one that has ended, and can show one whose upstream is down.
func (r *remote) remember(ctx context.Context, j *document.Job) error {
	if r.Last = j; j != nil {
		spec := *j.Executable.Spec
		spec.Endpoint, r.Last = "", new(*j)
		r.Last.Executable.Spec, r.Last.Results = &spec, []document.Result{}
	}
	change, err := r.change(r.relay)
	if err == nil {
		err = r.Store.Write(ctx, change)
	}
	if errors.Is(err, store.ErrConflict) || errors.Is(err, store.ErrLimit) {
		return nil
	}
	return err
}

// maxListed bounds the calls to upstreams for one page.
const maxListed = 100

// Jobs implements api.Federation.
func (f *Federation) Jobs(ctx context.Context, who plannerapi.Asker, filter service.Filter) (_ []document.Job, next string, _ error) {
	page, err := f.Store.Query(ctx, store.Query{Partition: listOf(who.User()), After: filter.Page, Limit: min(filter.Limit, maxListed)})
	if err != nil || len(page.Items) == 0 {
		return nil, page.Next, err
	}
	var keys []store.Key
	for _, item := range page.Items {
		keys = append(keys, relayKey(path.Base(item.Sort)))
	}
	items, err := f.Store.Get(ctx, keys...)
	if err != nil {
		return nil, "", err
	}
	failing, err := f.failures(ctx)
	if err != nil {
		return nil, "", err
	}
	jobs := make([]document.Job, len(items))
	asking, cancel := context.WithTimeout(ctx, f.Settings.Deadline)
	defer cancel()
	var group errgroup.Group
	group.SetLimit(16)
	for i, item := range items {
		group.Go(func() error {
			r, err := f.open(ctx, path.Base(item.Partition), item)
			if err == nil {
				r.who, r.upstream.unknown = who, failing[r.upstream.Name].Error // so nobody waits for one that is known to hang
				jobs[i], err = r.latest(ctx, asking)
			}
			if fault.CodeOf(err) == fault.NotFound {
				return nil
			}
			return err
		})
	}
	err = group.Wait()
	return slices.DeleteFunc(jobs, func(j document.Job) bool {
		neverAccepted := j.Status == document.Offered || j.Reason != nil && (j.Reason.Code == document.WasRejected || j.Reason.Code == document.WasExpired)
		return j.Ident == "" || neverAccepted || j.Created.Before(filter.Since) || filter.Statuses != nil && !slices.Contains(filter.Statuses, j.Status)
	}), page.Next, err
}

func (r *remote) latest(ctx, asking context.Context) (document.Job, error) {
	if r.Last != nil && r.Last.Status.Ended() && r.Clock().Before(r.Last.Destruction) {
		return r.showJob(*r.Last), nil
	}
	j, err := r.Job(asking, url.Values{})
	switch {
	case fault.CodeOf(err) == fault.NotFound:
		return document.Job{}, nil
	case err == nil && r.Last != nil && r.Last.Status == j.Status:
		return j, nil
	case err == nil:
		return j, r.remember(ctx, &j)
	}
	j = document.Job{Status: document.Pending, Step: document.StepWaiting, Destruction: r.Over.Add(r.Kept), History: []document.Event{{Time: r.Created, Status: document.Offered, Step: document.StepOffered}}}
	if j.Name, j.Sections, j.Cost = r.Brief.Name, r.Brief.Sections, r.Brief.Cost; r.Last != nil {
		j = *r.Last
	}
	j.Warnings = append(j.Warnings, "this may be out of date: "+err.Error())
	return r.showJob(j), nil
}
