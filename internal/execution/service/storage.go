package service

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// Storage is what the planner needs of its own VOSpace, and of the locations that requests name.
type Storage interface {
	// Survey looks at a request's locations, for a user whose VOSpace may take quota bytes.
	Survey(ctx context.Context, owner string, quota int64, request document.Sections) (planner.Survey, error)
	// Rebook returns the changes that go with a change in what a job holds of its owner's VOSpace. old is zero for a new job.
	Rebook(ctx context.Context, in store.Store, old, next job.Job) ([]store.Change, error)
	// Delete removes what a job made in managed storage, and then so many of the folders that lead to it,
	// if they are empty. It reports whether it was still getting on when ctx ended.
	Delete(ctx context.Context, owner string, m agentmsg.Mount, made []agentmsg.Made, folders int) (progressed bool, _ error)
	// Used returns the bytes that a user's VOSpace takes.
	Used(ctx context.Context, owner string) (int64, error)
}

func (s *Service) rebook(ctx context.Context, in store.Store, old, next job.Job) ([]store.Change, error) {
	if old.Reserved == next.Reserved {
		return nil, nil
	}
	return s.config.Storage.Rebook(ctx, in, old, next)
}

// The lists that an agent sends can grow without bound, so they are kept in blobs, a page in each.

func madeOf(ident string, storage int) string {
	return fmt.Sprintf("%s/made-%d", blobsOf(ident), storage)
}
func resultsOf(ident string) string          { return blobsOf(ident) + "/results" }
func pageKey(folder string, page int) string { return fmt.Sprintf("%s/%06d", folder, page) }

// Record stores one page of an agent's lists.
func (s *Service) Record(ctx context.Context, badge agentmsg.Credentials, page agentmsg.Page) error {
	j, err := s.admit(ctx, badge)
	storage := len(j.Request.Resources.Storage)
	switch {
	case err != nil:
		return err
	case j.Status.Ended():
		return fault.New(fault.WrongStatus, "the job has ended")
	case page.Number < 0 || page.Number > storage*document.MaxFiles/agentmsg.PageLength || page.Storage < 0 || page.Storage >= storage:
		return fault.New(fault.OverLimit, "the job has no page %d for its storage %d", page.Number, page.Storage)
	case page.Made != nil:
		return putPage(ctx, s, pageKey(madeOf(j.Ident, page.Storage), page.Number), page.Made)
	}
	return putPage(ctx, s, pageKey(resultsOf(j.Ident), page.Number), page.Results)
}

func putPage[T any](ctx context.Context, s *Service, key string, list []T) error {
	text, err := store.Encode(list)
	if err != nil {
		return err
	}
	return s.config.Blobs.Put(ctx, key, bytes.NewReader(text), int64(len(text)))
}

func readPage[T any](ctx context.Context, s *Service, key string) (list []T, _ error) {
	content, err := s.config.Blobs.Open(ctx, key, 0)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	text, err := io.ReadAll(content)
	if err != nil {
		return nil, err
	}
	err = store.Decode(store.Item{Key: store.Key{Partition: key}, Version: 1, Value: text}, &list)
	return list, err
}

// Results returns up to limit of a job's results from the one with the index from, and the index of the next, or zero at
// the end. It leaves out those whose storage has been deleted, so it may return fewer and still have a next.
func (s *Service) Results(ctx context.Context, j job.Job, from, limit int) (results []document.Result, next int, _ error) {
	saved := j.Saved()
	end := min(from+limit, saved.Files)
	if end <= len(saved.First) {
		results, from = saved.First[min(from, end):end], end
	}
	for from < end {
		page, err := readPage[document.Result](ctx, s, pageKey(resultsOf(j.Ident), from/agentmsg.PageLength))
		first := from % agentmsg.PageLength
		if err != nil || first >= len(page) {
			return nil, 0, errors.Join(errors.New("a page of results is missing"), err)
		}
		page = page[first:min(len(page), first+end-from)]
		results, from = append(results, page...), from+len(page)
	}
	if end < saved.Files {
		next = end
	}
	return j.Existing(results), next, nil
}

// deletionPatience leaves a look time to record how far it got.
const deletionPatience = 25 * time.Second

// deleteStorage makes one try at each of some deletions, all of which the job has on record.
func (s *Service) deleteStorage(ctx context.Context, j job.Job, indexes []int) error {
	deleting, cancel := context.WithTimeout(ctx, deletionPatience)
	defer cancel()
	for _, i := range indexes {
		progressed, failure := true, deleting.Err() // its turn comes with the next look
		if failure == nil {
			progressed, failure = s.tryDeletion(deleting, j, j.Deletions[i])
		}
		if failure != nil && !progressed {
			s.config.Log.WarnContext(ctx, "managed storage could not be deleted", "job", j.Ident, "storage", j.Deletions[i].Storage, "error", failure)
		}
		err := store.RetryOnConflict(ctx, func() error {
			old, err := s.records.Job(ctx, j.Ident)
			if err != nil || old.Version == 0 {
				return err
			}
			next := old.Job
			next.EndDeletion(i, failure, progressed, s.Now())
			_, err = s.save(ctx, old, next)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) tryDeletion(ctx context.Context, j job.Job, d job.Deletion) (progressed bool, _ error) {
	mounts, err := s.mountsOf(ctx, j)
	if err != nil {
		return false, err
	}
	index := slices.IndexFunc(mounts, func(m agentmsg.Mount) bool { return m.Name == d.Storage })
	pages, err := s.config.Blobs.List(ctx, madeOf(j.Ident, index), "", document.MaxFiles/agentmsg.PageLength+1)
	made := make([][]agentmsg.Made, len(pages))
	var group errgroup.Group
	group.SetLimit(32)
	for i, page := range pages {
		group.Go(func() (err error) {
			made[i], err = readPage[agentmsg.Made](ctx, s, page.Key)
			return err
		})
	}
	if err = cmp.Or(err, group.Wait()); err != nil {
		return false, err
	}
	return s.config.Storage.Delete(ctx, j.Owner, mounts[index], slices.Concat(made...), d.Folders)
}
