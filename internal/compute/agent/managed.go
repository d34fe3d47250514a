package agent

import (
	"context"
	"errors"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// Managed storage is a location that is created for one job, and that the planner may have to delete later.
// The planner deletes only what it knows of. So the agent always tells the planner about a folder or a file before creating it.
// Then nothing is left behind if the agent dies.

// createManagedStorage creates the location of each of the job's managed storage resources.
func (a *Agent) createManagedStorage(ctx context.Context, mounts []agentmsg.Mount) *document.Reason {
	for _, mount := range mounts {
		if !mount.Managed() {
			continue
		}
		// If ctx has ended, the storage is not to blame. The caller notices the end of ctx, and reports that instead.
		err := a.createManagedLocation(ctx, mount)
		if err != nil && ctx.Err() == nil {
			detail := fault.Truncate(err.Error(), maxStorageErrorBytes)
			return document.StageInFailed.Reasonf("the managed storage %s could not be made at %s: %s",
				mount.Name, mount.DescribeLocation(), detail)
		}
	}
	return nil
}

// createManagedLocation creates one location, which must be missing or empty.
func (a *Agent) createManagedLocation(ctx context.Context, mount agentmsg.Mount) error {
	// List calls this function for each entry that it leaves out of its result. A location with such an entry is not empty.
	hasUnlistedEntries := false
	location, err := a.Locations.Open(a.Credentials, mount.StorageWithKeys(), func(_, _ string) { hasUnlistedEntries = true })
	if err != nil {
		return err
	}

	mover := moverFor(mount)
	files, err := mover.List(ctx, location)
	if len(files) > 0 || hasUnlistedEntries {
		return transfer.ErrNotEmpty
	}
	if err != nil && !errors.Is(err, transfer.ErrMissing) {
		return err
	}

	var missingFolders int
	err = mover.Retry(ctx, func(ctx context.Context) error {
		var err error
		missingFolders, err = location.CheckAccess(ctx)
		return err
	})
	if err != nil {
		return err
	}

	orders, err := a.report(ctx, agentmsg.Report{FoldersToCreate: map[string]int{mount.Name: missingFolders}})
	if err != nil {
		return err
	}
	if orders.Stop {
		return errDismissed
	}
	return mover.Retry(ctx, location.(transfer.Sink).Create)
}

// uploadExpiring uploads files that the planner must delete later.
// It tells the planner about the files twice: before the upload, and again afterwards with their real sizes and tags.
// A tag is a value that changes whenever a file's content does.
func (a *Agent) uploadExpiring(ctx context.Context, outputs upload) ([]transfer.Stored, error) {
	intended := make([]agentmsg.CreatedEntry, len(outputs.files))
	for i, file := range outputs.files {
		intended[i] = agentmsg.CreatedEntry{Name: file.Name, Size: file.Size, Folder: file.Folder}
	}
	if err := a.recordMade(ctx, outputs.index, intended); err != nil {
		return nil, err
	}

	// The location is created again, because someone may have removed it while it was empty.
	// If this call fails, the uploads fail too, and say why.
	_ = outputs.location.(transfer.Sink).Create(ctx)
	stored, uploadErr := a.uploadFiles(ctx, outputs)
	if isPlannerError(uploadErr) {
		return nil, uploadErr
	}

	// The location is listed only to learn the files' tags. If it fails, the planner recognises the files by their sizes.
	listed, _ := outputs.location.List(ctx)
	if err := a.recordMade(ctx, outputs.index, actuallyMade(intended, stored, listed)); err != nil {
		return stored, err
	}
	return stored, uploadErr
}

// actuallyMade corrects the list of intended files after the upload. A file that was stored gets its size and its tag.
// A file that was not stored gets the size 0, because the failed upload can have left at most an empty file.
func actuallyMade(intended []agentmsg.CreatedEntry, stored []transfer.Stored, listed []transfer.File) []agentmsg.CreatedEntry {
	sizes := map[string]int64{}
	for _, file := range stored {
		sizes[file.Name] = file.Size
	}

	tags := map[string]string{}
	for _, file := range listed {
		size, wasStored := sizes[file.Name]
		if wasStored && size == file.Size {
			tags[file.Name] = file.Tag
		}
	}

	made := make([]agentmsg.CreatedEntry, len(intended))
	for i, file := range intended {
		made[i] = agentmsg.CreatedEntry{
			Name:   file.Name,
			Folder: file.Folder,
			Size:   sizes[file.Name],
			Tag:    tags[file.Name],
		}
	}
	return made
}

// recordMade sends the planner, in pages, the list of what the job makes in the storage resource with that index.
func (a *Agent) recordMade(ctx context.Context, index int, made []agentmsg.CreatedEntry) error {
	pageNumber := 0
	for chunk := range slices.Chunk(made, agentmsg.PageLength) {
		if err := a.recordPage(ctx, agentmsg.Page{Number: pageNumber, Storage: index, Created: chunk}); err != nil {
			return err
		}
		pageNumber++
	}
	return nil
}
