// Package backup is the format of a backup: a gzipped tar file, of a manifest and then the files of a data folder.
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

// format is the version of the archive. The files in it have their own.
const format = 1

const manifestName = "execplan-backup.json"

type manifest struct {
	Format int       `json:"format"`
	Made   time.Time `json:"made"`
}

// Write packs the planner's state as it was at a time. Its parts are folders, by their names in a data folder.
func Write(w io.Writer, parts map[string]string, made time.Time) error {
	packed, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // which is a level
	files := tar.NewWriter(packed)
	add := func(name string, size int64, content io.Reader) error {
		err := files.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: made})
		if err == nil {
			_, err = io.CopyN(files, content, size) // a log may have grown since
		}
		return err
	}
	first, _ := json.Marshal(manifest{format, made.UTC()}) // of plain data
	if err := add(manifestName, int64(len(first)), bytes.NewReader(first)); err != nil {
		return err
	}
	for part, dir := range parts {
		err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			file, err := os.Open(filepath.Join(dir, name))
			if err != nil {
				return err
			}
			defer file.Close()
			info, err := file.Stat()
			if err != nil {
				return err
			}
			return add(path.Join(part, name), info.Size(), file)
		})
		if err != nil {
			return err // and the archive is left without its end, so that it cannot pass for whole
		}
	}
	return errors.Join(files.Close(), packed.Close())
}

// Read unpacks one into a folder, and returns when it was made. After an error the folder may have some of it.
func Read(r io.Reader, dir string) (made time.Time, _ error) {
	notOne := errors.New(`it is not a file that "execplan backup" has written`)
	content, err := gzip.NewReader(r)
	if err != nil {
		return made, notOne
	}
	files := tar.NewReader(content)
	var m manifest
	if first, err := files.Next(); err != nil || first.Name != manifestName || json.NewDecoder(io.LimitReader(files, 1<<20)).Decode(&m) != nil {
		return made, notOne
	} else if m.Format > format {
		return made, fmt.Errorf("it has format %d, and this version reads up to %d; upgrade execplan", m.Format, format)
	}
	for {
		header, err := files.Next()
		switch {
		case errors.Is(err, io.EOF):
			_, err = io.Copy(io.Discard, content) // the checksum comes last
			return m.Made, damaged(err)
		case err != nil:
			return made, damaged(err)
		case header.Typeflag != tar.TypeReg || !filepath.IsLocal(header.Name):
			return made, fmt.Errorf("it has %s, which is no file of a data folder", fault.Quote(header.Name))
		}
		err = disk.Write(filepath.Join(dir, header.Name), func(w io.Writer) error {
			_, err := io.Copy(w, files)
			return err
		})
		if err != nil {
			return made, damaged(err)
		}
	}
}

// damaged names the archive as the cause of any error but a disk's.
func damaged(err error) error {
	if err == nil || errors.As(err, new(*fs.PathError)) {
		return err
	}
	return fmt.Errorf("it is damaged, or was cut short: %w", err)
}
