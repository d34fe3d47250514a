package rucio

import (
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

func TestAPathBecomesALogicalNameAndComesBack(t *testing.T) {
	logicalByPath := map[string]string{
		"a/b_1.txt": "run/a/b_1.txt",
		"a b.txt":   "run/a--20b.txt",
		"a-b":       "run/a-b",
		"a-":        "run/a--2D",
		"a--20b":    "run/a--2D-20b",
		"é":         "run/--C3--A9",
	}
	for path, logical := range logicalByPath {
		testkit.Equal(t, "the logical name of "+path, logicalName("run", path), logical)
		testkit.Equal(t, "the path of "+logical, localPath("run", logical), path)
	}
}

func TestANameThatSomeoneElseChoseIsNotUnescaped(t *testing.T) {
	testkit.Equal(t, "outside the dataset", localPath("run", "/other/a--20b"), "other/a--20b")
	testkit.Equal(t, "with a needless escape", localPath("run", "run/--41"), "--41")
}
