package jobstore

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/platform/store"
)

// listPageLength is how many keys of a list are read at once.
const listPageLength = 100

// Jobs yields an owner's jobs, newest first. after is a ListPosition to continue from, or empty to begin at the newest job.
// Unless since is zero, only the jobs that were created later than since are yielded.
func (r Records) Jobs(ctx context.Context, owner, after string, since time.Time) iter.Seq2[Job, error] {
	query := store.Query{Partition: ListPartitions + owner, After: after}
	// A time up to 1970, such as the zero time, sets no bound. Newer jobs have smaller keys, so "later than since" is a Before on keys.
	if since.After(time.Unix(0, 0)) {
		query.Before = store.NewestFirst(since, endOfTime)
	}
	return func(yield func(Job, error) bool) {
		for idents, err := range r.identPages(ctx, query) {
			if err != nil {
				yield(Job{}, err)
				return
			}
			if !r.yieldJobs(ctx, idents, yield) {
				return
			}
		}
	}
}

// yieldJobs reads jobs in one round trip, and yields those that still exist. It reports whether the caller should go on.
func (r Records) yieldJobs(ctx context.Context, idents []string, yield func(Job, error) bool) bool {
	keys := make([]store.Key, len(idents))
	for i, ident := range idents {
		keys[i] = jobKey(ident)
	}
	items, err := r.Store.Get(ctx, keys...)
	if err != nil {
		yield(Job{}, fmt.Errorf("read the jobs of a list: %w", err))
		return false
	}
	for _, item := range items {
		if item.Version == 0 { // The job has been deleted since the list was read.
			continue
		}
		if !yield(decodeJob(item)) {
			return false
		}
	}
	return true
}

// Due yields, a page at a time, the idents of the jobs that the sweep should check: those whose job.Job.Due is now or earlier.
func (r Records) Due(ctx context.Context, now time.Time) iter.Seq2[[]string, error] {
	justAfterNow := store.OldestFirst(now.Add(time.Millisecond))
	return r.identPages(ctx, store.Query{Partition: DuePartition, Before: justAfterNow})
}

// identPages yields the idents in a partition whose sort keys have the form <time>/<ident>.
func (r Records) identPages(ctx context.Context, query store.Query) iter.Seq2[[]string, error] {
	query.Limit = listPageLength
	return func(yield func([]string, error) bool) {
		for {
			page, err := r.Store.Query(ctx, query)
			if err != nil {
				yield(nil, fmt.Errorf("read the list %s: %w", query.Partition, err))
				return
			}
			idents := make([]string, len(page.Items))
			for i, item := range page.Items {
				_, idents[i], _ = strings.Cut(item.Sort, "/")
			}
			if !yield(idents, nil) || page.Next == "" {
				return
			}
			query.After = page.Next
		}
	}
}
