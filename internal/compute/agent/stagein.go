package agent

import (
	"context"
	"errors"
	"fmt"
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
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// stock is what one storage resource held when the job started.
type stock struct {
	Bytes int64 `json:"bytes"`
	// Entries are by their names, and kept only where changes are saved.
	Entries map[string]stamp `json:"entries,omitempty"`
}

// stamp tells whether a file has changed. Each staged file gets a time of its own, so even a copy that keeps times shows.
type stamp struct {
	Size     int64 `json:"size,omitempty"`
	Modified int64 `json:"modified,omitempty"`
}

func stampOf(info fs.FileInfo) stamp {
	if info.IsDir() {
		return stamp{}
	}
	return stamp{info.Size(), info.ModTime().UnixNano()}
}

func (a *Agent) stockFile() string { return filepath.Join(a.Dir, "stock.json") }

func (a *Agent) open(m agentmsg.Mount) (transfer.Source, error) {
	return a.Open(a.Badge, m.Unlocked(), func(name, why string) { a.warn("%s/%s was not staged in, because %s", m.Name, name, why) })
}

func (a *Agent) warn(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); len(a.journal.Warnings) < job.MaxWarnings && !slices.Contains(a.journal.Warnings, text) {
		a.note(func(j *journal) { j.Warnings = append(j.Warnings, text) })
	}
}

// moverFor outwaits a planner that is down, for as long as the job can still start.
func moverFor(m agentmsg.Mount) transfer.Mover {
	if m.Own() {
		return transfer.Mover{Tries: math.MaxInt, Pause: 20 * time.Millisecond}
	}
	return transfer.Mover{}
}

func stagingFailure(code document.Code, m agentmsg.Mount, err error) *document.Reason {
	if errors.Is(err, transfer.ErrNoRoom) {
		code = document.DiskFull
	}
	verb := map[bool]string{false: "staged in from", true: "saved to"}[code == document.StageOut]
	return code.Because("%s could not be %s %s: %s", m.Name, verb, m.Where(), fault.Clip(err.Error(), 1000))
}

// stageIn gives each storage resource a folder that holds its inputs and nothing else.
func (a *Agent) stageIn(ctx context.Context, orders agentmsg.Orders) *document.Reason {
	if len(orders.Mounts) == 0 || !sleepUntil(ctx, orders.StageFrom) {
		return nil
	}
	if slices.ContainsFunc(orders.Mounts, func(m agentmsg.Mount) bool { return !m.Blank() }) {
		_, _ = a.Planner.Report(ctx, a.Badge, agentmsg.Report{Pulling: true, Staging: true}) // it is only news
	}
	a.stocks = make([]stock, len(orders.Mounts))
	for i, m := range orders.Mounts {
		if len(m.Volumes) == 0 {
			continue
		}
		if err := a.fill(ctx, orders.Mounts, i); ctx.Err() != nil {
			return document.MissedStart.Because("its inputs were still being staged in; a larger minsize for %s books more time for that", m.Name)
		} else if err != nil {
			return stagingFailure(document.StageIn, m, err)
		}
	}
	if err := disk.WriteJSON(a.stockFile(), a.stocks); err != nil {
		return document.StageIn.Because("the agent could not write down what it staged in: %v", err)
	}
	return nil
}

func (a *Agent) fill(ctx context.Context, mounts []agentmsg.Mount, i int) error {
	m, dir, mountPoints := mounts[i], engine.StorageFolder(a.Storage, i), engine.MountPoints(engine.Binds(a.Storage, mounts))
	folder := transfer.Folder{Mode: 0o755}
	if m.Writable() {
		folder.Mode = 0o777 // the container may run as anyone
	}
	err := errors.Join(os.MkdirAll(dir, 0o700), empty(dir, mountPoints), os.Chmod(dir, folder.Mode))
	if err == nil {
		folder.Root, err = os.OpenRoot(dir)
	}
	if err != nil {
		return err
	}
	defer folder.Close()

	var source transfer.Source
	var files []transfer.File
	if !m.Blank() {
		if source, err = a.open(m); err == nil {
			files, err = moverFor(m).List(ctx, source)
		}
		if err != nil && (!errors.Is(err, transfer.ErrMissing) || !m.AppearsWhenWritten(m.Writable())) {
			return err
		} else if len(files) > 0 && files[0].Lone && m.Writable() {
			return transfer.ErrLone
		}
	}
	folder.Room = new(max(spare(disk.SpaceOf(dir)), 0))
	if err := moverFor(m).Download(ctx, source, withMountPoints(files, dir, mountPoints), folder); err != nil || !m.Writable() {
		return err
	}
	return a.stocks[i].take(folder.Root)
}

// empty keeps the folder itself, and the way to each mount point. On ECS they are already in use.
func empty(dir string, mountPoints []string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		name := filepath.Join(dir, entry.Name())
		if entry.IsDir() && slices.ContainsFunc(mountPoints, func(point string) bool { return strings.HasPrefix(point+"/", name+"/") }) {
			err = errors.Join(err, empty(name, mountPoints))
		} else {
			err = errors.Join(err, disk.RemoveAll(name))
		}
	}
	return err
}

func withMountPoints(files []transfer.File, dir string, mountPoints []string) []transfer.File {
	for _, point := range mountPoints {
		if name, inside := strings.CutPrefix(point, dir+"/"); inside && !slices.ContainsFunc(files, func(f transfer.File) bool { return f.Name == name }) {
			files = append(files, transfer.File{Name: name, Folder: true})
		}
	}
	return files
}

func (s *stock) take(root *os.Root) error {
	s.Entries = map[string]stamp{}
	modified := now().Add(-time.Minute)
	return transfer.Walk(root, func(name string, info fs.FileInfo, err error) error {
		if modified = modified.Add(-time.Microsecond); err == nil && !info.IsDir() {
			if err = root.Chtimes(name, modified, modified); err == nil {
				info, err = root.Lstat(name)
			}
		}
		if err == nil {
			s.Entries[name], s.Bytes = stampOf(info), s.Bytes+occupied(info)
		}
		return err
	})
}
