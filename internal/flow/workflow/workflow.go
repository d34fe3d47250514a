// Package workflow runs users' workflows, so that they survive a restart of the planner. Package language reads their text.
//
// The obvious design stores where a workflow is, as a program counter and its variables. With branches that run at the
// same time, that is one large record which is rewritten at every step. A parallel loop of n iterations would then write about n*n values.
//
// Here, each step that has an effect or makes a choice stores its own outcome, once, under its position in the workflow.
// Each call of the background handler starts from the top, and uses the stored outcome of a step instead of doing the
// step again. So a restart repeats no finished step, and resuming a workflow only lets the failed steps try again.
//
// The code uses these words:
//
//   - An activity is one node in the workflow's text, such as a script or a loop.
//   - A step is one execution of an activity, or one choice that it makes. An activity in a loop has a step for each iteration.
//   - An attempt is one try at a step. A step that waits, or meets an outage, has several.
//   - A run is one call of the handler. It takes the workflow as far as it can go for now.
//   - A place is the text that says where a file is, such as a path or a URL; see attempt.locate.
//   - A tool is a description of jobs in the registry, which a workflow can invoke like a web service.
//   - A setting is a named value that the workflow's text gives to an activity; see language.Activity.Settings.
//   - A final error is one that retry.Final has marked. It fails a step at once, with no further attempt.
//   - A user's area is the top folder that the user has in a VOSpace.
//
// To follow a workflow through the code, read run.go, control.go, step.go and attempt.go, in that order.
//
// Beside the record, a workflow's partition (see package collection) has these items:
//
//	sort                            value
//	source                          the workflow's text and the values that it was given, encrypted
//	view                            what its owner is shown of its progress
//	step/<activity>.<iteration>...  a step, with its iteration in each loop around it
//
// Tables, and outcomes that are too large for an item, are blobs under workflows/<ident>.
package workflow

import (
	"context"
	"time"

	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/collection"
)

const (
	// MaxRunning is how many workflows one user may have running.
	MaxRunning = 20
	// MaxIterations limits the iterations of one loop.
	MaxIterations = 10_000
	// MaxSteps limits the steps of one workflow.
	MaxSteps = 30_000
	// MaxStoredBytes limits the stored size of one workflow's tables and outcomes.
	MaxStoredBytes = 1 << 30
	// MaxMemoryBytes limits the memory that one workflow's outcomes take. Each run has all the outcomes in memory.
	MaxMemoryBytes = 256 << 20
)

// Kind names the collection of workflows, and so also its partitions and its tasks.
const Kind = "workflow"

// Service stores, runs and serves the workflows of all users.
type Service struct {
	workflows    collection.Collection[recordBody]
	impersonator inprocess.Impersonator
	seal         *seal.Box
	blobs        blob.Store
	sandbox      *script.Sandbox
	semaphores   semaphores
	settings     Settings
}

// Settings is what workflows need to know about the planner that runs them.
type Settings struct {
	Registry Registry
	// SpaceAuthority names the planner's own VOSpace in URIs, as example.org~vospace does in vos://example.org~vospace/path.
	SpaceAuthority string
	// Retention is how long a workflow is kept after it has ended.
	Retention time.Duration
}

// Registry looks up IVOA identifiers, such as ivo://example.org/archive. Each names a resource, such as a service or a tool.
type Registry interface {
	// Resolve returns the URL at which a resource serves a standard. It returns a fault.NotFound for an unknown identifier.
	// standard is the ID of a protocol, such as tapclient.StandardID, or else anyStandard.
	Resolve(ctx context.Context, identifier, standard string) (string, error)
}

// New returns a service, and registers its handler with the queue.
func New(
	queue *background.Queue,
	impersonator inprocess.Impersonator,
	box *seal.Box,
	blobs blob.Store,
	sandbox *script.Sandbox,
	settings Settings,
) *Service {
	service := &Service{
		workflows:    newCollection(queue),
		impersonator: impersonator,
		seal:         box,
		blobs:        blobs,
		sandbox:      sandbox,
		settings:     settings,
	}
	queue.Handle(Kind, service.handle)
	return service
}

func newCollection(queue *background.Queue) collection.Collection[recordBody] {
	return collection.Collection[recordBody]{Queue: queue, Kind: Kind, MaxLive: MaxRunning}
}

func (s *Service) now() time.Time {
	return s.workflows.Clock()
}
