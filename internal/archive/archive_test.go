package archive_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/archive"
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
		if _, err := archive.Read(&content, filepath.Join(dir, "data")); err == nil || !strings.Contains(err.Error(), want) || len(testkit.Must(os.ReadDir(dir))) > 0 {
			t.Errorf("%q: got %v, want %q and no file", entries, err, want)
		}
	}
}
