package control

import (
	"context"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

const (
	// maxSkipped is how many jobs one page may read and leave out. It bounds the work when the filter matches few jobs.
	maxSkipped = 2000
	// maxPageBytes ends a page early once its jobs' stored records are this large together, so that the page fits in a reply on AWS too.
	maxPageBytes = 2 << 20
)

// Filter says which jobs to list.
type Filter struct {
	// All lists everyone's jobs. Only an administrator may set it.
	All bool
	// Statuses are the statuses of the jobs to list. Nil allows every status, and an empty list allows no status.
	Statuses []document.Status
	// Since leaves out the jobs that were created at or before this time.
	Since time.Time
	// Limit is the most jobs on a page.
	Limit int
	// Page is the Next of the page before, or empty for the first page.
	Page string
}

func (f *Filter) matches(status document.Status) bool {
	return f.Statuses == nil || slices.Contains(f.Statuses, status)
}

// Page is a part of a list of jobs, newest first. It may be short, or empty, and still have a next page.
type Page struct {
	Jobs []job.Job
	// Next names the following page. It is empty at the end of the list.
	Next string
}

// ListPosition returns the key by which a job is sorted in a list. The key is also the Page.Next of a page that ends with that job.
func ListPosition(created time.Time, ident string) string {
	return jobstore.ListPosition(created, ident)
}

// Jobs returns one page of a user's jobs, or of everyone's if filter.All is set. Offers that were not accepted are not listed.
func (s *Service) Jobs(ctx context.Context, user identity.Identity, filter Filter) (Page, error) {
	owner := user.User()
	if filter.All {
		if !s.jobs.IsAdmin(user) {
			return Page{}, fault.New(fault.Forbidden, "only an administrator may list everyone's jobs")
		}
		owner = jobstore.Everyone
	}

	now := s.jobs.Now()
	var page Page
	var skipped, pageBytes int
	var lastPosition string
	for stored, err := range s.jobs.Jobs(ctx, owner, filter.Page, filter.Since) {
		if err != nil {
			return Page{}, err
		}
		if len(page.Jobs) == filter.Limit || skipped == maxSkipped || pageBytes >= maxPageBytes {
			page.Next = lastPosition
			break
		}

		lastPosition = ListPosition(stored.Created, stored.Ident)
		if stored.Destroyed(now) || !filter.matches(stored.Status) {
			skipped++
			continue
		}
		entry := jobstore.Entry{Job: stored}
		page.Jobs = append(page.Jobs, entry.SeenBy(user))
		pageBytes += stored.Bytes
	}
	return page, nil
}
