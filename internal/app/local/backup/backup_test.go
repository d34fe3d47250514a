package backup_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/local/backup"
	"github.com/execplan/execplan/internal/testkit"
)

type file struct {
	name    string
	content string
}

func mustTar(t *testing.T, files []file) []byte {
	var buffer bytes.Buffer
	archive := tar.NewWriter(&buffer)
	for _, entry := range files {
		testkit.Check(t, archive.WriteHeader(&tar.Header{Name: entry.name, Size: int64(len(entry.content))}))
		testkit.Must(io.WriteString(archive, entry.content))
	}
	testkit.Check(t, archive.Close())
	return buffer.Bytes()
}

func mustGzip(t *testing.T, data []byte) io.Reader {
	var buffer bytes.Buffer
	compressed := gzip.NewWriter(&buffer)
	testkit.Must(compressed.Write(data))
	testkit.Check(t, compressed.Close())
	return &buffer
}

func TestAnArchiveOfAnotherKindIsRefusedAndWritesNothingOutside(t *testing.T) {
	for want, files := range map[string][]file{
		"upgrade execplan": {{name: "execplan-backup.json", content: `{"format": 2}`}},
		"not a file that":  {{name: "notes.txt", content: "{}"}},
		"no file of a data folder": {
			{name: "execplan-backup.json", content: `{"format": 1}`},
			{name: "../outside", content: "text"},
		},
	} {
		dir := t.TempDir()
		_, err := backup.Read(mustGzip(t, mustTar(t, files)), filepath.Join(dir, "data"))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got the error %v, want %q", files, err, want)
		}
		if written := testkit.Must(os.ReadDir(dir)); len(written) > 0 {
			t.Errorf("%q: got %v, want no file", files, written)
		}
	}
}

// The fuzzer's input is the tar file inside the gzip, because the checksum of gzip would stop nearly every other input.
func FuzzNothingButFilesIsUnpackedAndOnlyIntoItsFolder(f *testing.F) {
	var seed bytes.Buffer
	blobsDir := testkit.Tree{"a/b": "1"}.Write(f)
	testkit.Check(f, backup.Write(&seed, map[string]string{"blobs": blobsDir}, time.Time{}))
	uncompressed := testkit.Must(gzip.NewReader(&seed))
	f.Add(testkit.Must(io.ReadAll(uncompressed)))

	f.Fuzz(func(t *testing.T, archive []byte) {
		// Most inputs are refused part of the way. Only what they leave on disk matters.
		dir := t.TempDir()
		_, _ = backup.Read(mustGzip(t, archive), filepath.Join(dir, "data"))

		err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			isAllowedPath := name == "." || name == "data" || strings.HasPrefix(name, "data/")
			isFileOrFolder := entry.Type().IsRegular() || entry.IsDir()
			if !isAllowedPath || !isFileOrFolder {
				t.Errorf("it made %s, a %v", name, entry.Type())
			}
			return nil
		})
		testkit.Check(t, err)
	})
}
