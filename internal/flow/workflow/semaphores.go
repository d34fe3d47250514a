package workflow

import (
	"github.com/execplan/execplan/internal/base/ratelimit"
	"github.com/execplan/execplan/internal/flow/workflow/script"
)

const (
	// One workflow may use half of the sandbox's workers. Together, one user's workflows must leave a worker for other users.
	// A worker is a process that runs one script, expression or conversion of a table at a time.
	maxWorkersPerWorkflow = script.MaxWorkers / 2
	maxWorkersPerOwner    = script.MaxWorkers - 1

	// largeDataBytes is how much of a file or a reply a step may hold in memory before it must call reserveMemory.
	largeDataBytes = 1 << 20
	// maxLargeStepsPerOwner is how many of one user's steps may hold more than largeDataBytes at the same time.
	maxLargeStepsPerOwner = 3
)

// semaphores keep one workflow, or one user, from taking all of the sandbox or all of the memory.
type semaphores struct {
	workersByWorkflow ratelimit.Semaphores
	workersByOwner    ratelimit.Semaphores
	largeStepsByOwner ratelimit.Semaphores
}

// withSandbox waits until both the workflow and its owner may take another of the sandbox's workers, and then calls use.
func (a attempt) withSandbox(use func(*script.Sandbox) error) error {
	service := a.run.service
	releaseForWorkflow, err := service.semaphores.workersByWorkflow.Acquire(a.ctx, a.run.record.Ident, maxWorkersPerWorkflow)
	if err != nil {
		return err
	}
	defer releaseForWorkflow()

	releaseForOwner, err := service.semaphores.workersByOwner.Acquire(a.ctx, a.run.ownerKey(), maxWorkersPerOwner)
	if err != nil {
		return err
	}
	defer releaseForOwner()

	return use(service.sandbox)
}

// reserveMemory waits until the step may hold more than largeDataBytes in memory. The reservation lasts until the attempt ends.
func (a attempt) reserveMemory() error {
	if a.step.releaseMemory != nil {
		return nil
	}

	release, err := a.run.service.semaphores.largeStepsByOwner.Acquire(a.ctx, a.run.ownerKey(), maxLargeStepsPerOwner)
	if err != nil {
		return err
	}
	a.step.releaseMemory = release
	return nil
}

// releaseReservedMemory ends the reservation that reserveMemory has made, if there is such a reservation.
func (s *step) releaseReservedMemory() {
	if s.releaseMemory != nil {
		s.releaseMemory()
		s.releaseMemory = nil
	}
}

// ownerKey identifies the workflow's owner in the semaphores.
func (r *run) ownerKey() string {
	return r.record.Owner.Identity().User()
}
