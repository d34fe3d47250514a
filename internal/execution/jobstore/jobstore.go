// Package jobstore keeps offers, jobs and calendars in a store. It is the only code
// that knows their keys and formats:
//
//	partition              sort                     value
//	offers/<set>           -                        the offers for one request
//	job/<ident>            -                        a job
//	calendar/<pool>/<day>  -                        a packed calendar page
//	jobs/<owner>           <newest first>/<ident>   nothing: the owner's job list
//	jobs/*                 <newest first>/<ident>   nothing: everyone's
//	ledger/<owner>         -                        what the owner's jobs hold and cost
//	budget/<month>/<part>  -                        one part of what all jobs cost
//	notebook/<host>        -                        the job of a live notebook
//	session/<name>         -                        who has signed in on a browser
//	due                    <time>/<ident>           nothing: when the sweep should look at the job
package jobstore

import (
	"context"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/platform/store"
)

// only is the sort key of an item that has its partition to itself.
const only = "-"

// offersKept is how long offers can be read after they were made. It is well above the longest offer lifetime.
const offersKept = 2 * iso8601.Day

// secretsKept is for how long after they expire offers are kept that have secrets and were not accepted.
const secretsKept = 10 * time.Minute

// Records are the planner's records in one store.
type Records struct {
	Store store.Store
}

// Set is an offer set as it was read. Version is 0 if there is none.
type Set struct {
	offer.Set
	Version int64
}

// Job is a job as it was read. Version is 0 if there is none.
type Job struct {
	job.Job
	Version int64
	// Bytes is its size when it was read.
	Bytes int
}

func setKey(ident string) store.Key { return store.Key{Partition: "offers/" + ident, Sort: only} }

func jobKey(ident string) store.Key { return store.Key{Partition: "job/" + ident, Sort: only} }

// JobOf returns the ident of the job that a key from the store's feed names, if it names one.
func JobOf(key store.Key) (ident string, ok bool) { return strings.CutPrefix(key.Partition, "job/") }

// Lookup returns the job and the offer set of an ident, in one round trip.
func (r Records) Lookup(ctx context.Context, ident string, now time.Time) (Job, Set, error) {
	items, err := r.Store.Get(ctx, jobKey(ident), setKey(offer.SetOf(ident)))
	if err != nil {
		return Job{}, Set{}, err
	}
	j, err := decodeJob(items[0])
	if err != nil || now.After(items[1].Expires) {
		return j, Set{}, err
	}
	set := Set{Version: items[1].Version}
	return j, set, store.Decode(items[1], &set.Set)
}

// Job returns one job.
func (r Records) Job(ctx context.Context, ident string) (Job, error) {
	items, err := r.Store.Get(ctx, jobKey(ident))
	if err != nil {
		return Job{}, err
	}
	return decodeJob(items[0])
}

// CheckSet returns store.ErrConflict if the set has changed since it was read.
func (r Records) CheckSet(ctx context.Context, set Set) error {
	return r.check(ctx, setKey(set.Ident), set.Version)
}

// CheckJob returns store.ErrConflict if the job has changed since it was read.
func (r Records) CheckJob(ctx context.Context, j Job) error {
	return r.check(ctx, jobKey(j.Ident), j.Version)
}

func (r Records) check(ctx context.Context, key store.Key, version int64) error {
	items, err := r.Store.Get(ctx, key)
	if err == nil && items[0].Version != version {
		return store.ErrConflict
	}
	return err
}

// InsertSet stores new offers. They hold nothing, so they need not be on disk when it returns.
func (r Records) InsertSet(ctx context.Context, set offer.Set) error {
	item, err := setItem(Set{Set: set})
	if err != nil {
		return err
	}
	return r.Store.Insert(ctx, item)
}

func setItem(set Set) (store.Item, error) {
	value, err := store.Encode(set.Set)
	expires := set.Created.Add(offersKept)
	if !set.Sealed.IsZero() {
		expires = set.Expires().Add(secretsKept)
	}
	return store.Item{Key: setKey(set.Ident), Version: set.Version, Value: value, Expires: expires}, err
}

func decodeJob(item store.Item) (Job, error) {
	j := Job{Version: item.Version, Bytes: len(item.Value)}
	return j, store.Decode(item, &j.Job)
}
