package agent

import (
	"context"
	"io/fs"
	"os"
	"slices"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// maxUploadRounds is how many times an upload to the planner's own storage is tried, each time with the files that are left.
const maxUploadRounds = 3

// stageOut saves the outputs of a container that has ended, whether it succeeded or not. It adds the saved files to
// the outcome, and also any failure to save them.
//
// It returns an error only if ctx has ended, or if the planner refused a call or could not be reached.
// Unless the planner refused, a later Run does all of the work again.
func (a *Agent) stageOut(ctx context.Context, outcome *agentmsg.Outcome) error {
	orders, err := a.reportSaving(ctx, false)
	if err != nil {
		return err
	}
	if err := disk.ReadJSON(a.snapshotsPath(), &a.snapshots); err != nil {
		outcome.Unsaved = document.StageOutFailed.Reasonf("the agent lost its list of what it had staged in: %v", err)
		return nil
	}
	if a.outputsFitReservation(orders.Mounts) {
		if _, err := a.reportSaving(ctx, true); err != nil {
			return err
		}
	}

	var results []document.Result
	for i, mount := range orders.Mounts {
		if !mount.IsStagedOut() {
			continue
		}
		stored, err := a.stageOutMount(ctx, mount, i)
		if isPlannerError(err) {
			return err
		}
		if ctx.Err() != nil && err != nil {
			return err
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		// One resource that fails does not keep the other resources from being saved. The user gets the first failure.
		if err != nil && outcome.Unsaved == nil {
			outcome.Unsaved = stagingFailure(document.StageOutFailed, mount, err)
		}

		for _, file := range stored {
			results = append(results, document.Result{
				ID:   mount.Name + "/" + file.Name,
				Href: a.Locations.Href(a.Credentials, file.Href),
				Size: file.Size,
			})
		}
	}

	outcome.Saved = agentmsg.Summary(results)
	if len(outcome.Saved.First) == len(results) {
		return nil // The outcome itself holds the whole list.
	}
	return a.recordResults(ctx, results)
}

// outputsFitReservation reports whether the job has new data to save to the planner's own storage, and that data fits in the space
// that is reserved for the job there.
func (a *Agent) outputsFitReservation(mounts []agentmsg.Mount) bool {
	var addedBytes, reservedBytes int64
	for i, mount := range mounts {
		if !mount.InLocalVOSpace() || !mount.IsStagedOut() {
			continue
		}
		// The holes of a sparse file count here, because they take up space once the file is uploaded.
		dir := engine.StorageFolder(a.StorageDir, i)
		addedBytes += folderBytes(dir, fs.FileInfo.Size) - a.snapshots[i].Bytes
		reservedBytes += mount.OutputBytes
	}
	return addedBytes > 0 && addedBytes <= reservedBytes
}

// reportSaving tells the planner that the container has ended. The orders in the answer have the credentials for the job's storage.
//
// If fitsReservation is true, the planner lets the outputs be saved with no check of the owner's VOSpace quota. A later false does not
// undo that. The first call passes false, because outputsFitReservation needs the mounts in that call's answer.
func (a *Agent) reportSaving(ctx context.Context, fitsReservation bool) (agentmsg.Orders, error) {
	report := a.journal.Report
	report.Saving = true
	report.OutputsFitReserved = fitsReservation

	var orders agentmsg.Orders
	err := a.callPlannerWithTimeout(ctx, func(ctx context.Context) error {
		var err error
		orders, err = a.Planner.Report(ctx, a.Credentials, report)
		return err
	})
	return orders, err
}

// stageOutMount uploads what has changed in the storage resource with that index.
// Even if it fails, it returns the files that were stored.
func (a *Agent) stageOutMount(ctx context.Context, mount agentmsg.Mount, index int) ([]transfer.Stored, error) {
	root, err := os.OpenRoot(engine.StorageFolder(a.StorageDir, index))
	if err != nil {
		return nil, err
	}
	defer root.Close()
	location, err := a.Locations.Open(a.Credentials, mount.StorageWithKeys(), func(_, _ string) {})
	if err != nil {
		return nil, err
	}

	// If a part of the folder cannot be read, the rest is still saved.
	files, readErr := a.changedFiles(root, mount, a.snapshots[index])
	outputs := upload{
		mount:    mount,
		index:    index,
		root:     root,
		files:    files,
		location: location,
	}

	var stored []transfer.Stored
	if mount.DeletedByPlanner() && len(files) > 0 {
		stored, err = a.uploadExpiring(ctx, outputs)
	} else {
		stored, err = a.uploadFiles(ctx, outputs)
	}
	if err != nil {
		return stored, err
	}
	return stored, readErr
}

// upload describes the files to save from one storage resource.
type upload struct {
	mount agentmsg.Mount
	// index is the position of mount among the job's mounts.
	index int
	// root is the resource's folder on this machine, and files are the changes in it.
	root  *os.Root
	files []transfer.File
	// location is where the files go. It is also a transfer.Sink.
	location transfer.Source
}

// uploadFiles uploads the files, and returns those that were stored.
func (a *Agent) uploadFiles(ctx context.Context, outputs upload) ([]transfer.Stored, error) {
	sink := outputs.location.(transfer.Sink)
	remaining := outputs.files

	var allStored []transfer.Stored
	for round := 1; ; round++ {
		stored, err := transfer.Mover{}.Upload(ctx, outputs.root, remaining, sink)
		allStored = append(allStored, stored...)
		if err == nil {
			return allStored, nil
		}
		if !outputs.mount.InLocalVOSpace() || retry.IsFinal(err) || round == maxUploadRounds {
			return allStored, err
		}

		// The planner may be restarting, and the job must not lose its outputs because of that. This call waits until the planner is back.
		if _, err := a.reportSaving(ctx, false); err != nil {
			return nil, err
		}
		remaining = withoutStored(remaining, stored)
	}
}

// withoutStored removes the stored files from a list, in place.
func withoutStored(files []transfer.File, stored []transfer.Stored) []transfer.File {
	isStored := map[string]bool{}
	for _, file := range stored {
		isStored[file.Name] = true
	}
	return slices.DeleteFunc(files, func(file transfer.File) bool { return isStored[file.Name] })
}

// recordResults sends the planner the whole list of results, in pages.
func (a *Agent) recordResults(ctx context.Context, results []document.Result) error {
	pageNumber := 0
	for chunk := range slices.Chunk(results, agentmsg.PageLength) {
		if err := a.recordPage(ctx, agentmsg.Page{Number: pageNumber, Results: chunk}); err != nil {
			return err
		}
		pageNumber++
	}
	return nil
}

func (a *Agent) recordPage(ctx context.Context, page agentmsg.Page) error {
	return a.callPlannerWithTimeout(ctx, func(ctx context.Context) error {
		return a.Planner.Record(ctx, a.Credentials, page)
	})
}
