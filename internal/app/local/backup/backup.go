// Package backup is the format of a backup. It is a gzipped tar file that holds a manifest, and then the files of a data folder.
package backup

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/fault"
)

const (
	// formatVersion is the version of the archive itself. The files in it have versions of their own.
	formatVersion    = 1
	manifestName     = "execplan-backup.json"
	maxManifestBytes = 1 << 20
)

var errNotABackup = errors.New(`it is not a file that "execplan backup" has written`)

// manifest is the first file of every backup.
type manifest struct {
	Format int       `json:"format"`
	Made   time.Time `json:"made"`
}

// Write packs a snapshot. made is when the snapshot was taken.
// folders maps the name of each folder in the backup to the folder on disk that holds its files.
//
// After an error the archive is left without its end, so that it cannot be mistaken for a complete one.
func Write(w io.Writer, folders map[string]string, made time.Time) error {
	compressed, err := gzip.NewWriterLevel(w, gzip.BestSpeed)
	if err != nil {
		return err
	}
	archive := writer{tar: tar.NewWriter(compressed), made: made}

	if err := archive.addManifest(); err != nil {
		return err
	}
	for name, dir := range folders {
		if err := archive.addFolder(name, dir); err != nil {
			return err
		}
	}

	if err := archive.tar.Close(); err != nil {
		return err
	}
	return compressed.Close()
}

// writer adds files to a backup.
type writer struct {
	tar  *tar.Writer
	made time.Time
}

func (w writer) addManifest() error {
	content, err := json.Marshal(manifest{Format: formatVersion, Made: w.made.UTC()})
	if err != nil {
		return fmt.Errorf("encode the backup's manifest: %w", err)
	}
	return w.add(manifestName, int64(len(content)), bytes.NewReader(content))
}

// addFolder adds every file under dir, to the folder of the given name in the backup.
func (w writer) addFolder(name, dir string) error {
	return fs.WalkDir(os.DirFS(dir), ".", func(relative string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() {
			return nil
		}
		return w.addFile(path.Join(name, relative), filepath.Join(dir, relative))
	})
}

func (w writer) addFile(name, source string) error {
	file, err := os.Open(source)
	if err != nil {
		return err
	}
	defer file.Close()

	info, err := file.Stat()
	if err != nil {
		return err
	}
	return w.add(name, info.Size(), file)
}

// add copies exactly size bytes, because a log may have grown since its size was read.
func (w writer) add(name string, size int64, content io.Reader) error {
	header := &tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: w.made}
	if err := w.tar.WriteHeader(header); err != nil {
		return err
	}
	_, err := io.CopyN(w.tar, content, size)
	return err
}

// Read unpacks a backup into a folder, and returns the time at which the backup was made.
// After an error, the folder may hold some of the backup's files.
func Read(r io.Reader, dir string) (time.Time, error) {
	uncompressed, err := gzip.NewReader(r)
	if err != nil {
		return time.Time{}, errNotABackup
	}
	archive := tar.NewReader(uncompressed)

	backupManifest, err := readManifest(archive)
	if err != nil {
		return time.Time{}, err
	}
	if err := unpackFiles(archive, dir); err != nil {
		return time.Time{}, err
	}

	// gzip checks its checksum only when its stream is read to the very end.
	if _, err := io.Copy(io.Discard, uncompressed); err != nil {
		return time.Time{}, explainReadError(err)
	}
	return backupManifest.Made, nil
}

func readManifest(archive *tar.Reader) (manifest, error) {
	first, err := archive.Next()
	if err != nil {
		return manifest{}, errNotABackup
	}
	if first.Name != manifestName {
		return manifest{}, errNotABackup
	}

	var found manifest
	if err := json.NewDecoder(io.LimitReader(archive, maxManifestBytes)).Decode(&found); err != nil {
		return manifest{}, errNotABackup
	}
	if found.Format > formatVersion {
		return manifest{}, fmt.Errorf("it has format %d, and this version reads up to %d; upgrade execplan", found.Format, formatVersion)
	}
	return found, nil
}

// unpackFiles writes the rest of an archive into dir. It refuses anything but regular files, and any path that leads out of dir.
func unpackFiles(archive *tar.Reader, dir string) error {
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return explainReadError(err)
		}
		if header.Typeflag != tar.TypeReg || !filepath.IsLocal(header.Name) {
			return fmt.Errorf("it has %s, which is no file of a data folder", fault.Quote(header.Name))
		}

		err = disk.Write(filepath.Join(dir, header.Name), func(w io.Writer) error {
			_, err := io.Copy(w, archive)
			return err
		})
		if err != nil {
			return explainReadError(err)
		}
	}
}

// explainReadError blames the backup for an error, unless the error comes from the disk.
func explainReadError(err error) error {
	if _, isFromDisk := errors.AsType[*fs.PathError](err); isFromDisk {
		return err
	}
	return fmt.Errorf("it is damaged, or was cut short: %w", err)
}
