package containertest

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// AgentOf returns the process id of the agent of the one task in a runner's folder whose name starts with prefix.
func AgentOf(t testing.TB, tasks, prefix string) (pid int) {
	t.Helper()
	testkit.Eventually(t, "the task has an agent", func() bool {
		for _, lock := range testkit.Must(filepath.Glob(filepath.Join(tasks, prefix+"*", "lock"))) {
			text, _ := os.ReadFile(lock)
			pid, _ = strconv.Atoi(string(text))
		}
		return pid > 0
	})
	return pid
}

// ChildrenOf returns the children of a process on Linux.
func ChildrenOf(parent int) (children []int) {
	for _, path := range testkit.Must(filepath.Glob("/proc/[0-9]*/stat")) {
		pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
		if fields := stat(pid); len(fields) > 1 && fields[1] == strconv.Itoa(parent) {
			children = append(children, pid)
		}
	}
	return children
}

// Alive reports whether a process on Linux exists, and has not exited.
func Alive(pid int) bool {
	fields := stat(pid)
	return len(fields) > 0 && fields[0] != "Z"
}

// stat returns the fields that follow a process's name.
func stat(pid int) []string {
	line, _ := os.ReadFile(filepath.Join("/proc", strconv.Itoa(pid), "stat"))
	return strings.Fields(string(line[bytes.LastIndexByte(line, ')')+1:]))
}
