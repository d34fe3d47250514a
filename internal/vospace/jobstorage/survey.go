package jobstorage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// surveyPatience bounds what a slow location adds to a plan.
const surveyPatience = 10 * time.Second

// prompt tries twice, since someone is waiting.
var prompt = transfer.Mover{Tries: 2}

// Survey implements service.Storage. It looks at all locations at once, and changes none.
func (k Keeper) Survey(ctx context.Context, owner string, quota int64, request document.Sections) (planner.Survey, error) {
	all := request.Resources.Storage
	visits := make([]visit, len(all))
	looking, cancel := context.WithTimeout(ctx, surveyPatience)
	defer cancel()
	var group sync.WaitGroup
	for i, s := range all {
		volumes := request.Resources.VolumesOf(s.Name)
		visits[i] = visit{Storage: s, path: planner.StoragePath(i), writes: document.Writable(volumes), later: request.HasStartTrigger()}
		if notebook.Hidden(s.Name) {
			visits[i].path = notebook.PathOf(s.Name)
		}
		if !s.Placeless() && (s.Type != document.PersistentStorage || s.Own()) {
			group.Go(func() { visits[i].err = k.visit(looking, owner, &visits[i]) })
		}
	}
	group.Wait()

	survey := planner.Survey{Found: map[string]offer.Data{}}
	for _, v := range visits {
		if trouble, ours := errors.AsType[troubleError](v.err); ours && looking.Err() == nil {
			return survey, trouble.cause
		}
		if survey.Found[v.Name] = v.found; v.err != nil {
			survey.Reasons = append(survey.Reasons, v.reason())
		} else if v.found.Unsure && !v.Sized() && !notebook.Hidden(v.Name) {
			survey.Warnings = append(survey.Warnings, fault.Issue{Path: v.path, Text: "how much it will hold is not known; give a minsize to book disk and time for more than 1 GiB"})
		}
	}
	if slices.ContainsFunc(all, document.Storage.Own) {
		used, err := k.Used(ctx, owner)
		survey.Room = new(max(quota-used, 0))
		return survey, err
	}
	return survey, nil
}

// visit is a look at one location.
type visit struct {
	document.Storage
	path string
	// later says that the job waits for a trigger, so that its inputs need not exist yet.
	writes, later bool

	found offer.Data
	err   error
}

func (k Keeper) visit(ctx context.Context, owner string, v *visit) error {
	skipped := false
	location, err := k.locate(owner, v.Storage, func(_, _ string) { skipped = true })
	if err != nil {
		return err
	}
	files, err := prompt.List(ctx, location)
	missing := errors.Is(err, transfer.ErrMissing)
	v.found.Bytes, v.found.Files = transfer.Total(files)
	v.found.Unsure = !v.Managed() && (v.later || slices.ContainsFunc(files, func(f transfer.File) bool { return !f.Folder && f.Size == transfer.UnknownSize }))
	switch {
	case v.Managed() && (len(files) > 0 || skipped):
		return transfer.ErrNotEmpty
	case len(files) > 0 && files[0].Lone && v.writes:
		return transfer.ErrLone
	case err == nil && notebook.Hidden(v.Name) && !v.later:
		return peek(ctx, location, v.Name, files)
	case len(files) > 0 && ctx.Err() != nil && !retry.IsFinal(err):
		v.found.Unsure = true // it answers, and is too large to measure in the time
		return nil
	case missing && !v.Managed() && !v.later && !v.AppearsWhenWritten(v.writes):
		return err
	case missing, err == nil && v.writes && v.Type == document.RucioStorage:
		return prompt.Retry(ctx, func(ctx context.Context) error {
			_, err := location.Reach(ctx)
			return err
		})
	}
	return err
}

// unfitError says that a file is not what a notebook needs.
type unfitError struct{ error }

// peek looks at the start of a notebook on the web. The job checks the rest, and one in our own VOSpace.
func peek(ctx context.Context, location transfer.Lister, name string, files []transfer.File) error {
	source, onTheWeb := location.(transfer.Opener)
	if len(files) != 1 || !onTheWeb && !files[0].Lone {
		return unfitError{errors.New("it is a folder, and not a file")}
	} else if !onTheWeb || name != notebook.SourceStorage {
		return nil
	}
	content, err := source.Open(ctx, files[0], transfer.Resume{})
	if err != nil {
		return err
	}
	defer content.Close()
	start, err := io.ReadAll(io.LimitReader(content, 1024))
	if unfit := notebook.CheckStart(start); err == nil && unfit != nil {
		return unfitError{unfit}
	}
	return err
}

func (v visit) reason() document.Reason {
	code, err := document.Unreachable, v.err
	switch {
	case errors.Is(err, transfer.ErrNotEmpty):
		return document.NotEmpty.At(v.path, "%s: %v", v.Where(), err)
	case errors.As(err, new(unfitError)):
		return document.BadNotebook.At(v.path, "%v", err)
	case errors.Is(err, transfer.ErrLone):
		code = document.Unsupported
	case errors.As(err, new(*outbound.ForbiddenError)):
		code = document.ForbiddenAddress
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("there was no answer within %s", surveyPatience)
	}
	if notebook.Hidden(v.Name) {
		return code.At(v.path, "cannot be fetched: %s", strings.TrimPrefix(fault.Clip(err.Error(), 1000), fault.Quote(path.Base(v.Name))+": "))
	}
	return code.At(v.path, "%s: %s", v.Where(), fault.Clip(err.Error(), 1000))
}
