// Package process is the runner for one machine. Each task is a folder and a detached agent process,
// so a job outlives the planner that launched it.
package process

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/moby/locker"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/compute/agent"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
)

const (
	// maxAgentStarts is how many times one planner process starts a task's agent, if the agent keeps dying before its work is done.
	maxAgentStarts = 4
	// agentGracePeriod is how long the agent of a removed task may take to exit before it is killed.
	agentGracePeriod = 2 * time.Second
	// removeTimeout is how long all of Remove may take.
	removeTimeout = 2 * time.Minute
	// adoptedPollInterval is how often the runner checks an agent that an earlier planner started.
	adoptedPollInterval = time.Second
)

// Runner implements runner.Runner. Call Detect first, to choose its engine.
type Runner struct {
	// Dir holds a folder for each task.
	Dir string
	// Binary is the path of an executable whose main function calls Init.
	Binary string
	Setup  Setup
	// OnAgentExit is called with a job's ident when the job's agent has exited. It must not block.
	OnAgentExit func(job string)

	// taskMutexes has a mutex for each task.
	taskMutexes locker.Locker
	// agentStarts maps a task's runner.ID to the number of agents that this runner has started for it.
	// A task has an entry as soon as the runner watches its agent. The number is 0 if an earlier planner started the agent; see adoptAgent.
	agentStarts sync.Map
}

// AgentsPullImages implements runner.ImagePuller. Each agent pulls its own job's image, so it needs the registry's login.
func (r *Runner) AgentsPullImages() bool {
	return true
}

// acquire waits until no other goroutine works on a task, and returns the task's folder. The caller must call release.
func (r *Runner) acquire(id runner.ID) (dir string, release func()) {
	name := id.String()
	r.taskMutexes.Lock(name)
	release = func() { _ = r.taskMutexes.Unlock(name) }
	return filepath.Join(r.Dir, name), release
}

// Launch implements runner.Runner.
func (r *Runner) Launch(_ context.Context, task runner.Task) error {
	dir, release := r.acquire(task.ID)
	defer release()

	_, err := readTask(dir)
	if err == nil {
		return nil // An earlier call has launched the task.
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}

	if !r.Setup.hasEngine() {
		return &runner.RefusedError{Cause: errors.New("no container can run on this machine; the planner's /availability says why")}
	}
	if err := r.createTask(task, dir); err != nil {
		startErr := fmt.Errorf("its agent could not be started: %w", err)
		removeErr := disk.RemoveAll(dir)
		return &runner.RefusedError{Cause: errors.Join(startErr, removeErr)}
	}
	return nil
}

// createTask writes the task's folder, and starts its first agent.
func (r *Runner) createTask(task runner.Task, dir string) error {
	credentials := agentmsg.Credentials{Job: task.Job, Attempt: task.Attempt, Token: task.Token}
	if err := writeTask(dir, taskConfig{Credentials: credentials, Setup: r.Setup}); err != nil {
		return err
	}
	return r.startAgent(task.ID, dir, r.Setup)
}

