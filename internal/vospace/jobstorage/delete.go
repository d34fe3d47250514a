package jobstorage

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// Delete removes what a job has made in one mount. A file that someone else has added or changed stays, and so does
// each folder above that file. Then Delete removes up to parentFolders folders, if they are empty: first the mount's
// own folder, and then those above it.
//
// If time runs out, progressed reports whether anything was removed, so that another try is worthwhile.
// The errors may be shown to the job's owner.
func (s Service) Delete(
	ctx context.Context, owner string, mount agentmsg.Mount, made []agentmsg.CreatedEntry, parentFolders int,
) (progressed bool, err error) {
	var unfinished []string // The listing leaves out the files whose upload never ended.
	location, err := s.openLocation(owner, mount.StorageWithKeys(), func(name, why string) {
		if why == transfer.ReasonUnfinished {
			unfinished = append(unfinished, name)
		}
	})
	if err != nil {
		return false, err
	}
	remover, ok := location.(transfer.Remover)
	if !ok {
		return false, fmt.Errorf("storage of the type %s cannot be deleted", mount.Type.Short())
	}

	// Even a listing that has failed may have found some files, and those are removed.
	present, listErr := listInHalfTheTime(ctx, remover)
	if errors.Is(listErr, transfer.ErrMissing) {
		listErr = nil
	}
	files, folders := selectForDeletion(made, present, unfinished)

	deletion := &deletion{remover: remover}
	removeErr := deletion.removeFiles(ctx, files)
	err = errors.Join(listErr, removeErr)
	if err == nil {
		err = deletion.pruneFolders(ctx, folders, parentFolders)
	}

	outOfTime := ctx.Err() != nil || errors.Is(listErr, context.DeadlineExceeded)
	return outOfTime && deletion.removed.Load() > 0, err
}

// listInHalfTheTime lists a location. For a large tree, it leaves half of the time to delete what it has found.
func listInHalfTheTime(ctx context.Context, location transfer.Lister) ([]transfer.File, error) {
	deadline, hasDeadline := ctx.Deadline()
	if !hasDeadline {
		return location.List(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, time.Until(deadline)/2)
	defer cancel()
	return location.List(ctx)
}

// deletion removes files and folders from one location, and counts them.
type deletion struct {
	remover transfer.Remover
	removed atomic.Int64
}

// removeFiles removes several files at a time, and stops at the first failure.
func (d *deletion) removeFiles(ctx context.Context, names []string) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(transfer.DefaultWorkers)
	for _, name := range names {
		group.Go(func() error {
			if err := d.remover.Remove(ctx, name); err != nil {
				return fmt.Errorf("%s: %w", fault.Quote(name), err)
			}
			d.removed.Add(1)
			return nil
		})
	}
	return group.Wait()
}

// pruneFolders removes the named folders. Then it removes parentFolders more: the location's own folder, its parent, and so on.
// It leaves a folder that is not empty.
func (d *deletion) pruneFolders(ctx context.Context, names []string, parentFolders int) error {
	for _, name := range names {
		if err := d.remover.Prune(ctx, name, 0); err != nil {
			return err
		}
		d.removed.Add(1)
	}
	for levelsUp := range parentFolders {
		if err := d.remover.Prune(ctx, ".", levelsUp); err != nil {
			return err
		}
	}
	return nil
}

// selectForDeletion returns the files and the folders that the job has made, and that nobody has touched since.
// They include the job's files that are in unfinished, whose upload never ended. Each folder comes before the folder that holds it.
func selectForDeletion(made []agentmsg.CreatedEntry, present []transfer.File, unfinished []string) (files, folders []string) {
	madeByName := map[string]agentmsg.CreatedEntry{}
	for _, entry := range made {
		madeByName[entry.Name] = entry
	}

	keep := map[string]bool{}
	for _, file := range present {
		entry, jobMadeIt := madeByName[file.Name]
		switch {
		case !jobMadeIt || !isUnchanged(entry, file):
			keepWithParents(keep, file.Name)
		case file.Folder:
			folders = append(folders, file.Name)
		default:
			files = append(files, file.Name)
		}
	}
	for _, name := range unfinished {
		entry, jobMadeIt := madeByName[name]
		if jobMadeIt && !entry.Folder {
			files = append(files, name)
		}
	}

	folders = slices.DeleteFunc(folders, func(name string) bool { return keep[name] })
	slices.Sort(folders)
	slices.Reverse(folders)
	return files, folders
}

func keepWithParents(keep map[string]bool, name string) {
	for name != "." && name != "/" {
		keep[name] = true
		name = path.Dir(name)
	}
}

// isUnchanged reports whether a file or a folder is still the one that the job made.
func isUnchanged(made agentmsg.CreatedEntry, present transfer.File) bool {
	switch {
	case made.Folder || present.Folder:
		return made.Folder && present.Folder
	case present.SingleFile:
		return false // The location itself has become a file, which the job did not make.
	case made.Tag != "" && present.Tag != "":
		return made.Tag == present.Tag
	default:
		return present.Size == made.Size || present.Size <= 0 // An upload that failed may leave a size of 0, or an unknown size.
	}
}
