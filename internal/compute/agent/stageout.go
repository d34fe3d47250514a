package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// stageOut saves the outputs of a container that has ended, however it did, and adds to its outcome what came of
// that. Its error means that the planner could not be reached, or that ctx ended, and that all is left for a later Run.
func (a *Agent) stageOut(ctx context.Context, outcome *agentmsg.Outcome) error {
	orders, err := a.saving(ctx, false)
	if err != nil {
		return err
	}
	if err := disk.ReadJSON(a.stockFile(), &a.stocks); err != nil {
		outcome.Unsaved = document.StageOut.Because("the agent lost its list of what it had staged in: %v", err)
		return nil
	}

	if a.inRoom(orders.Mounts) {
		if _, err := a.saving(ctx, true); err != nil {
			return err
		}
	}
	var results []document.Result
	for i, m := range orders.Mounts {
		if !m.Saves() {
			continue
		}
		stored, err := a.save(ctx, m, i)
		if errors.Is(err, errAway) || errors.Is(err, errDismissed) || ctx.Err() != nil {
			return cmp.Or(err, ctx.Err())
		} else if err != nil && outcome.Unsaved == nil {
			outcome.Unsaved = stagingFailure(document.StageOut, m, err)
		}
		for _, f := range stored {
			results = append(results, document.Result{ID: m.Name + "/" + f.Name, Href: a.Href(a.Badge, f.Href), Size: f.Size})
		}
	}
	outcome.Saved = agentmsg.Summary(results)
	if len(outcome.Saved.First) == len(results) {
		return nil
	}
	return record(ctx, a, results, func(page *agentmsg.Page, list []document.Result) { page.Results = list })
}

// inRoom reports whether the job has added something to the planner's own storage, and no more than it holds room for.
func (a *Agent) inRoom(mounts []agentmsg.Mount) bool {
	var added, room int64
	for i, m := range mounts {
		if m.Own() && m.Saves() {
			added, room = added+measure(engine.StorageFolder(a.Storage, i), fs.FileInfo.Size)-a.stocks[i].Bytes, room+m.Room
		}
	}
	return added > 0 && added <= room
}

// errAway means that the planner did not answer within the agent's patience.
var errAway = errors.New("the planner cannot be reached")

func (a *Agent) patiently(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, a.Patience)
	defer cancel()
	err := a.persist(ctx, func() error { return call(ctx) })
	if err != nil && !errors.Is(err, errDismissed) {
		return fmt.Errorf("%w: %w", errAway, err)
	}
	return err
}

// saving tells the planner that the container has ended, and returns orders that have the storage's keys.
func (a *Agent) saving(ctx context.Context, inRoom bool) (orders agentmsg.Orders, _ error) {
	report := a.journal.Report
	report.Saving, report.InRoom = true, inRoom
	err := a.patiently(ctx, func(ctx context.Context) (err error) {
		orders, err = a.Planner.Report(ctx, a.Badge, report)
		return err
	})
	return orders, err
}

// record sends the planner a list, in pages.
func record[T any](ctx context.Context, a *Agent, list []T, fill func(*agentmsg.Page, []T)) error {
	var page agentmsg.Page
	for part := range slices.Chunk(list, agentmsg.PageLength) {
		fill(&page, part)
		if err := a.patiently(ctx, func(ctx context.Context) error { return a.Planner.Record(ctx, a.Badge, page) }); err != nil {
			return err
		}
		page.Number++
	}
	return nil
}

// maxRounds bounds how often saving to the planner's own storage is taken up again.
const maxRounds = 3

func (a *Agent) save(ctx context.Context, m agentmsg.Mount, i int) ([]transfer.Stored, error) {
	root, err := os.OpenRoot(engine.StorageFolder(a.Storage, i))
	if err != nil {
		return nil, err
	}
	defer root.Close()
	location, err := a.Open(a.Badge, m.Unlocked(), func(_, _ string) {})
	if err != nil {
		return nil, err
	}
	files, unread := a.changes(root, m, a.stocks[i])
	if !m.Expiring() || len(files) == 0 {
		stored, err := a.upload(ctx, m, root, files, location.(transfer.Sink))
		return stored, cmp.Or(err, unread)
	}

	// What the planner is to delete is written down before it exists, and again as it turned out.
	recordMade := func(made []agentmsg.Made) error {
		return record(ctx, a, made, func(page *agentmsg.Page, list []agentmsg.Made) { page.Storage, page.Made = i, list })
	}
	made := make([]agentmsg.Made, len(files))
	for n, f := range files {
		made[n] = agentmsg.Made{Name: f.Name, Size: f.Size, Folder: f.Folder}
	}
	if err := recordMade(made); err != nil {
		return nil, err
	}
	_ = location.(transfer.Sink).Create(ctx) // in case it was removed while it was empty; the uploads tell of any trouble
	stored, err := a.upload(ctx, m, root, files, location.(transfer.Sink))
	if errors.Is(err, errAway) || errors.Is(err, errDismissed) {
		return nil, err
	}
	present, _ := location.List(ctx) // without their tags, files are known by their sizes
	return stored, cmp.Or(recordMade(asStored(made, stored, present)), err, unread)
}

// asStored gives each file that was stored its tag. Of one that was not, at most an empty stub is the job's.
func asStored(intended []agentmsg.Made, stored []transfer.Stored, present []transfer.File) (made []agentmsg.Made) {
	sizes, tags := map[string]int64{}, map[string]string{}
	for _, f := range stored {
		sizes[f.Name] = f.Size
	}
	for _, f := range present {
		if size, ours := sizes[f.Name]; ours && size == f.Size {
			tags[f.Name] = f.Tag
		}
	}
	for _, m := range intended {
		made = append(made, agentmsg.Made{Name: m.Name, Folder: m.Folder, Size: sizes[m.Name], Tag: tags[m.Name]})
	}
	return made
}

func (a *Agent) upload(ctx context.Context, m agentmsg.Mount, root *os.Root, files []transfer.File, to transfer.Sink) (stored []transfer.Stored, _ error) {
	for round := 1; ; round++ {
		more, err := transfer.Mover{}.Upload(ctx, root, files, to)
		if stored = append(stored, more...); err == nil || !m.Own() || retry.IsFinal(err) || round == maxRounds {
			return stored, err
		}
		// The planner may be restarting, which must not cost the job its outputs.
		if _, err := a.saving(ctx, false); err != nil {
			return nil, err
		}
		done := map[string]bool{}
		for _, f := range more {
			done[f.Name] = true
		}
		files = slices.DeleteFunc(files, func(f transfer.File) bool { return done[f.Name] })
	}
}

// changes returns what is new or changed in a folder. Its error is that of the first part that had to be left out.
func (a *Agent) changes(root *os.Root, m agentmsg.Mount, before stock) (files []transfer.File, first error) {
	err := transfer.Walk(root, func(name string, info fs.FileInfo, err error) error {
		if err != nil {
			first = cmp.Or(first, fmt.Errorf("%s: %w", fault.Quote(name), err))
			return nil
		}
		old, staged := before.Entries[name]
		switch file, ok := transfer.Storable(name, info); {
		case info.Mode()&fs.ModeSymlink != 0:
			a.warn("%s/%s was not saved, because it is a symbolic link", m.Name, name)
		case !ok:
			a.warn("%s/%s was not saved, because it is not a regular file", m.Name, name)
		case staged && old == stampOf(info):
		case len(files) == document.MaxFiles:
			return transfer.ErrTooMany
		default:
			files = append(files, file)
		}
		return nil
	})
	return files, cmp.Or(first, err)
}
