// Package jobstore keeps offers, jobs, calendars and accounts in the database. It is the only code that knows their
// keys and formats, and the only code that writes a job. So a job, its booking and its charge always change in one transaction.
//
//	partition              sort                     value
//	offers/<set>           -                        the offers for one request
//	job/<ident>            -                        a job
//	calendar/<pool>/<day>  -                        a packed calendar page
//	jobs/<owner>           <newest first>/<ident>   nothing: the keys are the owner's job list
//	jobs/*                 <newest first>/<ident>   nothing: the keys list all jobs
//	ledger/<owner>         -                        what the owner's jobs hold and cost
//	budget/<month>/<shard> -                        one shard of what all jobs cost
//	notebook/<host>        -                        the ident of the job that serves a live notebook
//	due                    <time>/<ident>           nothing: the keys say when the sweep should check each job
//
// A month's budget is split into several records, called shards, so that accepts seldom write the same record.
//
// Every write fails with store.ErrConflict if another writer has changed one of the records since that record was read.
package jobstore

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/execplan/execplan/internal/base/notify"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/platform/metrics"
	"github.com/execplan/execplan/internal/platform/store"
)

// Reservations keeps count of the bytes that jobs reserve in their owners' VOSpace.
type Reservations interface {
	// Rebook returns the changes that must be written with a job whose reservation changes. For a new job, old is zero.
	Rebook(ctx context.Context, database store.Store, old, next job.Job) ([]store.Change, error)
}

// Config is what a Store is built from.
type Config struct {
	Database     store.Store
	Reservations Reservations
	// Policy says who is an administrator.
	Policy quota.Policy
	// Clock is time.Now outside tests.
	Clock func() time.Time
	Log   *slog.Logger
	// Audit is the log of who accepted, changed and cancelled what. If it is nil, those entries go to Log.
	Audit *slog.Logger
	// Meter records metrics. It may be nil.
	Meter metrics.Meter
}

// Store is what the services of the core share. To the plain Records it adds the planner's clock, the rules of who
// may see a job, and the log entries and metrics of each change. Any number of Stores may use one database.
type Store struct {
	Records

	config   Config
	notifier notify.Notifier
}

// New returns a Store, or an error if a dependency is missing.
func New(config Config) (*Store, error) {
	switch {
	case config.Database == nil:
		return nil, errors.New("the job store needs a database")
	case config.Reservations == nil:
		return nil, errors.New("the job store needs a way to reserve storage")
	case config.Clock == nil:
		return nil, errors.New("the job store needs a clock")
	case config.Log == nil:
		return nil, errors.New("the job store needs a log")
	}
	if config.Audit == nil {
		config.Audit = config.Log
	}
	if config.Meter == nil {
		config.Meter = func(metrics.Metric, string, float64) {}
	}
	return &Store{Records: Records{Store: config.Database}, config: config}, nil
}

// Now returns the planner's time, in the precision that records keep.
func (s *Store) Now() time.Time {
	return s.config.Clock().UTC().Truncate(time.Millisecond)
}

// Check returns an error if the database does not answer.
func (s *Store) Check(ctx context.Context) error {
	_, err := s.Job(ctx, checkIdent)
	return err
}

// Watch calls done at once, after each Notify for the job, and also every second.
// It returns when done reports true, the time is up, ctx ends, or StopWatching is called.
func (s *Store) Watch(ctx context.Context, ident string, timeout time.Duration, done func() bool) {
	s.notifier.Watch(ctx, ident, timeout, done)
}

// Notify wakes the calls in this process that watch a job, so that they see a change without waiting for their next check.
func (s *Store) Notify(ident string) {
	s.notifier.Notify(ident)
}

// StopWatching ends every Watch, now and later, so that a server can shut down.
func (s *Store) StopWatching() {
	s.notifier.Close()
}
