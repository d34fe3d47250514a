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

const (
	// snapshotPrefix begins the name of each folder of a snapshot, which is the temporary copy from which a backup is packed.
	// disk.LinkAll skips names that begin with disk.TempPrefix, so a snapshot inside the blobs' folder does not copy itself.
	snapshotPrefix = disk.TempPrefix + "snapshot-"
	// keyParameter, in a request to the backup socket, asks for the key that encrypts stored secrets to be included.
	keyParameter = "key"
	// errorTrailer is the HTTP trailer in which a server says why it could not finish a backup.
	// A trailer is a header that follows the body. It is needed because the status has been sent by then.
	errorTrailer = "Trouble"
)

// backupSocket returns the socket through which the user who runs a server asks that server for a backup.
// The server has to make the backup, because no other process can open the store while the server runs.
func backupSocket(stateDir string) string {
	return filepath.Join(stateDir, "backup", "planner.sock")
}

// Backup writes a backup of a data folder, whether or not a server is using that folder.
func Backup(ctx context.Context, w io.Writer, dataDir string, withKey bool) error {
	if _, err := os.Stat(storeFile(dataDir)); err != nil {
		return fmt.Errorf("%s has no planner's records; name the folder with --data", dataDir)
	}
	if bolt.InUse(storeFile(dataDir)) {
		return downloadBackup(ctx, w, dataDir, withKey)
	}

	database, err := openStore(dataDir)
	if err != nil {
		return err
	}
	// With no server, nothing removes blobs, so a lock that nobody else holds will do.
	source := backupSource{stateDir: dataDir, database: database, removalLock: new(sync.Mutex), withKey: withKey}
	err = source.writeBackup(contextWriter{ctx: ctx, w: w})
	return errors.Join(err, database.Close())
}

// downloadBackup gets a backup from the server that is using a data folder.
func downloadBackup(ctx context.Context, w io.Writer, dataDir string, withKey bool) error {
	// The host name is not used, because the transport always dials the socket.
	url := "http://planner/"
	if withKey {
		url += "?" + keyParameter
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return fmt.Errorf("ask the server for a backup: %w", err)
	}
	transport := &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return unixsocket.Dial(ctx, backupSocket(dataDir))
		},
	}

	response, err := transport.RoundTrip(request)
	if err != nil {
		// The cause is not wrapped, or the command line would explain it as a failure to reach the API.
		return fmt.Errorf("%s is in use, and no server there answers (%s); try again, or stop the server first", dataDir, err.Error())
	}
	defer response.Body.Close()

	if _, err := io.Copy(w, response.Body); err != nil {
		return fmt.Errorf("the backup was cut off: %w", err)
	}
	if message := response.Trailer.Get(errorTrailer); message != "" {
		return errors.New(message)
	}
	return nil
}

// serveBackup is the server's side of downloadBackup.
func (p *Planner) serveBackup(w http.ResponseWriter, r *http.Request) {
	source := backupSource{
		stateDir:    p.stateDir,
		database:    p.store,
		removalLock: &p.blobs.removalLock,
		withKey:     r.URL.Query().Has(keyParameter),
	}

	w.Header().Set("Trailer", errorTrailer)
	if err := source.writeBackup(w); err != nil {
		w.Header().Set(errorTrailer, err.Error())
	}
}

// pausableBlobs is a blob store whose removals can be paused while a snapshot is made.
type pausableBlobs struct {
	folder.Folder
	// removalLock is held for reading by each removal, and for writing by a snapshot.
	removalLock sync.RWMutex
}

func (b *pausableBlobs) RemoveAll(ctx context.Context, path string) error {
	b.removalLock.RLock()
	defer b.removalLock.RUnlock()
	return b.Folder.RemoveAll(ctx, path)
}

// backupSource is what a backup is made from.
type backupSource struct {
	stateDir string
	database *bolt.Store
	// removalLock keeps blobs from being removed while it is held.
	removalLock sync.Locker
	withKey     bool
}

// writeBackup takes a snapshot, and then packs it. The planner does not have to wait for the packing.
func (s backupSource) writeBackup(w io.Writer) error {
	// The blobs may be on another disk than the rest, and a hard link cannot cross disks. So the snapshot has two folders.
	// If a folder cannot be removed afterwards, the next server to start removes it.
	recordsDir, err := makeSnapshotDir(s.stateDir)
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(recordsDir) }()

	blobsDir, err := makeSnapshotDir(filepath.Join(s.stateDir, blobsName))
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(blobsDir) }()

	made, err := s.takeSnapshot(recordsDir, blobsDir)
	if err != nil {
		return err
	}
	// The records go to the top of the backup, which is ".", and the blobs to a folder of their own.
	return backup.Write(w, map[string]string{".": recordsDir, blobsName: blobsDir}, made)
}

// takeSnapshot copies the records as they are at one instant, and returns that instant. It also makes a hard link to every blob.
// A blob is never changed in place, so a second link to its file is as good as a copy.
func (s backupSource) takeSnapshot(recordsDir, blobsDir string) (time.Time, error) {
	s.removalLock.Lock()
	defer s.removalLock.Unlock()

	made := time.Now()
	if err := s.database.CopyTo(storeFile(recordsDir)); err != nil {
		return time.Time{}, err
	}
	if err := disk.LinkAll(filepath.Join(s.stateDir, blobsName), blobsDir); err != nil {
		return time.Time{}, err
	}

	names := []string{auditName}
	if s.withKey {
		names = append(names, keyName)
	}
	for _, name := range names {
		if err := disk.LinkAll(filepath.Join(s.stateDir, name), filepath.Join(recordsDir, name)); err != nil {
			return time.Time{}, err
		}
	}
	return made, nil
}

func makeSnapshotDir(parent string) (string, error) {
	dir := filepath.Join(parent, snapshotPrefix+rand.Text())
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	return dir, nil
}

// removeLeftoverSnapshots removes the snapshots that a crash has left.
func removeLeftoverSnapshots(stateDir string) {
	for _, parent := range []string{stateDir, filepath.Join(stateDir, blobsName)} {
		// Glob fails only for a malformed pattern.
		names, _ := fs.Glob(os.DirFS(parent), snapshotPrefix+"*")
		for _, name := range names {
			_ = os.RemoveAll(filepath.Join(parent, name))
		}
	}
}

// contextWriter is a writer that fails once its context has ended.
type contextWriter struct {
	ctx context.Context
	w   io.Writer
}

func (c contextWriter) Write(data []byte) (int, error) {
	if err := context.Cause(c.ctx); err != nil {
		return 0, err
	}
	return c.w.Write(data)
}
