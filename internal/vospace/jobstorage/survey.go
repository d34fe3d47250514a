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
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

const (
	// surveyTimeout limits how much time a slow location adds to planning.
	surveyTimeout = 10 * time.Second
	// notebookStartBytes is how much of a file is read to see whether the file is a notebook.
	notebookStartBytes = 1024
	// maxReasonLength limits how much of a location's error is shown to the user.
	maxReasonLength = 1000

	unknownSizeWarning = "how much it will hold is not known; give a minsize to book disk and time for more than 1 GiB"
)

// surveyMover tries each call only twice, because a user is waiting.
var surveyMover = transfer.Mover{Tries: 2}

// Survey inspects all locations of a request at the same time, and changes none of them.
// quota is how many bytes the owner's VOSpace may hold.
func (s Service) Survey(ctx context.Context, owner string, quota int64, request document.Sections) (planner.Survey, error) {
	inspectCtx, cancel := context.WithTimeout(ctx, surveyTimeout)
	defer cancel()
	inspections := s.inspectAll(inspectCtx, owner, request)

	survey := planner.Survey{Found: map[string]offer.Measurement{}}
	for _, inspection := range inspections {
		// After the time-out, a slow store is reported like any other location that did not answer.
		failure, storeFailed := errors.AsType[storeError](inspection.err)
		if storeFailed && inspectCtx.Err() == nil {
			return planner.Survey{}, failure.cause
		}
		inspection.addTo(&survey)
	}

	if slices.ContainsFunc(request.Resources.Storage, document.Storage.InLocalVOSpace) {
		used, err := s.Used(ctx, owner)
		if err != nil {
			return planner.Survey{}, err
		}
		survey.QuotaLeft = new(max(quota-used, 0))
	}
	return survey, nil
}

// inspection is the check of one storage resource of a request, and its outcome.
type inspection struct {
	storage document.Storage
	// requestPath is the path of the resource's field in the request document. Reasons and warnings point there.
	requestPath string
	// writable says that the job may write to the location.
	writable bool
	// waitsForTrigger says that the job starts only on a trigger, so its inputs need not exist yet.
	waitsForTrigger bool

	found offer.Measurement
	err   error
}

// inspectAll returns one inspection for each storage resource of a request.
func (s Service) inspectAll(ctx context.Context, owner string, request document.Sections) []inspection {
	inspections := make([]inspection, len(request.Resources.Storage))
	var group sync.WaitGroup
	for i, storage := range request.Resources.Storage {
		current := &inspections[i]
		*current = inspection{
			storage:         storage,
			requestPath:     planner.StoragePath(i),
			writable:        document.AnyWritable(request.Resources.VolumesOf(storage.Name)),
			waitsForTrigger: request.HasStartTrigger(),
		}
		if current.isForNotebook() {
			current.requestPath = executable.HiddenRequestPath(storage.Name)
		}
		if hasLocation(storage) {
			group.Go(func() { current.err = s.inspect(ctx, owner, current) })
		}
	}
	group.Wait()
	return inspections
}

// hasLocation reports whether a storage resource names a place that can be inspected.
func hasLocation(storage document.Storage) bool {
	if storage.PlannerChoosesLocation() {
		return false
	}
	// Persistent storage at another endpoint is not inspected, because package planner refuses it.
	return storage.Type != document.PersistentStorage || storage.InLocalVOSpace()
}

// isForNotebook reports whether the planner has added the resource, to fetch one of a notebook's files.
func (in *inspection) isForNotebook() bool {
	return executable.IsHidden(in.storage.Name)
}

// inspect lists one location and fills in the inspection's found. If the job cannot use the location, the error says why.
func (s Service) inspect(ctx context.Context, owner string, in *inspection) error {
	skippedAny := false
	location, err := s.openLocation(owner, in.storage, func(_, _ string) { skippedAny = true })
	if err != nil {
		return err
	}

	// Even a listing that has failed may have found some files.
	files, listErr := surveyMover.List(ctx, location)
	managed := in.storage.Managed()
	in.found.Bytes, in.found.Files = transfer.Total(files)
	// Managed storage must start empty, so its size is certain. Other data may grow while the job waits for a trigger.
	in.found.Uncertain = !managed && (in.waitsForTrigger || slices.ContainsFunc(files, hasUnknownSize))

	if managed && (len(files) > 0 || skippedAny) {
		return transfer.ErrNotEmpty
	}
	if in.writable && len(files) > 0 && files[0].SingleFile {
		return transfer.ErrSingleFile
	}
	if listErr != nil {
		return in.judgeFailedListing(ctx, location, files, listErr)
	}

	if in.isForNotebook() && !in.waitsForTrigger {
		return checkNotebookFile(ctx, location, in.storage.Name, files)
	}
	if in.writable && in.storage.Type == document.RucioStorage {
		// Rucio's catalogue gives the listing, but uploads go to another server, which Rucio calls a storage element.
		// A listing does not show whether that element takes uploads. checkReachable does.
		if len(files) > 0 && ctx.Err() != nil {
			// The listing has used up the time, and has shown that the location answers.
			in.found.Uncertain = true
			return nil
		}
		return checkReachable(ctx, location)
	}
	return nil
}

