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

	"github.com/execplan/execplan/internal/base/retry"
)

// exitPollInterval is how often an agent that must exit is signalled and checked.
const exitPollInterval = 5 * time.Millisecond

// errLocked means that a live agent holds the task's lock.
var errLocked = errors.New("an agent holds the task's lock")

// tryLock takes the task's lock, or returns errLocked. The lock is what shows that an agent lives.
// A process id would not do, because another process can get the same id, especially after a reboot.
func tryLock(dir string) (*os.File, error) {
	lock, err := os.OpenFile(filepath.Join(dir, lockFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}

	err = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if err == nil {
		return lock, nil
	}
	_ = lock.Close()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, errLocked
	}
	return nil, fmt.Errorf("lock %s: %w", lock.Name(), err)
}

// isAgentAlive reports whether an agent holds the task's lock.
func isAgentAlive(dir string) (bool, error) {
	lock, err := tryLock(dir)
	if errors.Is(err, errLocked) {
		return true, nil
	}
	if err != nil {
		return false, err
	}

	// Closing is not enough to unlock. A child of this process that is between fork and exec has a copy of the descriptor.
	unlockErr := syscall.Flock(int(lock.Fd()), syscall.LOCK_UN)
	closeErr := lock.Close()
	return false, errors.Join(unlockErr, closeErr)
}

// stopAgent makes the task's agent exit, and waits until it has.
// The agent gets SIGTERM during the grace period, so that it can finish any call to the engine.
// A call that is cut short could leave a container behind. After the grace period, the agent gets SIGKILL.
func stopAgent(ctx context.Context, dir string, grace time.Duration) error {
	killAt := time.Now().Add(grace)
	for {
		isAlive, err := isAgentAlive(dir)
		if errors.Is(err, fs.ErrNotExist) {
			return nil // The task has no folder.
		}
		if err != nil {
			return err
		}
		if !isAlive {
			return nil
		}

		if time.Now().Before(killAt) {
			signalAgent(dir, syscall.SIGTERM)
		} else {
			signalAgent(dir, syscall.SIGKILL)
		}
		if err := retry.Sleep(ctx, exitPollInterval); err != nil {
			return fmt.Errorf("the agent does not exit: %w", err)
		}
	}
}

// signalAgent sends a signal to the process whose id is in the lock file. It does nothing if the agent has not written
// its id yet. It reports no error, because the lock shows whether the agent has gone.
func signalAgent(dir string, signal syscall.Signal) {
	content, err := os.ReadFile(filepath.Join(dir, lockFile))
	if err != nil {
		return
	}
	pid, err := strconv.Atoi(strings.TrimSpace(string(content)))
	if err != nil {
		return
	}
	// The id 1 would name the machine's first process, and 0 or less would name a whole group of processes.
	if pid > 1 {
		_ = syscall.Kill(pid, signal)
	}
}
