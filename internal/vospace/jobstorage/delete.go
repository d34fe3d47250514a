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

// Delete implements service.Storage. A file that someone else has added, or has
// changed, stays; so does each folder that leads to it.
func (k Keeper) Delete(ctx context.Context, owner string, m agentmsg.Mount, made []agentmsg.Made, folders int) (progressed bool, _ error) {
	var cut []string // the files whose upload never ended
	location, err := k.locate(owner, m.Unlocked(), func(name, why string) {
		if why == transfer.Unfinished {
			cut = append(cut, name)
		}
	})
	if err != nil {
		return false, err
	}
	remover, ok := location.(transfer.Remover)
	if !ok {
		return false, fmt.Errorf("storage of the type %s cannot be deleted", m.Type.Short())
	}
	present, listing := listInHalfTheTime(ctx, remover)
	if errors.Is(listing, transfer.ErrMissing) {
		listing = nil
	}

	var removed atomic.Int64
	files, subfolders := doomed(made, present, cut)
	group, removing := errgroup.WithContext(ctx)
	group.SetLimit(transfer.DefaultWorkers)
	for _, name := range files {
		group.Go(func() error {
			if err := remover.Remove(removing, name); err != nil {
				return fmt.Errorf("%s: %w", fault.Quote(name), err)
			}
			removed.Add(1)
			return nil
		})
	}
	err = errors.Join(listing, group.Wait())
	for i := 0; err == nil && i < len(subfolders); i++ {
		if err = remover.Prune(ctx, subfolders[i], 0); err == nil {
			removed.Add(1)
		}
	}
	for above := 0; err == nil && above < folders; above++ {
		err = remover.Prune(ctx, ".", above)
	}
	return removed.Load() > 0 && (ctx.Err() != nil || errors.Is(listing, context.DeadlineExceeded)), err
}

// listInHalfTheTime leaves the other half for deleting what it has found of a large tree.
func listInHalfTheTime(ctx context.Context, location transfer.Lister) ([]transfer.File, error) {
	if deadline, ok := ctx.Deadline(); ok {
		var cancel func()
		ctx, cancel = context.WithTimeout(ctx, time.Until(deadline)/2)
		defer cancel()
	}
	return location.List(ctx)
}

func unchanged(m agentmsg.Made, f transfer.File) bool {
	if m.Tag != "" && f.Tag != "" {
		return m.Tag == f.Tag
	}
	return f.Size == m.Size || f.Size <= 0 // an upload that failed may leave it empty
}

// doomed returns those of the files that are present which the job made, and likewise the folders, children first.
func doomed(made []agentmsg.Made, present []transfer.File, cut []string) (files, folders []string) {
	ours := map[string]agentmsg.Made{}
	for _, m := range made {
		ours[m.Name] = m
	}
	kept := map[string]bool{}
	for _, f := range present {
		switch m, isOurs := ours[f.Name]; {
		case isOurs && m.Folder && f.Folder:
			folders = append(folders, f.Name)
		case isOurs && !m.Folder && !f.Folder && !f.Lone && unchanged(m, f):
			files = append(files, f.Name)
		default:
			for name := f.Name; name != "." && name != "/"; name = path.Dir(name) {
				kept[name] = true
			}
		}
	}
	for _, name := range cut {
		if m, isOurs := ours[name]; isOurs && !m.Folder {
			files = append(files, name)
		}
	}
	slices.Sort(folders)
	slices.Reverse(folders)
	return files, slices.DeleteFunc(folders, func(name string) bool { return kept[name] })
}
