package testkit

import (
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Tree maps the names of files to their content. A name that ends in a slash is an empty folder.
type Tree map[string]string

// AwkwardTree returns a tree with every kind of name and file that storage tends to get wrong.
// The content of most files is only a label for what is awkward about the file's name.
func AwkwardTree() Tree {
	return Tree{
		"plain.fits":       strings.Repeat("SIMPLE  = T ", 30_000),
		"empty":            "",
		"void/":            "",
		"a/b/c/deep.txt":   "deep",
		"a/.hidden":        "dot",
		"M 31 (core).fits": "spaces",
		"100%.txt":         "percent",
		"%41%2F":           "already encoded",
		"a+b/c+d e":        "plus",
		"銀河/Ωμέγα é.dat":   "scripts",
		"q?x=1&y#z;'\"<>":  "marks",
		"two--dashes--41":  "dashes",
		"archive.gz":       "\x1f\x8b not really",
	}
}

// Write makes the tree in a new folder, which it returns.
func (tree Tree) Write(t testing.TB) string {
	dir := t.TempDir()
	for name, content := range tree {
		folder, file := filepath.Split(name)
		Check(t, os.MkdirAll(filepath.Join(dir, folder), 0o755))
		if file != "" {
			Check(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644))
		}
	}
	return dir
}

// Expect checks that a folder holds the tree, and nothing else.
func (tree Tree) Expect(t testing.TB, dir string) {
	t.Helper()
	got, err := readTree(dir)
	Check(t, err)
	if !maps.Equal(got, tree) {
		t.Errorf("%s holds %.40q, want %.40q", dir, got, tree)
	}
}

func readTree(dir string) (Tree, error) {
	tree := Tree{}
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if name == "." {
			return nil
		}

		path := filepath.Join(dir, name)
		if !entry.IsDir() {
			tree[name] = string(Must(os.ReadFile(path)))
			return nil
		}
		children := Must(os.ReadDir(path))
		if len(children) == 0 {
			tree[name+"/"] = ""
		}
		return nil
	})
	return tree, err
}

// Files returns the tree without its empty folders.
func (tree Tree) Files() Tree {
	files := maps.Clone(tree)
	maps.DeleteFunc(files, func(name, _ string) bool { return strings.HasSuffix(name, "/") })
	return files
}

// Listing returns what the step "tree" of the probe prints for this tree: the name, size and CRC-32 of each file.
func (tree Tree) Listing() string {
	var listing strings.Builder
	for _, name := range slices.SortedFunc(maps.Keys(tree.Files()), compareBySegment) {
		content := tree[name]
		fmt.Fprintln(&listing, name, len(content), crc32.ChecksumIEEE([]byte(content)))
	}
	return listing.String()
}

// compareBySegment orders paths as a walk of their folders does.
func compareBySegment(a, b string) int {
	return slices.Compare(strings.Split(a, "/"), strings.Split(b, "/"))
}
