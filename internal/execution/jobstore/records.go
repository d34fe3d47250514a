package jobstore

import (
	"context"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// offerRetention is how long offers can be read after they were made. It is well above the longest lifetime of an offer.
	offerRetention = 2 * iso8601.Day
	// secretRetention replaces offerRetention for offers that still hold secrets.
	// It counts from when the offers can no longer be accepted, and is short so that secrets are not kept longer than needed.
	secretRetention = 10 * time.Minute
)

// Records reads and writes the records in a database, or in a batch of writes that is not committed yet.
type Records struct {
	Store store.Store
}

// Set is a set of offers as it was read.
type Set struct {
	offer.Set
	// Version is 0 if no such set is stored.
	Version int64
}

// Job is a job as it was read.
type Job struct {
	job.Job
	// Version is 0 if no such job is stored.
	Version int64
	// Bytes is the size of the stored record.
	Bytes int
}

// Exists reports whether the job was found in the database.
func (j *Job) Exists() bool {
	return j.Version > 0
}

// Job returns the job with this ident. If there is no such job, Exists is false and the error is nil.
func (r Records) Job(ctx context.Context, ident string) (Job, error) {
	items, err := r.Store.Get(ctx, jobKey(ident))
	if err != nil {
		return Job{}, fmt.Errorf("read job %s: %w", ident, err)
	}
	return decodeJob(items[0])
}

// JobAndSet returns the job and the set of offers that an ident belongs to, in one round trip. Either may not exist.
func (r Records) JobAndSet(ctx context.Context, ident string, now time.Time) (Job, Set, error) {
	items, err := r.Store.Get(ctx, jobKey(ident), setKey(offer.SetIdentOf(ident)))
	if err != nil {
		return Job{}, Set{}, fmt.Errorf("read job %s and its offers: %w", ident, err)
	}
	stored, err := decodeJob(items[0])
	if err != nil {
		return Job{}, Set{}, err
	}

	// The database may keep an item for days after it has expired, so an expired set is treated as missing here.
	// A set that really is missing has a zero expiry, and so takes the same branch.
	setItem := items[1]
	if now.After(setItem.Expires) {
		return stored, Set{}, nil
	}
	set := Set{Version: setItem.Version}
	if err := store.Decode(setItem, &set.Set); err != nil {
		return Job{}, Set{}, err
	}
	return stored, set, nil
}

// JobServing returns the job of a live notebook. host is the first label of the notebook's host name.
// If there is no such job, Exists is false and the error is nil.
func (r Records) JobServing(ctx context.Context, host string) (Job, error) {
	items, err := r.Store.Get(ctx, notebookKey(host))
	if err != nil {
		return Job{}, fmt.Errorf("read the job of a notebook's host: %w", err)
	}
	if items[0].Version == 0 {
		return Job{}, nil
	}
	var ident string
	if err := store.Decode(items[0], &ident); err != nil {
		return Job{}, err
	}
	return r.Job(ctx, ident)
}

// CheckSet returns store.ErrConflict if the set has changed since it was read.
func (r Records) CheckSet(ctx context.Context, set Set) error {
	return r.checkVersion(ctx, setKey(set.Ident), set.Version)
}

// CheckJob returns store.ErrConflict if the job has changed since it was read.
func (r Records) CheckJob(ctx context.Context, stored Job) error {
	return r.checkVersion(ctx, jobKey(stored.Ident), stored.Version)
}

func (r Records) checkVersion(ctx context.Context, key store.Key, version int64) error {
	items, err := r.Store.Get(ctx, key)
	if err != nil {
		return fmt.Errorf("read %s again: %w", key.Partition, err)
	}
	if items[0].Version != version {
		return store.ErrConflict
	}
	return nil
}

func decodeJob(item store.Item) (Job, error) {
	stored := Job{Version: item.Version, Bytes: len(item.Value)}
	err := store.Decode(item, &stored.Job)
	return stored, err
}

func encodeSet(set Set) (store.Item, error) {
	value, err := store.Encode(set.Set)
	if err != nil {
		return store.Item{}, fmt.Errorf("encode offers: %w", err)
	}
	expires := set.Created.Add(offerRetention)
	if !set.Sealed.IsZero() {
		expires = set.Expires().Add(secretRetention)
	}
	return store.Item{Key: setKey(set.Ident), Version: set.Version, Value: value, Expires: expires}, nil
}