func hasUnknownSize(file transfer.File) bool {
	return !file.Folder && file.Size == transfer.UnknownSize
}

// judgeFailedListing returns nil if the job can use a location although listing it has failed.
func (in *inspection) judgeFailedListing(ctx context.Context, location transfer.Lister, files []transfer.File, listErr error) error {
	ranOutOfTime := ctx.Err() != nil && !retry.IsFinal(listErr)
	if len(files) > 0 && ranOutOfTime {
		// The location answers, but it is too large to measure in the time.
		in.found.Uncertain = true
		return nil
	}

	mayBeMissing := in.storage.Managed() || in.waitsForTrigger || in.storage.CreatedOnWrite(in.writable)
	if mayBeMissing && errors.Is(listErr, transfer.ErrMissing) {
		return checkReachable(ctx, location)
	}
	return listErr
}

func checkReachable(ctx context.Context, location transfer.Lister) error {
	return surveyMover.Retry(ctx, func(ctx context.Context) error {
		_, err := location.CheckAccess(ctx)
		return err
	})
}

// badNotebookError says that a file is not what a notebook needs. It is a type because it has its own reason code.
type badNotebookError struct {
	error
}

// checkNotebookFile checks that a location is one file. If that file is the notebook itself and is on the web, it also checks
// how the file starts. The rest of the content, and all content of a notebook in the planner's own VOSpace, is checked only by the job.
func checkNotebookFile(ctx context.Context, location transfer.Lister, storageName string, files []transfer.File) error {
	opener, onTheWeb := location.(transfer.Opener)                    // A location in the planner's own VOSpace is not an Opener here.
	isOneFile := len(files) == 1 && (onTheWeb || files[0].SingleFile) // A listing of URLs never sets SingleFile.
	if !isOneFile {
		return badNotebookError{errors.New("it is a folder, and not a file")}
	}
	if !onTheWeb || storageName != notebook.SourceStorage {
		return nil
	}

	content, err := opener.Open(ctx, files[0], transfer.Resume{})
	if err != nil {
		return err
	}
	defer content.Close()

	start, err := io.ReadAll(io.LimitReader(content, notebookStartBytes))
	if err != nil {
		return err
	}
	if err := notebook.CheckStart(start); err != nil {
		return badNotebookError{err}
	}
	return nil
}

// addTo adds the outcome of the inspection to a survey.
func (in *inspection) addTo(survey *planner.Survey) {
	survey.Found[in.storage.Name] = in.found
	if in.err != nil {
		survey.Reasons = append(survey.Reasons, in.reason())
		return
	}
	if in.found.Uncertain && !in.storage.HasSizeLimit() && !in.isForNotebook() {
		survey.Warnings = append(survey.Warnings, fault.Issue{Path: in.requestPath, Text: unknownSizeWarning})
	}
}

// reason turns the inspection's error into a reason for the answer NO, with which the planner refuses to make any offer.
func (in *inspection) reason() document.Reason {
	code := document.StorageUnreachable
	text := in.err.Error()
	switch {
	case errors.Is(in.err, transfer.ErrNotEmpty):
		return document.StorageNotEmpty.ReasonAt(in.requestPath, "%s: %s", in.storage.DescribeLocation(), text)
	case errors.As(in.err, new(badNotebookError)):
		return document.BadNotebook.ReasonAt(in.requestPath, "%s", text)
	case errors.Is(in.err, transfer.ErrSingleFile):
		code = document.Unsupported
	case errors.As(in.err, new(*outbound.ForbiddenError)):
		code = document.ForbiddenAddress
	case errors.Is(in.err, context.DeadlineExceeded):
		text = fmt.Sprintf("there was no answer within %s", surveyTimeout)
	}

	text = fault.Truncate(text, maxReasonLength)
	if in.isForNotebook() {
		// The error may begin with the file's name, which the planner chose and the user does not know.
		namePrefix := fault.Quote(path.Base(in.storage.Name)) + ": "
		return code.ReasonAt(in.requestPath, "cannot be fetched: %s", strings.TrimPrefix(text, namePrefix))
	}
	return code.ReasonAt(in.requestPath, "%s: %s", in.storage.DescribeLocation(), text)
}
