// Package process is the runner of one machine. A task is a folder and a detached
// agent process, so jobs outlive the planner that launched them.
package process

import (
	"bytes"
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

// Runner implements runner.Runner, once Detect has found it an engine.
type Runner struct {
	// Dir holds a folder for each task.
	Dir string
	// Binary is an executable whose main calls Init.
	Binary string
	Setup  Setup
	// Hint is called with the job of an agent that has exited. It must not block.
	Hint func(job string)

	turns locker.Locker
	// spawned maps the ID of each task whose agent is watched to how many agents this runner started for it.
	spawned sync.Map
}

const (
	// maxSpawns bounds how often one planner starts an agent that keeps dying with work undone.
	maxSpawns = 4
	// endPatience is how long an agent that is removed may take to exit by itself.
	endPatience    = 2 * time.Second
	removePatience = 2 * time.Minute
)

// turn gives the caller the task's folder to itself, until it calls done.
func (r *Runner) turn(id runner.ID) (dir string, done func()) {
	r.turns.Lock(id.String())
	return filepath.Join(r.Dir, id.String()), func() { _ = r.turns.Unlock(id.String()) }
}

// Launch implements runner.Runner.
func (r *Runner) Launch(_ context.Context, t runner.Task) error {
	dir, done := r.turn(t.ID)
	defer done()
	if _, err := readTask(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if r.Setup.Docker == nil && r.Setup.Builtin == nil {
		return &runner.RefusedError{Cause: errors.New("no container can run on this machine; the planner's /availability says why")}
	}
	err := writeTask(dir, task{Badge: agentmsg.Credentials{Job: t.Job, Attempt: t.Attempt, Token: t.Token}, Setup: r.Setup})
	if err == nil {
		err = r.spawn(t.ID, dir, r.Setup)
	}
	if err != nil {
		return &runner.RefusedError{Cause: errors.Join(fmt.Errorf("its agent could not be started: %w", err), disk.RemoveAll(dir))}
	}
	return nil
}

// spawn starts the task's agent. The lock is taken here and inherited, so there is
// no moment at which a live agent looks dead.
func (r *Runner) spawn(id runner.ID, dir string, setup Setup) error {
	lock, err := tryLock(dir)
	if lock == nil {
		return err
	}
	defer lock.Close()
	if err := lock.Truncate(0); err != nil {
		return err
	}
	log, err := os.OpenFile(filepath.Join(dir, logFile), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()

	cmd := r.helper(context.Background(), runVerb, dir)
	cmd.Stderr, cmd.ExtraFiles = log, []*os.File{lock}
	if err := setup.start(cmd); err != nil {
		return err
	}
	r.spawned.Store(id, r.spawns(id)+1)
	go func() {
		_ = cmd.Wait() // its journal and its log tell more than its exit code
		r.Hint(id.Job)
	}()
	return nil
}

func (r *Runner) spawns(id runner.ID) int {
	stored, _ := r.spawned.Load(id)
	n, _ := stored.(int)
	return n
}

// adopt watches an agent that an earlier planner started, and that we therefore cannot wait for.
func (r *Runner) adopt(id runner.ID) {
	if _, watched := r.spawned.LoadOrStore(id, 0); watched {
		return
	}
	go func() {
		for living := true; living; {
			time.Sleep(time.Second)
			dir, done := r.turn(id)
			living, _ = alive(dir)
			done()
		}
		r.Hint(id.Job)
	}()
}

// Observe implements runner.Runner.
//
// An agent that has died with work undone is started again here, and its journal tells it
// what is left: to start the job, to deliver an outcome that the planner was not up to
// hear, or to remove a container that it can no longer vouch for. So a task is not Gone
// just because an agent was killed or the machine restarted.
func (r *Runner) Observe(_ context.Context, id runner.ID) (job.Observation, error) {
	dir, done := r.turn(id)
	defer done()
	t, err := readTask(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return job.Observation{State: job.Absent}, nil
	} else if err != nil {
		return job.Observation{}, err
	}
	living, err := alive(dir)
	if err != nil {
		return job.Observation{}, err
	}
	progress, err := agent.ReadProgress(dir)
	switch {
	case err != nil:
		return job.Observation{State: job.Gone, Detail: "its agent's journal is damaged: " + err.Error()}, nil
	case living:
		r.adopt(id)
	case progress.Done && !progress.Vacated:
		return job.Observation{State: job.Busy}, nil // its container could not be removed
	case progress.Done, r.spawns(id) >= maxSpawns:
		return job.Observation{State: job.Gone, Detail: lastWords(dir)}, nil
	default:
		if err := r.spawn(id, dir, t.Setup); err != nil {
			return job.Observation{State: job.Gone, Detail: "its agent could not be started again: " + err.Error()}, nil
		}
	}
	if progress.Vacated {
		return job.Observation{State: job.Vacated}, nil
	}
	return job.Observation{State: job.Busy}, nil
}

// lastWords returns the last line of an agent's log.
func lastWords(dir string) string {
	log, _ := os.ReadFile(filepath.Join(dir, logFile))
	log = bytes.TrimSpace(log)
	return string(log[bytes.LastIndexByte(log, '\n')+1:])
}

// Remove implements runner.Runner.
func (r *Runner) Remove(ctx context.Context, id runner.ID) error {
	dir, done := r.turn(id)
	defer done()
	ctx, cancel := context.WithTimeout(ctx, removePatience)
	defer cancel()

	patience := endPatience
	if progress, _ := agent.ReadProgress(dir); progress.Vacated {
		patience = 0
	}
	if err := end(ctx, dir, patience); err != nil {
		return err
	}
	t, err := readTask(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return disk.RemoveAll(dir) // it never had an agent
	}
	if progress, _ := agent.ReadProgress(dir); err == nil && !progress.Vacated {
		_, err = t.Setup.run(r.helper(ctx, cleanVerb, dir))
	}
	if err != nil {
		return fmt.Errorf("remove the container of task %s: %w", id, err)
	}
	r.spawned.Delete(id)
	return disk.RemoveAll(dir)
}

// List implements runner.Runner.
func (r *Runner) List(context.Context) ([]runner.ID, error) {
	entries, err := os.ReadDir(r.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var ids []runner.ID
	for _, entry := range entries {
		if id, ok := runner.ParseID(entry.Name()); ok && !strings.HasPrefix(entry.Name(), disk.TempPrefix) {
			ids = append(ids, id)
		}
	}
	return ids, err
}
