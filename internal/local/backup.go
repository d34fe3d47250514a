package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/adapter/bolt"
	"github.com/execplan/execplan/internal/adapter/folder"
	"github.com/execplan/execplan/internal/archive"
	"github.com/execplan/execplan/internal/disk"
	"github.com/execplan/execplan/internal/keeper"
	"github.com/execplan/execplan/internal/service"
	"github.com/execplan/execplan/internal/socket"
	"github.com/execplan/execplan/internal/space"
)

// The parts of a data folder that a backup has. Tasks and images are of no use without their machine.
const dbName, blobsName, auditName, keyName = "execplan.db", "blobs", "audit.log", "seal.key"

// A server has its store to itself, so it makes backups for whoever can reach this socket. Snapshots are made beside it.
func backupDir(state string) string    { return filepath.Join(state, "backup") }
func backupSocket(state string) string { return filepath.Join(backupDir(state), "planner.sock") }

// keptBlobs are blobs of which none is removed while a snapshot is made.
type keptBlobs struct {
	folder.Folder
	removing sync.RWMutex
}

func (b *keptBlobs) RemoveAll(ctx context.Context, folder string) error {
	b.removing.RLock()
	defer b.removing.RUnlock()
	return b.Folder.RemoveAll(ctx, folder)
}

// writeBackup takes a snapshot of the records at one instant, and of every blob that they name. The planner need not
// wait while that is packed: a blob is never changed in place, so a second link to its file is as good as a copy.
func writeBackup(w io.Writer, state string, records *bolt.Store, pause sync.Locker, withKey bool) error {
	if err := os.MkdirAll(backupDir(state), 0o700); err != nil {
		return err
	}
	snapshot, err := os.MkdirTemp(backupDir(state), "snapshot-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(snapshot) }() // or else the next server does
	linked := []string{blobsName, auditName}
	if withKey {
		linked = append(linked, keyName)
	}
	pause.Lock()
	made := time.Now()
	err = records.CopyTo(storeFile(snapshot))
	for _, name := range linked {
		err = errors.Join(err, disk.LinkAll(filepath.Join(state, name), filepath.Join(snapshot, name)))
	}
	if pause.Unlock(); err != nil {
		return err
	}
	return archive.Write(w, snapshot, made)
}

// troubleTrailer says why a backup was not finished.
const troubleTrailer = "Trouble"

func (p *Planner) serveBackup(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Trailer", troubleTrailer)
	if err := writeBackup(w, p.state, p.store, &p.blobs.removing, r.URL.Query().Has("key")); err != nil {
		w.Header().Set(troubleTrailer, err.Error())
	}
}

// Backup writes one of a data folder, whether or not a server is using it.
func Backup(ctx context.Context, w io.Writer, data string, withKey bool) error {
	if _, err := os.Stat(storeFile(data)); err != nil {
		return fmt.Errorf("%s has no planner's records; name the folder with --data", data)
	} else if !bolt.InUse(storeFile(data)) {
		records, err := openStore(data)
		if err != nil {
			return err
		}
		return errors.Join(writeBackup(w, data, records, new(sync.Mutex), withKey), records.Close())
	}

	url := "http://planner/"
	if withKey {
		url += "?key"
	}
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, url, nil) // which is a URL
	via := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return socket.Dial(ctx, backupSocket(data)) }}
	response, err := via.RoundTrip(request)
	if err != nil {
		return fmt.Errorf("%s is in use, and no server there answers (%v); try again, or stop the server first", data, err) //nolint:errorlint // it is not the API that refuses
	}
	defer response.Body.Close()
	if _, err := io.Copy(w, response.Body); err != nil {
		return fmt.Errorf("the backup was cut off: %w", err)
	} else if trouble := response.Trailer.Get(troubleTrailer); trouble != "" {
		return errors.New(trouble)
	}
	return nil
}

// Restored is what has come of a backup.
type Restored struct {
	Made time.Time
	// Lost counts the jobs that may have run since. HasKey says that the folder has a key to its secrets.
	Lost   int
	HasKey bool
}

// Restore makes a data folder of a backup. It replaces nothing, and after an error there are no records.
func Restore(ctx context.Context, r io.Reader, data string) (_ Restored, err error) {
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
	if result.Made, err = archive.Read(r, unpacked); err != nil {
		return result, err
	}
	records, err := openStore(unpacked)
	if err != nil {
		return result, err
	}
	planner := service.New(service.Config{Store: records, Storage: keeper.Keeper{Space: &space.Space{Store: records, Clock: time.Now}}, Clock: time.Now, Log: slog.New(slog.DiscardHandler)})
	result.Lost, err = planner.Restore(ctx, result.Made)
	if err = errors.Join(err, records.Close()); err != nil {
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
