package federation

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// maxJobsPerPage limits one page of a user's list of jobs, because each job on the page can cause a call to an upstream.
	maxJobsPerPage = 100
	// maxParallelJobCalls is how many of those calls are made at once.
	maxParallelJobCalls = 16
)

func listPartition(owner string) string { return ListPrefix + owner }

// addToList puts the offer in its owner's list of jobs. It is called before the offer is accepted,
// so that a crash between the two steps cannot hide a job that runs.
func (r *remote) addToList(ctx context.Context) error {
	if r.relay.Listed {
		return nil
	}

	r.relay.Listed = true
	relayChange, err := r.federation.putRelay(r.relay)
	if err != nil {
		return err
	}
	entry := store.Item{
		Key:     store.Key{Partition: listPartition(r.relay.Owner), Sort: control.ListPosition(r.relay.Created, r.relay.Ident)},
		Expires: relayChange.Expires,
	}

	err = r.federation.Store.Write(ctx, relayChange, store.Put(entry))
	if errors.Is(err, store.ErrConflict) {
		return nil // Another call of the same user has just listed the offer.
	}
	if err != nil {
		return fmt.Errorf("add relay %s to its owner's list: %w", r.relay.Ident, err)
	}
	return nil
}

// saveCachedJob stores a copy of the job in its relay, or removes the copy if job is nil.
// With the copy, the list of jobs need not ask the upstream about a job that has ended,
// and can show a job whose upstream is down.
func (r *remote) saveCachedJob(ctx context.Context, job *document.Job) error {
	r.relay.CachedJob = job
	change, err := r.federation.putRelay(r.relay)
	if err != nil {
		return err
	}

	err = r.federation.Store.Write(ctx, change)
	if isConflictOrLimit(err) {
		return nil // The list also works without the copy.
	}
	if err != nil {
		return fmt.Errorf("save relay %s: %w", r.relay.Ident, err)
	}
	return nil
}

// copyForCache returns a copy of a job without its results, and without the URL of its notebook, which has a token in it.
func copyForCache(job document.Job) *document.Job {
	spec := *job.Executable.Spec
	spec.Endpoint = ""
	job.Executable.Spec = &spec
	job.Results = []document.Result{}
	return &job
}

// Jobs implements plannerapi.Federation. It returns one page of the caller's relayed jobs, and the token of the next page.
func (f *Federation) Jobs(ctx context.Context, caller plannerapi.Caller, filter control.Filter) ([]document.Job, string, error) {
	page, err := f.Store.Query(ctx, store.Query{
		Partition: listPartition(caller.User()),
		After:     filter.Page,
		Limit:     min(filter.Limit, maxJobsPerPage),
	})
	if err != nil {
		return nil, "", fmt.Errorf("list relayed jobs: %w", err)
	}
	if len(page.Items) == 0 {
		return nil, page.Next, nil
	}

	var keys []store.Key
	for _, entry := range page.Items {
		ident := path.Base(entry.Sort) // The sort key ends in "/<ident>".
		keys = append(keys, relayKey(ident))
	}
	relayItems, err := f.Store.Get(ctx, keys...)
	if err != nil {
		return nil, "", fmt.Errorf("load relays of listed jobs: %w", err)
	}

	jobs, err := f.fetchJobs(ctx, caller, relayItems)
	if err != nil {
		return nil, "", err
	}
	jobs = slices.DeleteFunc(jobs, func(job document.Job) bool { return !belongsInList(job, filter) })
	return jobs, page.Next, nil
}

// fetchJobs returns the job of each stored relay, in the same order. For a job that no longer exists, it gives the zero value.
func (f *Federation) fetchJobs(ctx context.Context, caller plannerapi.Caller, relayItems []store.Item) ([]document.Job, error) {
	failures, err := f.failures(ctx)
	if err != nil {
		return nil, err
	}

	callCtx, cancel := context.WithTimeout(ctx, f.Settings.Deadline)
	defer cancel()

	jobs := make([]document.Job, len(relayItems))
	var group errgroup.Group
	group.SetLimit(maxParallelJobCalls)
	for i, item := range relayItems {
		group.Go(func() error {
			ident := path.Base(item.Partition) // The partition is "relay/<ident>".
			relayed, err := f.decodeRemote(ctx, ident, item)
			if fault.CodeOf(err) == fault.NotFound {
				return nil
			}
			if err != nil {
				return err
			}

			relayed.caller = caller
			// A failing upstream is not called, so the user does not wait for an upstream that is known to hang.
			relayed.upstream.unavailable = failures[relayed.upstream.Name].Error
			jobs[i], err = relayed.jobForList(ctx, callCtx)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return jobs, nil
}

// jobForList returns the latest known state of the job, or the zero value if the upstream no longer has the job.
// callCtx limits the call to the upstream, and ctx is for the store.
func (r *remote) jobForList(ctx, callCtx context.Context) (document.Job, error) {
	cached := r.relay.CachedJob
	// A job that has ended stays the same until its Destruction, which is when the upstream deletes it.
	hasEnded := cached != nil && cached.Status.Ended()
	if hasEnded && r.federation.Clock().Before(cached.Destruction) {
		return r.rewriteJob(*cached), nil
	}

	job, err := r.Job(callCtx, url.Values{})
	if fault.CodeOf(err) == fault.NotFound {
		return document.Job{}, nil
	}
	if err != nil {
		stale := r.lastKnownJob()
		stale.Warnings = append(stale.Warnings, "this may be out of date: "+err.Error())
		return r.rewriteJob(stale), nil
	}

	if cached == nil || cached.Status != job.Status {
		if err := r.saveCachedJob(ctx, copyForCache(job)); err != nil {
			return document.Job{}, err
		}
	}
	return job, nil
}

// lastKnownJob returns the cached job. If there is none, it makes a pending job from the summary of the offer.
func (r *remote) lastKnownJob() document.Job {
	if r.relay.CachedJob != nil {
		return *r.relay.CachedJob
	}
	return document.Job{
		Name:        r.relay.Summary.Name,
		Sections:    r.relay.Summary.Sections,
		Cost:        r.relay.Summary.Cost,
		Status:      document.Pending,
		Step:        document.StepWaiting,
		Destruction: r.relay.LatestEnd.Add(r.federation.Retention),
		History:     []document.Event{{Time: r.relay.Created, Status: document.Offered, Step: document.StepOffered}},
	}
}

// belongsInList reports whether a job exists, was accepted, and passes the filter.
func belongsInList(job document.Job, filter control.Filter) bool {
	if job.Ident == "" || !wasAccepted(job) {
		return false
	}
	if job.Created.Before(filter.Since) {
		return false
	}
	return filter.Statuses == nil || slices.Contains(filter.Statuses, job.Status)
}

// wasAccepted reports whether the job's offer was accepted.
// An offer is listed before the upstream is asked to accept it, and that call may fail.
func wasAccepted(job document.Job) bool {
	if job.Status == document.Offered {
		return false
	}
	if job.Reason == nil {
		return true
	}
	// An offer that was rejected, or that expired, is shown as a job that has ended for that reason.
	return job.Reason.Code != document.WasRejected && job.Reason.Code != document.WasExpired
}
