package local

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/local/backup"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/flow/workflow"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// restoredName is a file with the time at which a data folder was restored, if it was.
const restoredName = "restored.json"

// Restored is what has come of a backup.
type Restored struct {
	Made time.Time
	// Lost counts the jobs that may have run since, and Halted the workflows. HasKey says that the folder has a key to its secrets.
	Lost, Halted int
	HasKey       bool
}

// Restore makes a data folder of a backup. It replaces nothing, and after an error there are no records.
func Restore(ctx context.Context, r io.Reader, c config.Config) (_ Restored, err error) {
	data := c.Data
	for _, name := range []string{dbName, blobsName, "tasks"} {
		if _, err := os.Lstat(filepath.Join(data, name)); err == nil {
			return Restored{}, fmt.Errorf("%s already has a planner's data; move it away, or name another folder with --data", data)
		}
	}
	if err := os.MkdirAll(data, 0o700); err != nil {
		return Restored{}, err
	}
	unpacked, err := os.MkdirTemp(data, disk.TempPrefix)
	if err != nil {
		return Restored{}, err
	}
	defer func() { _ = os.RemoveAll(unpacked) }()
	var result Restored
	if result.Made, err = backup.Read(r, unpacked); err != nil {
		return result, err
	}
	ours, _ := os.ReadFile(filepath.Join(data, keyName)) // either may be missing
	if theirs, _ := os.ReadFile(filepath.Join(unpacked, keyName)); len(ours) > 0 && len(theirs) > 0 && !bytes.Equal(bytes.TrimSpace(ours), bytes.TrimSpace(theirs)) {
		return result, fmt.Errorf("%s is not the key in the backup, and would not open its secrets; move it away", filepath.Join(data, keyName))
	}
	records, err := openStore(unpacked)
	if err != nil {
		return result, err
	}
	planner := service.New(service.Config{Store: records, Storage: jobstorage.Keeper{Space: &tree.Space{Store: records, Clock: time.Now}}, Clock: time.Now, Log: slog.New(slog.DiscardHandler)})
	result.Lost, err = planner.Restore(ctx, result.Made)
	if err == nil {
		queue := &background.Queue{Store: records, Clock: time.Now, Partition: collection.QueuePartition}
		result.Halted, err = workflow.Restore(ctx, queue, result.Made, c.Catalogue.Retention)
	}
	if err = errors.Join(err, records.Close(), disk.WriteJSON(filepath.Join(data, restoredName), time.Now())); err != nil {
		return result, err
	}
	for _, name := range []string{keyName, auditName, blobsName, dbName} { // the records come last
		from, to := filepath.Join(unpacked, name), filepath.Join(data, name)
		if _, err := os.Lstat(to); err == nil {
			continue
		} else if err := os.Rename(from, to); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return result, err
		}
	}
	_, noKey := os.Stat(filepath.Join(data, keyName))
	result.HasKey = noKey == nil
	return result, nil
}
