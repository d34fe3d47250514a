package disk_test

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAFileKeepsItsOldContentUntilTheNewIsComplete(t *testing.T) {
	dir := testkit.Tree{"file": "old"}.Write(t)
	path := filepath.Join(dir, "file")

	testkit.Check(t, disk.Write(path, func(w io.Writer) error {
		_, err := io.WriteString(w, "new")
		testkit.Equal(t, "the content during the write", string(testkit.Must(os.ReadFile(path))), "old")
		return err
	}))
	testkit.Tree{"file": "new"}.Expect(t, dir)
}

func TestAFailedWriteLeavesTheOldFileAndNothingElse(t *testing.T) {
	tree := testkit.Tree{"file": "old"}
	dir := tree.Write(t)

	err := disk.Write(filepath.Join(dir, "file"), func(w io.Writer) error {
		testkit.Must(io.WriteString(w, "half"))
		return testkit.ErrInjected
	})
	if !errors.Is(err, testkit.ErrInjected) {
		t.Errorf("got %v, want the error of the function that fills the file", err)
	}
	tree.Expect(t, dir)
}

func TestJSONIsWrittenPrivatelyAndReadsBack(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new folder", "file.json")
	var got map[string]int
	if err := disk.ReadJSON(path, &got); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("before the write: got %v, want fs.ErrNotExist", err)
	}

	testkit.Check(t, disk.WriteJSON(path, map[string]int{"format": 1}))
	testkit.Check(t, disk.ReadJSON(path, &got))

	testkit.Equal(t, "the value", got, map[string]int{"format": 1})
	testkit.Equal(t, "the file's mode", testkit.Must(os.Stat(path)).Mode().Perm(), 0o600)
	testkit.Equal(t, "the folder's mode", testkit.Must(os.Stat(filepath.Dir(path))).Mode().Perm(), 0o700)
}

func TestATreeWithReadOnlyFoldersIsRemoved(t *testing.T) {
	dir := testkit.Tree{"image/bin/tool": "code", "kept": "data"}.Write(t)
	testkit.Check(t, os.Chmod(filepath.Join(dir, "image", "bin"), 0o500))

	testkit.Check(t, disk.RemoveAll(filepath.Join(dir, "image")))
	testkit.Tree{"kept": "data"}.Expect(t, dir)
}

func TestLinkingATreeSkipsWhatIsUnfinished(t *testing.T) {
	from := testkit.Tree{
		"a/b":                        "linked",
		"empty/":                     "",
		disk.TempPrefix + "file":     "unfinished",
		disk.TempPrefix + "folder/c": "unfinished",
	}.Write(t)
	to := filepath.Join(t.TempDir(), "copy")

	testkit.Check(t, disk.LinkAll(from, to))

	testkit.Tree{"a/b": "linked", "empty/": ""}.Expect(t, to)
	original := testkit.Must(os.Stat(filepath.Join(from, "a", "b")))
	link := testkit.Must(os.Stat(filepath.Join(to, "a", "b")))
	if !os.SameFile(original, link) {
		t.Error("the file was copied, and not linked")
	}
}

func TestAFileThatCannotBeLinkedIsCopiedAndAMissingOneIsSkipped(t *testing.T) {
	from := testkit.Tree{"file": "new"}.Write(t)
	to := testkit.Tree{"file": "in the way of a link"}.Write(t)

	for _, name := range []string{"file", "missing"} {
		testkit.Check(t, disk.LinkAll(filepath.Join(from, name), filepath.Join(to, name)))
	}
	testkit.Tree{"file": "new"}.Expect(t, to)
}

func TestAPathThatDoesNotExistIsMeasuredByTheFolderAboveIt(t *testing.T) {
	dir := testkit.Tree{"file": ""}.Write(t)

	space := disk.SpaceOf(filepath.Join(dir, "not", "yet"))
	if space.Free <= 0 || space.Free > space.Total {
		t.Errorf("got %+v, want some free space and no more than the total", space)
	}
	testkit.Equal(t, "the space under a file", disk.SpaceOf(filepath.Join(dir, "file", "impossible")), disk.Space{})
}
