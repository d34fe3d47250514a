package process

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/execution/agentmsg"
)

// A task's folder holds these entries, and also the agent's own files. The names must not change,
// because a task can outlive an upgrade of the planner.
const (
	// taskFile holds the taskConfig.
	taskFile = "task.json"
	// lockFile is locked for as long as the agent lives, and holds the agent's process id.
	lockFile = "lock"
	// logFile gets the agent's standard error.
	logFile = "agent.log"
	// containerDir holds the files of a container on the built-in runtime.
	containerDir = "container"
	// storageDir holds a folder for each of the job's storage resources.
	storageDir = "storage"
)

// taskFormat is the format of taskFile that this release writes, and the newest that it can read.
const taskFormat = 1

// taskConfig is all that an agent knows when it starts. The agent gets the rest from the planner.
type taskConfig struct {
	Format      int                  `json:"format"`
	Credentials agentmsg.Credentials `json:"badge"`
	Setup       Setup                `json:"setup"`
}

func writeTask(dir string, task taskConfig) error {
	task.Format = taskFormat
	return disk.WriteJSON(filepath.Join(dir, taskFile), task)
}

// readTask returns an error that wraps fs.ErrNotExist if there is no task in dir.
func readTask(dir string) (taskConfig, error) {
	var task taskConfig
	if err := disk.ReadJSON(filepath.Join(dir, taskFile), &task); err != nil {
		return taskConfig{}, fmt.Errorf("read the task in %s: %w", dir, err)
	}
	if task.Format > taskFormat {
		return taskConfig{}, fmt.Errorf("the task in %s has format %d; upgrade execplan", dir, task.Format)
	}
	return task, nil
}

// lastLogLine returns the last line of the agent's log, which usually says why the agent exited.
// It returns an empty string if there is no log.
func lastLogLine(dir string) string {
	log, _ := os.ReadFile(filepath.Join(dir, logFile))
	log = bytes.TrimSpace(log)
	lineStart := bytes.LastIndexByte(log, '\n') + 1
	return string(log[lineStart:])
}