// startAgent starts the task's agent, unless the task has a live agent. The runner takes the lock and the agent inherits it,
// so there is no moment at which a live agent seems to be dead.
func (r *Runner) startAgent(id runner.ID, dir string, setup Setup) error {
	lock, err := tryLock(dir)
	if errors.Is(err, errLocked) {
		return nil
	}
	if err != nil {
		return err
	}
	defer lock.Close()
	// The process id of an earlier agent must go, because another process may have that id by now.
	if err := lock.Truncate(0); err != nil {
		return err
	}

	log, err := os.OpenFile(filepath.Join(dir, logFile), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()

	cmd := r.newHelper(context.Background(), runVerb, dir)
	cmd.Stderr = log
	cmd.ExtraFiles = []*os.File{lock}
	if err := setup.startHelper(cmd); err != nil {
		return err
	}

	r.agentStarts.Store(id, r.countAgentStarts(id)+1)
	go func() {
		_ = cmd.Wait() // The agent's journal and log say more than its exit code does.
		r.OnAgentExit(id.Job)
	}()
	return nil
}

func (r *Runner) countAgentStarts(id runner.ID) int {
	count, ok := r.agentStarts.Load(id)
	if !ok {
		return 0
	}
	return count.(int)
}

// adoptAgent begins to watch a live agent, unless the runner watches it already. Such an agent was started by an earlier
// planner. The agent is not a child of this process, so the runner cannot wait for its exit, and must poll the task's lock.
func (r *Runner) adoptAgent(id runner.ID) {
	if _, isWatched := r.agentStarts.LoadOrStore(id, 0); isWatched {
		return
	}
	go func() {
		r.pollUntilAgentExits(id)
		r.OnAgentExit(id.Job)
	}()
}

func (r *Runner) pollUntilAgentExits(id runner.ID) {
	for {
		time.Sleep(adoptedPollInterval)
		dir, release := r.acquire(id)
		isAlive, _ := isAgentAlive(dir) // After an error the poll ends, and the next Observe reports the error.
		release()
		if !isAlive {
			return
		}
	}
}

// Observe implements runner.Runner.
//
// If the agent has died before its work was done, Observe starts it again. The journal tells the new agent what is left to do: to
// start the job, to deliver an outcome that the planner missed while it was down, or to remove a container that ran on without an
// agent. So a task is not Gone merely because its agent was killed or the machine restarted.
func (r *Runner) Observe(_ context.Context, id runner.ID) (job.Observation, error) {
	dir, release := r.acquire(id)
	defer release()

	task, err := readTask(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return job.Observation{State: job.Absent}, nil
	}
	if err != nil {
		return job.Observation{}, err
	}

	// The lock is checked before the journal is read. So if the agent is dead, the journal has the agent's last write.
	isAlive, err := isAgentAlive(dir)
	if err != nil {
		return job.Observation{}, fmt.Errorf("check the agent of task %s: %w", id, err)
	}
	progress, err := agent.ReadProgress(dir)
	if err != nil {
		return gone("its agent's journal is damaged: " + err.Error()), nil
	}

	if isAlive {
		r.adoptAgent(id)
		return withLiveAgent(progress), nil
	}
	if progress.Done && !progress.Vacated {
		// The agent could not remove the container, which may still take up the machine.
		return job.Observation{State: job.Busy}, nil
	}
	if progress.Done || r.countAgentStarts(id) >= maxAgentStarts {
		return gone(lastLogLine(dir)), nil
	}

	if err := r.startAgent(id, dir, task.Setup); err != nil {
		return gone("its agent could not be started again: " + err.Error()), nil
	}
	return withLiveAgent(progress), nil
}

func gone(detail string) job.Observation {
	return job.Observation{State: job.Gone, Detail: detail}
}

// withLiveAgent returns the observation of a task whose agent is at work.
func withLiveAgent(progress agent.Progress) job.Observation {
	if progress.Vacated {
		return job.Observation{State: job.Vacated}
	}
	return job.Observation{State: job.Busy}
}

// Remove implements runner.Runner.
func (r *Runner) Remove(ctx context.Context, id runner.ID) error {
	dir, release := r.acquire(id)
	defer release()
	ctx, cancel := context.WithTimeout(ctx, removeTimeout)
	defer cancel()

	grace := agentGracePeriod
	if hasVacated(dir) {
		grace = 0 // The agent has no container that it could leave behind.
	}
	if err := stopAgent(ctx, dir, grace); err != nil {
		return err
	}

	task, err := readTask(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return disk.RemoveAll(dir) // The task never had an agent.
	}
	if err != nil {
		return fmt.Errorf("remove the container of task %s: %w", id, err)
	}

	// The journal is read again, because the agent may have removed the container before it exited.
	if !hasVacated(dir) {
		if _, err := task.Setup.runHelper(r.newHelper(ctx, cleanVerb, dir)); err != nil {
			return fmt.Errorf("remove the container of task %s: %w", id, err)
		}
	}
	r.agentStarts.Delete(id)
	return disk.RemoveAll(dir)
}

// hasVacated reports whether the agent's journal proves that the task's container and storage are removed.
func hasVacated(dir string) bool {
	progress, err := agent.ReadProgress(dir)
	return err == nil && progress.Vacated
}

// List implements runner.Runner.
func (r *Runner) List(context.Context) ([]runner.ID, error) {
	entries, err := os.ReadDir(r.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("list the tasks: %w", err)
	}

	var ids []runner.ID
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), disk.TempPrefix) {
			continue // Detect makes such folders to try the built-in runtime in. They are not tasks.
		}
		if id, ok := runner.ParseID(entry.Name()); ok {
			ids = append(ids, id)
		}
	}
	return ids, nil
}
