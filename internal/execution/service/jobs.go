package service

import (
	"context"
	"reflect"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// entry is what an ident names: a stored job, or else the job that an offer stands for.
type entry struct {
	jobstore.Job
	set jobstore.Set
}

func (e entry) accepted() bool { return e.Version > 0 }

func notFound(ident string) error {
	return fault.New(fault.NotFound, "there is no offer or job %s", fault.Quote(ident))
}

func (s *Service) find(ctx context.Context, ident string) (entry, error) {
	if !document.IsIdent(ident) {
		return entry{}, notFound(ident)
	}
	now := s.Now()
	j, set, err := s.records.Lookup(ctx, ident, now)
	if err != nil {
		return entry{}, err
	}
	if o := set.Find(ident); j.Version == 0 && o != nil {
		if o.Answer != document.OfferAccepted {
			j.Job = job.FromOffer(set.Set, *o, now)
		} else if j, err = s.records.Job(ctx, ident); err != nil { // deleted, or accepted between the two reads
			return entry{}, err
		}
	}
	if j.Ident == "" || j.Destroyed(now) {
		return entry{}, notFound(ident)
	}
	return entry{j, set}, nil
}

// Job returns the job of an ident, which answers from the moment of its offer.
func (s *Service) Job(ctx context.Context, who identity.Identity, ident string) (job.Job, error) {
	e, err := s.lookup(ctx, who, ident, oversee)
	return e.seenBy(who), err
}

// edit is one change, as it applies before and after an offer is accepted.
type edit struct {
	needs right
	// action names it in the audit log.
	action string
	offer  func(*offer.Offer) error
	job    func(*job.Job) error
}

// change applies an edit and returns the job that results.
func (s *Service) change(ctx context.Context, who identity.Identity, ident string, edit edit) (j job.Job, err error) {
	err = store.RetryOnConflict(ctx, func() error {
		e, err := s.lookup(ctx, who, ident, edit.needs)
		if err != nil {
			return err
		}
		if e.accepted() {
			j = e.Job.Job
			if err := edit.job(&j); err != nil {
				return err
			}
			saved, err := s.save(ctx, e.Job, j)
			if err == nil && saved.Version != e.Version {
				s.audit(ctx, edit.action, who.User(), ident, j.Owner)
			}
			return err
		}
		o := e.set.Find(ident)
		if err := edit.offer(o); err != nil {
			return err
		}
		j = job.FromOffer(e.set.Set, *o, s.Now())
		defer s.bell.Notify(ident)
		return s.records.SaveSet(ctx, e.set)
	})
	return j, err
}

// save stores next in place of old, if they differ.
func (s *Service) save(ctx context.Context, old jobstore.Job, next job.Job) (jobstore.Job, error) {
	if reflect.DeepEqual(old.Job, next) {
		return old, nil
	}
	more, err := s.rebook(ctx, s.config.Store, old.Job, next)
	if err != nil {
		return jobstore.Job{}, err
	}
	saved, err := s.records.SaveJob(ctx, old, next, s.Now(), more...)
	if err == nil {
		s.announce(ctx, old.Job, next)
	}
	return saved, err
}

// Cancel tells a job to stop, or rejects an offer that was not accepted. The job may still be stopping when it returns.
func (s *Service) Cancel(ctx context.Context, who identity.Identity, ident string) (job.Job, error) {
	return s.change(ctx, who, ident, edit{
		needs: oversee, action: "cancel",
		offer: func(o *offer.Offer) error {
			if o.Status(s.Now()) == document.OfferExpired {
				return nil // its job already reads as cancelled
			}
			return o.Reject(s.Now())
		},
		job: func(j *job.Job) error { return j.Cancel(who.User(), s.Now()) },
	})
}

// Shorten lowers a job's time limit. A limit that is zero, or above the present one, changes nothing.
func (s *Service) Shorten(ctx context.Context, who identity.Identity, ident string, limit time.Duration) (job.Job, error) {
	return s.change(ctx, who, ident, edit{
		needs: own, action: "shorten",
		offer: func(o *offer.Offer) error {
			o.Shorten(limit)
			return o.CheckOpen(s.Now())
		},
		job: func(j *job.Job) error {
			if j.Status.Ended() {
				return fault.New(fault.WrongStatus, "the job has ended, so its duration cannot change")
			}
			j.Shorten(limit, s.Now())
			return nil
		},
	})
}

// DestroyAt sets when a job is stopped and forgotten, up to the end of the planner's retention.
func (s *Service) DestroyAt(ctx context.Context, who identity.Identity, ident string, at time.Time) (job.Job, error) {
	retention, action := s.config.Catalogue.Retention, "set-destruction"
	if !at.After(s.Now()) {
		action = "delete"
	}
	return s.change(ctx, who, ident, edit{
		needs: own, action: action,
		offer: func(o *offer.Offer) error { o.DestroyAt(at, retention); return nil },
		job:   func(j *job.Job) error { j.DestroyAt(at, retention); return nil },
	})
}

// Delete stops a job and forgets it, with its logs.
func (s *Service) Delete(ctx context.Context, who identity.Identity, ident string) error {
	// Any past time would do. This one stays past on a clock that is a little behind ours.
	_, err := s.DestroyAt(ctx, who, ident, s.Now().Add(-time.Minute))
	return err
}

// Filter picks jobs from an owner's list.
type Filter struct {
	All      bool              // everyone's, for an administrator
	Statuses []document.Status // nil: any
	Since    time.Time         // created after this
	Limit    int
	// Page is the Next of the page before, or empty.
	Page string
}

// Place returns where a job stands in a list, which is also the Next of a page that ends with it.
func Place(created time.Time, ident string) string { return jobstore.Place(created, ident) }

// Page is some of an owner's jobs, newest first. It may be short, or empty, and still have a Next.
type Page struct {
	Jobs []job.Job
	Next string
}

const (
	// maxSkipped bounds the work for one page when the filter passes few jobs.
	maxSkipped = 2000
	// maxPageBytes ends a page of large jobs early, so that it fits the reply of any home.
	maxPageBytes = 2 << 20
)

// Jobs lists the jobs that an owner has accepted.
func (s *Service) Jobs(ctx context.Context, who identity.Identity, filter Filter) (Page, error) {
	owner := who.User()
	if filter.All {
		if owner = jobstore.Everyone; !s.Limits(who).Admin {
			return Page{}, fault.New(fault.Forbidden, "only an administrator may list everyone's jobs")
		}
	}
	var page Page
	now, skipped, size, last := s.Now(), 0, 0, ""
	for j, err := range s.records.Jobs(ctx, owner, filter.Page, filter.Since) {
		switch {
		case err != nil:
			return Page{}, err
		case len(page.Jobs) == filter.Limit, skipped == maxSkipped, size >= maxPageBytes:
			page.Next = last
			return page, nil
		case j.Destroyed(now), filter.Statuses != nil && !slices.Contains(filter.Statuses, j.Status):
			skipped++
		default:
			page.Jobs, size = append(page.Jobs, entry{Job: j}.seenBy(who)), size+j.Bytes
		}
		last = Place(j.Created, j.Ident)
	}
	return page, nil
}
