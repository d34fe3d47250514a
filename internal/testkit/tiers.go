package testkit

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
)

// Slow leaves a test out of "make test-quick". It is for a test that starts other processes, or takes more than about a second.
func Slow(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("this test is slow")
	}
}

// Outside leaves a test out of "make test-quick" and "make test". It is for a test that needs more than Go and a C compiler.
//
// "make test" names a file in EXECPLAN_TEST_LEAVE_OUT. The test's name is added to that file, and "make test-all" then runs
// the tests that the file lists. So every test is run by one of the two targets.
func Outside(t testing.TB) {
	t.Helper()
	Slow(t)
	list := os.Getenv("EXECPLAN_TEST_LEAVE_OUT")
	if list == "" {
		return
	}
	topLevelName, _, _ := strings.Cut(t.Name(), "/")
	appendLine(t, list, topLevelName)
	t.Skip("this test needs outside tools")
}

// Missing skips a test that needs something that this machine lacks. Where CI=true, it fails the test instead.
// suite names the group of tests, and what names the missing thing, as in "SKIPPED the Docker suite: needs dockerd".
// That line is also added to the file that EXECPLAN_TEST_SKIPS names, which the Makefile prints at the end.
func Missing(t testing.TB, suite, what string) {
	t.Helper()
	line := fmt.Sprintf("SKIPPED %s: needs %s", suite, what)
	if os.Getenv("CI") == "true" {
		t.Fatal(line)
	}
	if list := os.Getenv("EXECPLAN_TEST_SKIPS"); list != "" {
		appendLine(t, list, line)
	}
	t.Skip(line)
}

// NeedPrograms marks a test as Outside, and calls Missing unless the programs are installed.
func NeedPrograms(t testing.TB, suite string, programs ...string) {
	t.Helper()
	Outside(t)
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			Missing(t, suite, program)
		}
	}
}

// NeedTool marks a test as Outside, and returns the path of something that the Makefile installs under .tools.
// If the path does not exist, it calls Missing. installer names the program that the Makefile needs for the installation.
func NeedTool(t testing.TB, suite, installer, path string) string {
	t.Helper()
	Outside(t)
	path = RepoPath(".tools", path)
	if _, err := os.Stat(path); err != nil {
		Missing(t, suite, installer+`, and the packages that "make test-all" installs`)
	}
	return path
}

// Python marks a test as Outside, and returns the interpreter that has the test tools.
func Python(t testing.TB, suite string) string {
	t.Helper()
	NeedTool(t, suite, "python3 with venv", "venv/installed")
	return RepoPath(".tools", "venv", "bin", "python")
}

// NeedRoot calls Missing unless the test runs as root on Linux.
func NeedRoot(t testing.TB, suite string) {
	t.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		Missing(t, suite, "root on Linux")
	}
}

func appendLine(t testing.TB, path, line string) {
	file := Must(os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644))
	fmt.Fprintln(file, line)
	Check(t, file.Close())
}
