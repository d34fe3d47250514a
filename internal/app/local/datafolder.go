package local

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/platform/store/bolt"
)

// These are the parts of a data folder that go into a backup. The key goes in only if the operator asks for that.
const (
	dbName    = "execplan.db"
	blobsName = "blobs"
	auditName = "audit.log"
	keyName   = "seal.key"
)

// These parts stay out of a backup. The folders of jobs' tasks, and the cached container images, are of no use on another machine.
const (
	tasksName  = "tasks"
	imagesName = "images"
	// runsName holds a state folder for each embedded planner.
	runsName = "runs"
	// restoredName is a file with the time at which the folder was restored from a backup. Only a restored folder has it.
	restoredName = "restored.json"
)

// DefaultData returns the data folder of a user who names none.
func DefaultData() (string, error) {
	if dir := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "execplan"), nil
	}

	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("%w; name a folder with --data", err)
	}
	if runtime.GOOS == "darwin" {
		return filepath.Join(home, "Library", "Application Support", "execplan"), nil
	}
	return filepath.Join(home, ".local", "share", "execplan"), nil
}

func storeFile(stateDir string) string {
	return filepath.Join(stateDir, dbName)
}

func tasksDir(stateDir string) string {
	return filepath.Join(stateDir, tasksName)
}

func runsDir(dataDir string) string {
	return filepath.Join(dataDir, runsName)
}

// openStore opens the database in a folder. It creates both if they are missing.
func openStore(dir string) (*bolt.Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("%w; choose another folder with --data", err)
	}

	database, err := bolt.Open(storeFile(dir))
	if errors.Is(err, bolt.ErrInUse) {
		return nil, fmt.Errorf("another planner is using %s; stop it, or choose another folder with --data", dir)
	}
	return database, err
}

// minKeyLength is the fewest bytes that a key file may hold, without the white space around them.
const minKeyLength = 32

// keyFile is the path of the file with the key that encrypts stored secrets.
type keyFile string

// readOrCreate returns the key. It creates the file when the key is first needed.
func (f keyFile) readOrCreate(context.Context) ([]byte, error) {
	content, err := os.ReadFile(string(f))
	if errors.Is(err, fs.ErrNotExist) {
		content, err = f.create()
	}
	if err != nil {
		return nil, err
	}

	key := bytes.TrimSpace(content)
	if len(key) < minKeyLength {
		return nil, fmt.Errorf("%s must hold at least %d random characters", f, minKeyLength)
	}
	return key, nil
}

// create writes a new random key, and returns the file's content.
func (f keyFile) create() ([]byte, error) {
	content := []byte(rand.Text() + rand.Text() + "\n")
	err := disk.Write(string(f), func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
	return content, err
}

// auditFile appends entries to the audit log. It opens the file for each entry, so that the operator can rotate the
// file, and so that there is no file until there is an entry.
type auditFile struct {
	path string
	// log gets the entries that cannot be written.
	log *slog.Logger
}

func (a auditFile) Write(entry []byte) (int, error) {
	written, err := appendToFile(a.path, entry)
	if err != nil {
		a.log.Error("the audit log cannot be written", "error", err, "entry", string(entry))
	}
	return written, err
}

func appendToFile(path string, data []byte) (int, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return 0, err
	}
	written, err := file.Write(data)
	return written, errors.Join(err, file.Close())
}
