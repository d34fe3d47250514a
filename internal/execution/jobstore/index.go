package jobstore

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	duePartition = "due"
	indexPage    = 100
	// endOfTime, in Unix milliseconds, turns creation times around so that the newest sorts first.
	endOfTime = 999_999_999_999_999
)

func newestFirst(created time.Time) string {
	return fmt.Sprintf("%015d", endOfTime-created.UnixMilli())
}

func oldestFirst(due time.Time) string { return fmt.Sprintf("%015d", max(due.UnixMilli(), 0)) }

// Place returns where a job stands in its owner's list.
func Place(created time.Time, ident string) string { return newestFirst(created) + "/" + ident }

// Everyone is the owner whose list has all jobs. It is no user's name.
const Everyone = "*"

func listKey(owner string, j job.Job) store.Key {
	return store.Key{Partition: "jobs/" + owner, Sort: Place(j.Created, j.Ident)}
}

func dueKey(j job.Job) store.Key {
	return store.Key{Partition: duePartition, Sort: oldestFirst(j.Due()) + "/" + j.Ident}
}

// Jobs yields an owner's jobs, newest first: those that follow the place after, and
// were created later than since. Either may be zero.
func (r Records) Jobs(ctx context.Context, owner, after string, since time.Time) iter.Seq2[Job, error] {
	q := store.Query{Partition: "jobs/" + owner, After: after}
	if since.After(time.Unix(0, 0)) {
		q.Before = newestFirst(since)
	}
	return func(yield func(Job, error) bool) {
		for idents, err := range r.index(ctx, q) {
			var items []store.Item
			if err == nil {
				keys := make([]store.Key, len(idents))
				for i, ident := range idents {
					keys[i] = jobKey(ident)
				}
				items, err = r.Store.Get(ctx, keys...)
			}
			if err != nil {
				yield(Job{}, err)
				return
			}
			for _, item := range items {
				if j, err := decodeJob(item); j.Version > 0 && !yield(j, err) {
					return
				}
			}
		}
	}
}

// Due yields, a page at a time, the idents of the jobs that need attention by now.
func (r Records) Due(ctx context.Context, now time.Time) iter.Seq2[[]string, error] {
	return r.index(ctx, store.Query{Partition: duePartition, Before: oldestFirst(now.Add(time.Millisecond))})
}

func (r Records) index(ctx context.Context, q store.Query) iter.Seq2[[]string, error] {
	q.Limit = indexPage
	return func(yield func([]string, error) bool) {
		for {
			page, err := r.Store.Query(ctx, q)
			idents := make([]string, len(page.Items))
			for i, item := range page.Items {
				_, idents[i], _ = strings.Cut(item.Sort, "/")
			}
			if !yield(idents, err) || err != nil || page.Next == "" {
				return
			}
			q.After = page.Next
		}
	}
}
