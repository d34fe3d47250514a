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

// AgentOf waits until a task has an agent, and returns the agent's process ID.
// tasksDir is the runner's folder of tasks. The name of only one task there may start with prefix.
func AgentOf(t testing.TB, tasksDir, prefix string) int {
	t.Helper()
	pattern := filepath.Join(tasksDir, prefix+"*", "lock")

	var pid int
	testkit.Eventually(t, "the task has an agent", func() bool {
		for _, lockFile := range testkit.Must(filepath.Glob(pattern)) {
			// The lock file holds the process ID. Until that is written, pid stays 0.
			text, _ := os.ReadFile(lockFile)
			pid, _ = strconv.Atoi(string(text))
		}
		return pid > 0
	})
	return pid
}

// ChildrenOf returns the IDs of a process's children. It works only on Linux.
func ChildrenOf(parent int) []int {
	var children []int
	for _, dir := range testkit.Must(filepath.Glob("/proc/[0-9]*")) {
		pid := testkit.Must(strconv.Atoi(filepath.Base(dir)))
		status, found := readProcess(pid)
		if found && status.parent == parent {
			children = append(children, pid)
		}
	}
	return children
}

// Alive reports whether a process exists and has not exited. It works only on Linux.
func Alive(pid int) bool {
	status, found := readProcess(pid)
	return found && !status.isZombie
}

type processStatus struct {
	isZombie bool
	parent   int
}

// readProcess reads /proc/PID/stat, whose format is "PID (NAME) STATE PARENT ...". NAME may have spaces and brackets.
func readProcess(pid int) (status processStatus, found bool) {
	line, err := os.ReadFile(filepath.Join("/proc", strconv.Itoa(pid), "stat"))
	if err != nil {
		return processStatus{}, false
	}

	afterName := line[bytes.LastIndexByte(line, ')')+1:]
	fields := strings.Fields(string(afterName))
	if len(fields) < 2 {
		return processStatus{}, false
	}
	return processStatus{isZombie: fields[0] == "Z", parent: testkit.Must(strconv.Atoi(fields[1]))}, true
}
