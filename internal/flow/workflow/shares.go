package workflow

import (
	"github.com/execplan/execplan/internal/base/ratelimit"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

// shares keep one workflow, or one user, from having all of the sandbox or of the memory.
type shares struct{ ofWorkflow, ofOwner, large ratelimit.Semaphores }

const (
	workersOfWorkflow, workersOfOwner = script.Workers / 2, script.Workers - 1
	// largeOfOwner is how many of a user's steps may each hold more than smallBytes of files and replies.
	largeOfOwner = 3
	smallBytes   = 1 << 20
)

// sandboxed calls use once the workflow, and its owner, have a worker to spare.
func (t task) sandboxed(use func() error) error {
	release, err := t.shares.ofWorkflow.Take(t.ctx, t.record.Ident, workersOfWorkflow)
	if err != nil {
		return err
	}
	defer release()
	if release, err = t.shares.ofOwner.Take(t.ctx, t.record.Owner.Identity().User(), workersOfOwner); err != nil {
		return err
	}
	defer release()
	return use()
}

// makeRoom waits until the step may hold much in memory, which it then may until this try ends.
func (t task) makeRoom() (err error) {
	if t.current.leaveRoom == nil {
		t.current.leaveRoom, err = t.shares.large.Take(t.ctx, t.record.Owner.Identity().User(), largeOfOwner)
	}
	return err
}
