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

// No engine can limit a folder that it mounts, so the agent measures. A job can therefore pass
// its size by what it writes between two looks.

// spare returns the bytes that can be written before a disk counts as short.
func spare(s disk.Space) int64 { return s.Free - min(s.Total/50, offer.GiB) }

// fullBelow is the free bytes under which a write may already have been refused.
const fullBelow = 64 << 10

// occupied does not count the holes of a sparse file.
func occupied(info fs.FileInfo) int64 {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && info.Mode().IsRegular() {
		return min(info.Size(), stat.Blocks*512)
	}
	return 0
}

// measure adds up the sizes of the regular files in a folder.
func measure(dir string, size func(fs.FileInfo) int64) (bytes int64) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return 0
	}
	defer root.Close()
	_ = transfer.Walk(root, func(_ string, info fs.FileInfo, err error) error { // files come and go as the job runs
		if err == nil && info.Mode().IsRegular() {
			bytes += size(info)
		}
		return nil
	})
	return bytes
}

// overflow says why the job may write no more, or returns nil.
func (a *Agent) overflow(mounts []agentmsg.Mount) *document.Reason {
	for i, m := range mounts {
		if !m.Writable() {
			continue
		}
		dir := engine.StorageFolder(a.Storage, i)
		added, space := measure(dir, occupied)-a.stocks[i].Bytes, disk.SpaceOf(dir)
		gib := func(bytes int64) float64 { return float64(bytes) / offer.GiB }
		switch {
		case added > m.Room && m.Limited:
			return document.DiskFull.Because("the job wrote %.4g GiB to %s, whose size is %.4g GiB; ask for a larger minsize", gib(added), m.Name, gib(m.Room))
		case added > m.Room && spare(space) < 0:
			return document.DiskFull.Because("the disk ran short, and the job had written %.4g GiB to %s with %.4g GiB booked; ask for a minsize", gib(added), m.Name, gib(m.Room))
		case space.Free < fullBelow:
			return document.DiskFull.Because("the disk that holds %s is full, so the job's writes may have failed", m.Name)
		}
	}
	return nil
}

// watch sends the first overflow. It spends no more than a twentieth of its time on looking.
func (a *Agent) watch(ctx context.Context, mounts []agentmsg.Mount, found chan<- *document.Reason) {
	if !slices.ContainsFunc(mounts, agentmsg.Mount.Writable) {
		return
	}
	for pause := time.Second; sleepUntil(ctx, now().Add(pause)); {
		began := time.Now()
		if reason := a.overflow(mounts); reason != nil {
			found <- reason
			return
		}
		pause = max(20*time.Since(began), time.Second)
	}
}
