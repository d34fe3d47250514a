package backup_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/local/backup"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAnArchiveOfAnotherKindIsRefusedAndWritesNothingOutside(t *testing.T) {
	for want, entries := range map[string][]string{
		"upgrade execplan":         {"execplan-backup.json", `{"format": 2}`},
		"not a file that":          {"notes.txt", "{}"},
		"no file of a data folder": {"execplan-backup.json", `{"format": 1}`, "../outside", "text"},
	} {
		var content bytes.Buffer
		packed := gzip.NewWriter(&content)
		files := tar.NewWriter(packed)
		for entry := range slices.Chunk(entries, 2) {
			testkit.Check(t, files.WriteHeader(&tar.Header{Name: entry[0], Size: int64(len(entry[1]))}))
			testkit.Must(io.WriteString(files, entry[1]))
		}
		testkit.Check(t, errors.Join(files.Close(), packed.Close()))
		dir := t.TempDir()
		if _, err := backup.Read(&content, filepath.Join(dir, "data")); err == nil || !strings.Contains(err.Error(), want) || len(testkit.Must(os.ReadDir(dir))) > 0 {
			t.Errorf("%q: got %v, want %q and no file", entries, err, want)
		}
	}
}

// The input is what is inside the gzip, whose checksum would stop nearly every other.
func FuzzNothingButFilesIsUnpackedAndOnlyIntoItsFolder(f *testing.F) {
	var seed bytes.Buffer
	testkit.Check(f, backup.Write(&seed, map[string]string{"blobs": testkit.Tree{"a/b": "1"}.Write(f)}, time.Time{}))
	f.Add(testkit.Must(io.ReadAll(testkit.Must(gzip.NewReader(&seed)))))
	f.Fuzz(func(t *testing.T, files []byte) {
		var content bytes.Buffer
		packed, dir := gzip.NewWriter(&content), t.TempDir()
		testkit.Must(packed.Write(files))
		testkit.Check(t, packed.Close())
		_, _ = backup.Read(&content, filepath.Join(dir, "data")) // most are refused part of the way
		testkit.Check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
			if err == nil && name != "." && (!strings.HasPrefix(name+"/", "data/") || entry.Type()&^fs.ModeDir != 0) {
				t.Errorf("it made %s, a %v", name, entry.Type())
			}
			return err
		}))
	})
}
