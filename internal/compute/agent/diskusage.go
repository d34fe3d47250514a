package agent

import (
	"context"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

const (
	// The pause between two measurements is at least minMeasurePause. It is also at least measurePauseFactor times
	// as long as the last measurement took, so that measuring takes no more than a twentieth of the time.
	minMeasurePause    = time.Second
	measurePauseFactor = 20

	// A disk runs short when its free space falls below a reserve. The reserve is a fiftieth of the disk, up to 1 GiB.
	reserveDivisor  = 50
	maxReserveBytes = offer.GiB

	// minFreeBytes is the free space below which the disk may already have refused a write.
	minFreeBytes = 64 << 10

	// statBlockBytes is the unit in which stat(2) counts a file's blocks.
	statBlockBytes = 512
)

// watchDiskUsage measures the job's storage until ctx ends, and sends a reason to stop if the job has written too much.
//
// The agent must measure, because no engine can limit the size of a folder that it mounts.
// So a job can exceed its storage's size by as much as the job writes between two measurements.
func (a *Agent) watchDiskUsage(ctx context.Context, mounts []agentmsg.Mount, stopReasons chan<- *document.Reason) {
	if !slices.ContainsFunc(mounts, agentmsg.Mount.Writable) {
		return
	}

	pause := minMeasurePause
	for sleepFor(ctx, pause) {
		began := time.Now()
		if reason := a.checkDiskUsage(mounts); reason != nil {
			stopReasons <- reason
			return
		}
		pause = max(measurePauseFactor*time.Since(began), minMeasurePause)
	}
}

// checkDiskUsage returns the reason why the job may write no more, or nil if it may go on.
func (a *Agent) checkDiskUsage(mounts []agentmsg.Mount) *document.Reason {
	for i, mount := range mounts {
		if !mount.Writable() {
			continue
		}
		dir := engine.StorageFolder(a.StorageDir, i)
		addedBytes := folderBytes(dir, allocatedBytes) - a.snapshots[i].Bytes
		space := disk.SpaceOf(dir)

		switch {
		case addedBytes > mount.OutputBytes && mount.Limited:
			return document.DiskFull.Reasonf(
				"the job wrote %.4g GiB to %s, whose size is %.4g GiB; ask for a larger minsize",
				toGiB(addedBytes), mount.Name, toGiB(mount.OutputBytes))
		case addedBytes > mount.OutputBytes && usableBytes(space) < 0:
			return document.DiskFull.Reasonf(
				"the disk ran short, and the job had written %.4g GiB to %s with %.4g GiB booked; ask for a minsize",
				toGiB(addedBytes), mount.Name, toGiB(mount.OutputBytes))
		case space.Free < minFreeBytes:
			return document.DiskFull.Reasonf("the disk that holds %s is full, so the job's writes may have failed", mount.Name)
		}
	}
	return nil
}

// usableBytes returns how much can be written before a disk runs short. It is negative if the disk is already short.
func usableBytes(space disk.Space) int64 {
	reserve := min(space.Total/reserveDivisor, maxReserveBytes)
	return space.Free - reserve
}

// allocatedBytes returns the size of a regular file without the holes that a sparse file has. For any other kind of file, it returns 0.
func allocatedBytes(info fs.FileInfo) int64 {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok || !info.Mode().IsRegular() {
		return 0
	}
	return min(info.Size(), stat.Blocks*statBlockBytes)
}

// folderBytes adds up sizeOf for the regular files in a folder and its sub-folders.
// It ignores errors, because files come and go while the job runs.
func folderBytes(dir string, sizeOf func(fs.FileInfo) int64) int64 {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return 0
	}
	defer root.Close()

	var total int64
	_ = transfer.Walk(root, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() {
			total += sizeOf(info)
		}
		return nil
	})
	return total
}

func toGiB(bytes int64) float64 {
	return float64(bytes) / offer.GiB
}
