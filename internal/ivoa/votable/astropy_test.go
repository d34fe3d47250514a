package votable_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

const suite = "VOTables against astropy"

// theirTable is a list of columns.
type theirTable [][]any

func astropy(t *testing.T, paths []string) (all map[string][]theirTable) {
	python := exec.Command(testkit.Python(t, suite), append([]string{"testdata/cells.py"}, paths...)...)
	python.Stderr = os.Stderr
	testkit.Check(t, json.Unmarshal(testkit.Must(python.Output()), &all))
	return all
}

// words returns a cell of either reader in one form. An array of nothing but nulls is a null.
func words(cell any) string {
	elements, isArray := cell.([]any)
	if text, isText := cell.(string); isText {
		return text
	} else if !isArray {
		elements = []any{cell}
	}
	var all []string
	for _, element := range elements {
		word := strings.Replace(strings.ToLower(fmt.Sprint(element)), "<nil>", "null", 1)
		if f, err := strconv.ParseFloat(word, 64); err == nil && strings.ContainsAny(word, ".en") {
			word = strconv.FormatFloat(f, 'f', -1, 64)
		}
		all = append(all, word)
	}
	if !slices.ContainsFunc(all, func(word string) bool { return word != "null" }) {
		return ""
	}
	return strings.Join(all, " ")
}

func compare(t *testing.T, name string, ours votable.Table, theirs theirTable) (cells int) {
	t.Helper()
	if len(ours.Fields) != len(theirs) || len(theirs) > 0 && len(ours.Rows) != len(theirs[0]) {
		t.Errorf("%s: got %d rows of %d, and astropy %.200s", name, len(ours.Rows), len(ours.Fields), fmt.Sprint(theirs))
		return 0
	}
	for column, f := range ours.Fields {
		for i, row := range ours.Rows {
			if cells++; words(row[column]) != words(theirs[column][i]) {
				t.Errorf("%s, row %d, %s (%s %s): got %.80q, and astropy %.80q", name, i+1, f.Name, f.Datatype, f.Arraysize, words(row[column]), words(theirs[column][i]))
				break
			}
		}
	}
	return cells
}

// realFiles are the replies of archives that astroquery and pyvo keep.
func realFiles(t *testing.T) (paths []string) {
	testkit.Python(t, suite)
	for _, dir := range append(testkit.Must(filepath.Glob(testkit.Checkout(".tools/venv/lib/*/site-packages/pyvo"))), emulatortest.NeedTool(t, suite, "apt-get", "astroquery")) {
		testkit.Check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() && strings.Contains(path, "/data/") {
				if data := testkit.Must(os.ReadFile(path)); bytes.Contains(data[:min(len(data), 2000)], []byte("<VOTABLE")) {
					paths = append(paths, path)
				}
			}
			return err
		}))
	}
	return paths
}

func TestRealFilesReadAsInAstropyAndWhatWeWriteDoesToo(t *testing.T) {
	files, tables, cells := 0, 0, 0
	written, dir := map[string]votable.Table{}, t.TempDir()
	for path, theirs := range astropy(t, realFiles(t)) {
		data := testkit.Must(os.ReadFile(path))
		files += min(len(theirs), 1)
		for i := range min(len(theirs), 5) {
			ours, err := votable.Read(data, strconv.Itoa(i+1))
			if errors.As(err, new(*votable.ServiceError)) {
				continue
			} else if err != nil {
				t.Errorf("%s: %v", path, err)
				continue
			}
			tables, cells = tables+1, cells+compare(t, path, ours, theirs[i])
			ours.Rows = ours.Rows[:min(len(ours.Rows), 20)]
			written[fmt.Sprint(filepath.Base(path), tables)] = ours
		}
	}
	if t.Logf("%d cells in %d tables of %d files", cells, tables, files); files < 50 {
		t.Errorf("only %d files were compared", files)
	}

	written["every type"] = testkit.Must(votable.Read([]byte(everyType), ""))
	paths := map[string]votable.Table{}
	for name, table := range written {
		for _, form := range votable.Forms {
			path := filepath.Join(dir, name+"."+form)
			testkit.Check(t, os.WriteFile(path, testkit.Must(votable.Write(table, form)), 0o600))
			paths[path] = table
		}
	}
	for path, theirs := range astropy(t, slices.Collect(maps.Keys(paths))) {
		if len(theirs) != 1 {
			t.Errorf("astropy refuses %s", path)
		} else {
			compare(t, path, paths[path], theirs[0])
		}
	}
}
