package agent

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// maxStorageErrorBytes is how much of a storage service's error goes into a job's reason.
const maxStorageErrorBytes = 1000

// stageIn gives each storage resource a folder that holds its inputs and nothing else.
// It first waits until orders.StageFrom. If ctx ends during that wait, it stages nothing and returns nil.
func (a *Agent) stageIn(ctx context.Context, orders agentmsg.Orders) *document.Reason {
	if len(orders.Mounts) == 0 {
		return nil
	}
	if !sleepUntil(ctx, orders.StageFrom) {
		return nil
	}
	if slices.ContainsFunc(orders.Mounts, hasInputs) {
		// This report only shows the user what is going on, so it is not worth a second try.
		// Pulling means that the pull has begun, so it stays true after the pull.
		_, _ = a.Planner.Report(ctx, a.Credentials, agentmsg.Report{Pulling: true, Staging: true})
	}

	a.snapshots = make([]snapshot, len(orders.Mounts))
	mountPoints := engine.MountPoints(engine.Binds(a.StorageDir, orders.Mounts))
	for i, mount := range orders.Mounts {
		// A volume is a path at which the container sees the resource. A resource that has no volume needs no folder.
		if len(mount.Volumes) == 0 {
			continue
		}
		err := a.stageInMount(ctx, mount, i, mountPoints)
		if ctx.Err() != nil {
			return document.MissedStart.Reasonf(
				"its inputs were still being staged in; a larger minsize for %s books more time for that", mount.Name)
		}
		if err != nil {
			return stagingFailure(document.StageInFailed, mount, err)
		}
	}

	if err := disk.WriteJSON(a.snapshotsPath(), a.snapshots); err != nil {
		return document.StageInFailed.Reasonf("the agent could not write down what it staged in: %v", err)
	}
	return nil
}

func hasInputs(mount agentmsg.Mount) bool {
	return !mount.StartsEmpty()
}

// stageInMount fills the folder of the storage resource with that index.
// If the job can write to the folder, it also takes the folder's snapshot.
// mountPoints are the folders at which one of the job's volumes is mounted inside another; see engine.MountPoints.
func (a *Agent) stageInMount(ctx context.Context, mount agentmsg.Mount, index int, mountPoints []string) error {
	dir := engine.StorageFolder(a.StorageDir, index)
	mode := fs.FileMode(0o755)
	if mount.Writable() {
		mode = 0o777 // The container may run as any user.
	}
	root, err := openEmptyFolder(dir, mode, mountPoints)
	if err != nil {
		return err
	}
	defer root.Close()

	var source transfer.Source
	var files []transfer.File
	if hasInputs(mount) {
		source, files, err = a.listInputs(ctx, mount)
		if err != nil {
			return err
		}
	}
	files = addMountPoints(files, dir, mountPoints)

	freeBytes := max(usableBytes(disk.SpaceOf(dir)), 0)
	destination := transfer.Folder{Root: root, Mode: mode, MaxBytes: &freeBytes}
	if err := moverFor(mount).Download(ctx, source, files, destination); err != nil {
		return err
	}

	if !mount.Writable() {
		return nil
	}
	a.snapshots[index], err = takeSnapshot(root)
	return err
}

// listInputs opens the location of a storage resource, and lists the files to download from it.
func (a *Agent) listInputs(ctx context.Context, mount agentmsg.Mount) (transfer.Source, []transfer.File, error) {
	warnSkipped := func(name, why string) {
		a.warn("%s/%s was not staged in, because %s", mount.Name, name, why)
	}
	source, err := a.Locations.Open(a.Credentials, mount.StorageWithKeys(), warnSkipped)
	if err != nil {
		return source, nil, ignoreMissingOutput(mount, err)
	}

	files, err := moverFor(mount).List(ctx, source)
	if err := ignoreMissingOutput(mount, err); err != nil {
		return nil, nil, err
	}
	// If the location is a single file, and not a folder, then the files that the job writes could not be saved there.
	if len(files) > 0 && files[0].SingleFile && mount.Writable() {
		return nil, nil, transfer.ErrSingleFile
	}
	return source, files, nil
}

// ignoreMissingOutput drops the error for a missing location, if saving the job's outputs will create the location.
// It returns any other error as it is.
func ignoreMissingOutput(mount agentmsg.Mount, err error) error {
	if errors.Is(err, transfer.ErrMissing) && mount.CreatedOnWrite(mount.Writable()) {
		return nil
	}
	return err
}

// moverFor returns the transfer.Mover that copies the files of a storage resource.
// For the planner's own storage, the number of tries has no limit.
// So if the planner is down, the agent keeps trying until the job can no longer start.
func moverFor(mount agentmsg.Mount) transfer.Mover {
	if mount.InLocalVOSpace() {
		return transfer.Mover{Tries: math.MaxInt, Pause: 20 * time.Millisecond}
	}
	return transfer.Mover{} // The zero value has the default tries and pauses.
}

// stagingFailure turns an error into a reason for the user. The code is StageInFailed or StageOutFailed.
func stagingFailure(code document.Code, mount agentmsg.Mount, err error) *document.Reason {
	if errors.Is(err, transfer.ErrNoRoom) {
		code = document.DiskFull
	}
	action := "staged in from"
	if code == document.StageOutFailed {
		action = "saved to"
	}
	detail := fault.Truncate(err.Error(), maxStorageErrorBytes)
	return code.Reasonf("%s could not be %s %s: %s", mount.Name, action, mount.DescribeLocation(), detail)
}

// openEmptyFolder creates a folder, or empties the folder that an earlier Run left, and opens it.
func openEmptyFolder(dir string, mode fs.FileMode, mountPoints []string) (*os.Root, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	if err := emptyFolder(dir, mountPoints); err != nil {
		return nil, err
	}
	if err := os.Chmod(dir, mode); err != nil {
		return nil, err
	}
	return os.OpenRoot(dir)
}

// emptyFolder removes a folder's contents. It keeps the folder itself, and the sub-folders that lead to a mount point,
// because on ECS the user's container has already mounted them.
func emptyFolder(dir string, mountPoints []string) error {
	entries, err := os.ReadDir(dir)
	errs := []error{err}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if entry.IsDir() && leadsToMountPoint(path, mountPoints) {
			errs = append(errs, emptyFolder(path, mountPoints))
		} else {
			errs = append(errs, disk.RemoveAll(path))
		}
	}
	return errors.Join(errs...)
}

// leadsToMountPoint reports whether dir is one of the mount points, or contains one.
func leadsToMountPoint(dir string, mountPoints []string) bool {
	return slices.ContainsFunc(mountPoints, func(mountPoint string) bool {
		return strings.HasPrefix(mountPoint+"/", dir+"/")
	})
}

// addMountPoints adds to files a folder for each mount point inside dir, so that the download creates it.
func addMountPoints(files []transfer.File, dir string, mountPoints []string) []transfer.File {
	for _, mountPoint := range mountPoints {
		name, isInside := strings.CutPrefix(mountPoint, dir+"/")
		if !isInside {
			continue
		}
		isListed := slices.ContainsFunc(files, func(file transfer.File) bool { return file.Name == name })
		if !isListed {
			files = append(files, transfer.File{Name: name, Folder: true})
		}
	}
	return files
}
