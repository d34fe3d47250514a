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
	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/execution/reconcile"
	"github.com/execplan/execplan/internal/flow/workflow"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// Restored describes a backup that has been restored.
type Restored struct {
	// Made is when the backup was made.
	Made time.Time
	// Lost counts the jobs that were marked as failed, because they may have run since the backup was made.
	Lost int
	// Halted counts the workflows that were marked as failed for the same reason.
	Halted int
	// HasKey says whether the data folder has a key for its secrets.
	HasKey bool
}

// Restore makes a data folder from a backup. It replaces nothing. After an error, the data folder has no records.
func Restore(ctx context.Context, r io.Reader, c config.Config) (Restored, error) {
	dataDir := c.Data
	if err := checkNoPlannerData(dataDir); err != nil {
		return Restored{}, err
	}
	if err := os.MkdirAll(dataDir, 0o700); err != nil {
		return Restored{}, err
	}
	tempDir, err := os.MkdirTemp(dataDir, disk.TempPrefix)
	if err != nil {
		return Restored{}, err
	}
	defer func() { _ = os.RemoveAll(tempDir) }()

	made, err := backup.Read(r, tempDir)
	if err != nil {
		return Restored{}, err
	}
	if err := checkSameKey(dataDir, tempDir); err != nil {
		return Restored{}, err
	}

	database, err := openStore(tempDir)
	if err != nil {
		return Restored{}, err
	}
	result, stopErr := stopUnfinishedWork(ctx, database, made, c.Catalogue.Retention)
	if err := errors.Join(stopErr, database.Close()); err != nil {
		return Restored{}, err
	}

	if err := disk.WriteJSON(filepath.Join(dataDir, restoredName), time.Now()); err != nil {
		return Restored{}, err
	}
	if err := moveIntoPlace(tempDir, dataDir); err != nil {
		return Restored{}, err
	}

	_, err = os.Stat(filepath.Join(dataDir, keyName))
	result.HasKey = err == nil
	return result, nil
}

// exists reports whether anything has the given path, even a broken link.
func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func checkNoPlannerData(dataDir string) error {
	for _, name := range []string{dbName, blobsName, tasksName} {
		if exists(filepath.Join(dataDir, name)) {
			return fmt.Errorf("%s already has a planner's data; move it away, or name another folder with --data", dataDir)
		}
	}
	return nil
}

// checkSameKey refuses a data folder whose key differs from the key in the backup. It accepts the folder if either key is missing.
func checkSameKey(dataDir, backupDir string) error {
	keyPath := filepath.Join(dataDir, keyName)
	folderKey, _ := os.ReadFile(keyPath)
	backupKey, _ := os.ReadFile(filepath.Join(backupDir, keyName))
	if len(folderKey) == 0 || len(backupKey) == 0 {
		return nil
	}

	if !bytes.Equal(bytes.TrimSpace(folderKey), bytes.TrimSpace(backupKey)) {
		return fmt.Errorf("%s is not the key in the backup, and would not open its secrets; move it away", keyPath)
	}
	return nil
}

// stopUnfinishedWork ends the jobs and the workflows that may have gone on after the backup was made, so that nothing runs twice.
func stopUnfinishedWork(ctx context.Context, database store.Store, made time.Time, retention time.Duration) (Restored, error) {
	c, err := core.New(core.Config{
		Store:   database,
		Storage: jobstorage.Service{Space: &tree.Space{Store: database, Clock: time.Now}},
		Clock:   time.Now,
		Log:     slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return Restored{}, err
	}
	lost, err := reconcile.Restore(ctx, c.JobStore, made)
	if err != nil {
		return Restored{}, err
	}

	queue := &background.Queue{Store: database, Clock: time.Now, Partition: collection.QueuePartition}
	halted, err := workflow.Restore(ctx, queue, made, retention)
	if err != nil {
		return Restored{}, err
	}
	return Restored{Made: made, Lost: lost, Halted: halted}, nil
}

// moveIntoPlace moves the parts of an unpacked backup into the data folder. It skips a part that the folder has already,
// or that the backup lacks. The database comes last, so that a failure leaves no records.
func moveIntoPlace(backupDir, dataDir string) error {
	for _, name := range []string{keyName, auditName, blobsName, dbName} {
		target := filepath.Join(dataDir, name)
		if exists(target) {
			continue
		}
		err := os.Rename(filepath.Join(backupDir, name), target)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// readRestoreTime returns when a folder was restored from a backup, or zero if it never was.
func readRestoreTime(stateDir string) (time.Time, error) {
	var restored time.Time
	err := disk.ReadJSON(filepath.Join(stateDir, restoredName), &restored)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return time.Time{}, fmt.Errorf("%s: %w", restoredName, err)
	}
	return restored, nil
}
