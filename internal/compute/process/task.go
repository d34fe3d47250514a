package process

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/agentmsg"
)

// A task's folder holds these, beside the agent's own files.
const (
	taskFile     = "task.json"
	lockFile     = "lock" // locked for as long as the agent lives, and holding its process id
	logFile      = "agent.log"
	containerDir = "container"
	storageDir   = "storage"
)

const taskFormat = 1

// task is all that an agent is told when it starts.
type task struct {
	Format int                  `json:"format"`
	Badge  agentmsg.Credentials `json:"badge"`
	Setup  Setup                `json:"setup"`
}

func writeTask(dir string, t task) error {
	t.Format = taskFormat
	return disk.WriteJSON(filepath.Join(dir, taskFile), t)
}

func readTask(dir string) (t task, err error) {
	if err = disk.ReadJSON(filepath.Join(dir, taskFile), &t); err == nil && t.Format > taskFormat {
		err = fmt.Errorf("the task in %s has format %d; upgrade execplan", dir, t.Format)
	}
	return t, err
}

// tryLock takes the task's lock, or returns nil if an agent holds it. Unlike a process
// id, a lock cannot be mistaken for another process's, even after a reboot.
func tryLock(dir string) (*os.File, error) {
	lock, err := os.OpenFile(filepath.Join(dir, lockFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, lock.Close()
	} else if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

// alive reports whether an agent holds the task's lock.
func alive(dir string) (bool, error) {
	lock, err := tryLock(dir)
	if lock == nil {
		return err == nil, err
	}
	// Closing alone would leave it locked in a child that is between fork and exec.
	return false, errors.Join(syscall.Flock(int(lock.Fd()), syscall.LOCK_UN), lock.Close())
}

// end makes the task's agent exit, and waits until it has. The agent is asked first, so that
// it can finish a call to the engine that would otherwise leave a container behind.
func end(ctx context.Context, dir string, patience time.Duration) error {
	for force := time.Now().Add(patience); ; {
		if living, err := alive(dir); errors.Is(err, fs.ErrNotExist) {
			return nil
		} else if !living {
			return err
		}
		signal := syscall.SIGTERM
		if !time.Now().Before(force) {
			signal = syscall.SIGKILL
		}
		text, _ := os.ReadFile(filepath.Join(dir, lockFile)) // empty until the agent has written it
		if pid, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil && pid > 1 {
			_ = syscall.Kill(pid, signal) // the lock tells whether it worked
		}
		if err := retry.Sleep(ctx, 5*time.Millisecond); err != nil {
			return fmt.Errorf("the agent does not exit: %w", err)
		}
	}
}
