// Package stage implements stages, which the VOPipe draft calls processing nodes. Package pipe explains pipes and chunks.
// A stage runs a job for each chunk of one pipe, and puts the job's result into another pipe as a new chunk.
//
// A stage stores no list of finished chunks. As in the build tool make, an input is done if its output exists. The record holds the
// position in the input pipe and the jobs that are under way, but only to avoid repeating work. A new stage between
// the same pipes runs no job for an output that exists.
// In this package, a container is always a folder in a VOSpace.
//
// Stages are a collection; see package collection. Beside its record, the partition of a stage has one item,
// "secrets", which holds its sealed request and credentials.
package stage

import (
	"context"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

// MaxStages is how many stages one user may have.
const MaxStages = 100

// Kind names the collection of stages, and so its partitions and its tasks.
const Kind = "stage"

// secretsSortKey names the item with a stage's secrets. They are not in the record, because they may be large and never change.
const secretsSortKey = "secrets"

// Pipes has the operations on this planner's own pipes that a stage needs, and that the HTTP API does not offer.
type Pipes interface {
	// Listen makes a pipe enqueue a task whenever the pipe has changed. If on is false, the pipe stops enqueuing the task.
	Listen(ctx context.Context, user identity.Identity, pipe, task string, on bool) error
	// Keys returns the credentials of a pipe's source and of its destination, in that order.
	Keys(ctx context.Context, user identity.Identity, pipe string) ([2]document.StorageKeys, error)
}

// Service keeps the stages of all users, and runs their jobs.
type Service struct {
	stages       collection.Collection[stage]
	impersonator inprocess.Impersonator
	seal         *seal.Box
	pipes        Pipes
}

// New returns a service, and registers its handler with the queue.
func New(queue *background.Queue, impersonator inprocess.Impersonator, box *seal.Box, pipes Pipes) *Service {
	service := &Service{
		stages:       collection.Collection[stage]{Queue: queue, Kind: Kind, MaxLive: MaxStages},
		impersonator: impersonator,
		seal:         box,
		pipes:        pipes,
	}
	queue.Handle(Kind, service.handle)
	return service
}

type stageRecord = collection.Record[stage]

// stage is the stored body of a stage's record.
type stage struct {
	Rule rule `json:"rule"`
	// Retries counts how many times the owner has asked to try again.
	Retries  int      `json:"retries,omitempty"`
	Progress progress `json:"progress"`
}

// progress is the part of a stage that its handler writes. The owner's requests never change it.
type progress struct {
	Status document.Status `json:"status"`
	// RetriesSeen is the value that the stage's Retries had when the handler last started over. If the two differ, a retry is due.
	RetriesSeen int `json:"retried,omitempty"`

	// InputState is the stage's position in the input pipe, as the pipe last gave it. It is empty at the start of the pipe.
	// InputDrained says that no more chunks will follow that position.
	InputState   string `json:"state,omitempty"`
	InputDrained bool   `json:"drained,omitempty"`
	// LastChunkAt is when the input pipe last gave a chunk, or else when the stage was created.
	LastChunkAt time.Time `json:"heard"`

	// Work has the input chunks that were read and are not done yet.
	Work []*workItem `json:"work,omitempty"`
	// Made counts the outputs that the stage's jobs have made. Skipped counts the inputs whose names do not fit rule.Pattern.
	Made    int `json:"made,omitempty"`
	Skipped int `json:"skipped,omitempty"`

	// Services names the services that the stage calls, for the status page. It is nil until a run has connected to them.
	Services []string `json:"services,omitempty"`
	// FailingService is the service that made the last run of the handler fail, if any did.
	FailingService string `json:"failing,omitempty"`
	// Failures counts the runs of the handler that have failed in a row.
	Failures int `json:"failures,omitempty"`
	flowdoc.RetryState
}

// workItem is an input chunk whose output may be missing.
type workItem struct {
	Chunk string `json:"chunk"`
	// Folder names the VOSpace folder in which the job saves its output. That folder is inside the source of the output pipe.
	// The name is empty until the chunk is known to need a job.
	Folder string         `json:"folder,omitempty"`
	Ticket jobstep.Ticket `json:"ticket,omitzero"`
	// Copy is the progress of copying the output from Folder to the source of the output pipe.
	Copy vosclient.Progress `json:"carry,omitzero"`

	// Failures counts all failed attempts at this chunk. FailedJobs counts only those in which a job was booked.
	Failures      int    `json:"failures,omitempty"`
	FailedJobs    int    `json:"spent,omitempty"`
	LastFailedJob string `json:"failed,omitempty"` // LastFailedJob is the ident of the last such job.
	flowdoc.RetryState
}

// hasJob reports whether an offer has been chosen for the chunk, whether or not the offer has been accepted yet.
func (w *workItem) hasJob() bool {
	return w.Ticket.Job != ""
}

// create stores a stage and enqueues its task. It refuses a stage whose pipes cannot be read.
func (s *Service) create(ctx context.Context, user identity.Identity, stageRule rule, stageSecrets secrets) (*stageRecord, error) {
	record := s.stages.New(user, stage{Rule: stageRule})
	record.Body.Progress = progress{Status: document.Running, LastChunkAt: record.Created}
	sealed, err := s.seal.Seal(ctx, s.stages.TaskName(record.Ident), stageSecrets)
	if err != nil {
		return nil, err
	}
	if _, err := s.connect(ctx, record, stageSecrets); err != nil {
		return nil, connectFault(err)
	}

	putSecrets := store.PutRecord(store.Item{Key: s.stages.Key(record.Ident, secretsSortKey)}, sealed)
	if err := store.RetryOnConflict(ctx, func() error { return s.stages.SaveAndEnqueue(ctx, record, putSecrets) }); err != nil {
		return nil, err
	}
	return record, nil
}

// requestRetry makes the handler run at once, and check every input again.
func (s *Service) requestRetry(ctx context.Context, user identity.Identity, ident string) (*stageRecord, error) {
	return s.stages.Change(ctx, user, ident, func(record *stageRecord) error {
		record.Body.Retries++
		return nil
	})
}

// setListening adds a stage's task to the listeners of the stage's two pipes, or removes the task if on is false.
// It ignores a remote pipe, and a pipe that no longer exists.
func (s *Service) setListening(ctx context.Context, record *stageRecord, on bool) error {
	task := s.stages.TaskName(record.Ident)
	for _, link := range []pipeLink{record.Body.Rule.Input, record.Body.Rule.Output} {
		if link.isRemote() {
			continue
		}
		err := s.pipes.Listen(ctx, record.Owner.Identity(), link.Pipe, task, on)
		if err != nil && fault.CodeOf(err) != fault.NotFound {
			return err
		}
	}
	return nil
}
