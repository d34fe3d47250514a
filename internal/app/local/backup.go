package local

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/app/local/backup"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/unixsocket"
	"github.com/execplan/execplan/internal/platform/blob/folder"
	"github.com/execplan/execplan/internal/platform/store/bolt"
)

// The parts of a data folder that a backup has. Tasks and images are of no use without their machine.
const dbName, blobsName, auditName, keyName = "execplan.db", "blobs", "audit.log", "seal.key"

// backupSocket is where a server, which has its store to itself, makes backups for its own user.
func backupSocket(state string) string { return filepath.Join(state, "backup", "planner.sock") }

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
	parts := map[string]string{}
	for part, beside := range map[string]string{".": state, blobsName: filepath.Join(state, blobsName)} { // which may be on two disks
		snapshot := filepath.Join(beside, snapshotPrefix+rand.Text())
		if err := os.MkdirAll(snapshot, 0o700); err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(snapshot) }() // or else the next server does
		parts[part] = snapshot
	}
	linked := []string{auditName}
	if withKey {
		linked = append(linked, keyName)
	}
	pause.Lock()
	made := time.Now()
	err := errors.Join(records.CopyTo(storeFile(parts["."])), disk.LinkAll(filepath.Join(state, blobsName), parts[blobsName]))
	for _, name := range linked {
		err = errors.Join(err, disk.LinkAll(filepath.Join(state, name), filepath.Join(parts["."], name)))
	}
	if pause.Unlock(); err != nil {
		return err
	}
	return backup.Write(w, parts, made)
}

const snapshotPrefix = disk.TempPrefix + "snapshot-"

// removeSnapshots removes those that a crash has left.
func removeSnapshots(state string) {
	for _, beside := range []string{state, filepath.Join(state, blobsName)} {
		left, _ := fs.Glob(os.DirFS(beside), snapshotPrefix+"*") // which is a pattern
		for _, name := range left {
			_ = os.RemoveAll(filepath.Join(beside, name))
		}
	}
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
		return errors.Join(writeBackup(interruptible{ctx, w}, data, records, new(sync.Mutex), withKey), records.Close())
	}

	url := "http://planner/"
	if withKey {
		url += "?key"
	}
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, url, nil) // which is a URL
	via := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return unixsocket.Dial(ctx, backupSocket(data))
	}}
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

// interruptible is a writer that fails once its context has ended.
type interruptible struct {
	ctx context.Context
	w   io.Writer
}

func (i interruptible) Write(p []byte) (int, error) {
	if err := context.Cause(i.ctx); err != nil {
		return 0, err
	}
	return i.w.Write(p)
}
