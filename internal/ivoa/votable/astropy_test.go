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
)

const suite = "VOTables against astropy"

// astropyTable is a list of columns.
type astropyTable [][]any

// readWithAstropy returns the tables of each file. A file that astropy refuses has none.
func readWithAstropy(t *testing.T, paths []string) map[string][]astropyTable {
	python := exec.Command(testkit.Python(t, suite), append([]string{"testdata/cells.py"}, paths...)...)
	python.Stderr = os.Stderr

	var tables map[string][]astropyTable
	testkit.Check(t, json.Unmarshal(testkit.Must(python.Output()), &tables))
	return tables
}

// cellText returns a cell of either reader in one common form. An array of nothing but nulls is a null.
func cellText(cell any) string {
	if text, isText := cell.(string); isText {
		return text
	}
	elements, isArray := cell.([]any)
	if !isArray {
		elements = []any{cell}
	}

	var words []string
	for _, element := range elements {
		word := strings.Replace(strings.ToLower(fmt.Sprint(element)), "<nil>", "null", 1)
		// Only floating-point numbers are written again, because a large integer would lose digits.
		if number, err := strconv.ParseFloat(word, 64); err == nil && strings.ContainsAny(word, ".en") {
			word = strconv.FormatFloat(number, 'f', -1, 64)
		}
		words = append(words, word)
	}
	if !slices.ContainsFunc(words, func(word string) bool { return word != "null" }) {
		return ""
	}
	return strings.Join(words, " ")
}

// compareTables reports the first difference in each column. It returns the number of cells that it compared.
func compareTables(t *testing.T, name string, ours votable.Table, theirs astropyTable) int {
	t.Helper()
	sameRowCount := len(theirs) == 0 || len(ours.Rows) == len(theirs[0])
	if len(ours.Fields) != len(theirs) || !sameRowCount {
		t.Errorf("%s: got %d rows of %d, and astropy %.200s", name, len(ours.Rows), len(ours.Fields), fmt.Sprint(theirs))
		return 0
	}

	cells := 0
	for column, field := range ours.Fields {
		for i, row := range ours.Rows {
			cells++
			got := cellText(row[column])
			want := cellText(theirs[column][i])
			if got != want {
				t.Errorf("%s, row %d, %s (%s %s): got %.80q, and astropy %.80q",
					name, i+1, field.Name, field.Datatype, field.Arraysize, got, want)
				break
			}
		}
	}
	return cells
}

// realFiles returns the paths of the replies of real archives that pyvo and astroquery keep for their own tests.
func realFiles(t *testing.T) []string {
	testkit.Python(t, suite)
	dirs := testkit.Must(filepath.Glob(testkit.RepoPath(".tools/venv/lib/*/site-packages/pyvo")))
	dirs = append(dirs, testkit.NeedTool(t, suite, "apt-get", "astroquery"))

	var paths []string
	for _, dir := range dirs {
		testkit.Check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			if entry.Type().IsRegular() && strings.Contains(path, "/data/") && isVOTable(path) {
				paths = append(paths, path)
			}
			return nil
		}))
	}
	return paths
}

func isVOTable(path string) bool {
	data := testkit.Must(os.ReadFile(path))
	return bytes.Contains(data[:min(len(data), 2000)], []byte("<VOTABLE"))
}

func TestRealFilesReadAsInAstropyAndWhatWeWriteDoesToo(t *testing.T) {
	samples := compareRealFiles(t)
	samples["every type"] = testkit.Must(votable.Read([]byte(everyType), ""))

	dir := t.TempDir()
	written := map[string]votable.Table{}
	for name, table := range samples {
		for _, form := range votable.Forms {
			path := filepath.Join(dir, name+"."+form)
			testkit.Check(t, os.WriteFile(path, testkit.Must(votable.Write(table, form)), 0o600))
			written[path] = table
		}
	}

	for path, theirs := range readWithAstropy(t, slices.Collect(maps.Keys(written))) {
		if len(theirs) != 1 {
			t.Errorf("astropy refuses %s", path)
			continue
		}
		compareTables(t, path, written[path], theirs[0])
	}
}

// compareRealFiles checks that both readers agree on the real files. It returns the first rows of each table, by a unique name.
func compareRealFiles(t *testing.T) map[string]votable.Table {
	const (
		maxTablesPerFile = 5
		maxSampleRows    = 20
		minFiles         = 50
	)
	samples := map[string]votable.Table{}
	var files, cells int

	for path, theirs := range readWithAstropy(t, realFiles(t)) {
		if len(theirs) > 0 {
			files++
		}
		data := testkit.Must(os.ReadFile(path))
		for i := range min(len(theirs), maxTablesPerFile) {
			ours, err := votable.Read(data, strconv.Itoa(i+1))
			if errors.Is(err, votable.ErrService) {
				continue
			}
			if err != nil {
				t.Errorf("%s: %v", path, err)
				continue
			}
			cells += compareTables(t, path, ours, theirs[i])

			ours.Rows = ours.Rows[:min(len(ours.Rows), maxSampleRows)]
			samples[fmt.Sprintf("%s-%d", filepath.Base(path), len(samples))] = ours
		}
	}

	t.Logf("%d cells in %d tables of %d files", cells, len(samples), files)
	if files < minFiles {
		t.Errorf("only %d files were compared", files)
	}
	return samples
}
