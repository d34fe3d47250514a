// Package stage is VOPipe's processing node: it turns each chunk of one pipe into a chunk of another, by planned jobs.
//
// What is done is never stored: an input is done if its output is there. The record holds only the place
// in the input pipe and the jobs under way, which save work and nothing else. A stage that is made
// anew over the same pipes runs no job for an output that exists.
package stage

import (
	"context"
	"fmt"
	"strings"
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

// MaxStages is how many one user may have.
const MaxStages = 100

// Pipes is what a stage has of the planner's own pipes beyond their routes.
type Pipes interface {
	// Listen has a topic marked whenever a pipe has news, or stops that.
	Listen(ctx context.Context, who identity.Identity, pipe, topic string, on bool) error
	// Keys returns the credentials of a pipe's source and destination.
	Keys(ctx context.Context, who identity.Identity, pipe string) ([2]document.StorageKeys, error)
}

// Kind names the collection of stages, and so its partitions and its tasks.
const Kind = "stage"

// Service has the stages of all users.
type Service struct {
	shelf  collection.Collection[stage]
	deputy inprocess.Impersonator
	seal   *seal.Box
	pipes  Pipes
}

// New returns a service, and registers its handler with the queue.
func New(queue *background.Queue, deputy inprocess.Impersonator, box *seal.Box, pipes Pipes) *Service {
	s := &Service{collection.Collection[stage]{Queue: queue, Kind: Kind, MaxLive: MaxStages}, deputy, box, pipes}
	queue.Handle(Kind, s.handle)
	return s
}

type record = collection.Record[stage]

type stage struct {
	Rule rule `json:"rule"`
	// Retries counts how often its owner has said "retry now".
	Retries  int      `json:"retries,omitempty"`
	Progress progress `json:"progress"`
}

// secretsItem is the sort key of the sealed part, which is apart because it may be large and never changes.
const secretsItem = "secrets"

// progress is the part of the record that passes write.
type progress struct {
	Status  document.Status `json:"status"`
	Retried int             `json:"retried,omitempty"`
	// State is its place in the input pipe. Drained says that this is the end.
	State   string `json:"state,omitempty"`
	Drained bool   `json:"drained,omitempty"`
	// Heard is when a chunk last came.
	Heard   time.Time `json:"heard"`
	Work    []*work   `json:"work,omitempty"`
	Made    int       `json:"made,omitempty"`
	Skipped int       `json:"skipped,omitempty"`

	// Services are those that it calls. The one that has failed so many passes in a row is Failing.
	Services []string `json:"services,omitempty"`
	Failing  string   `json:"failing,omitempty"`
	Failures int      `json:"failures,omitempty"`
	flowdoc.Trouble
}

// work is an input chunk whose output is missing.
type work struct {
	Chunk string `json:"chunk"`
	// Folder is where its job saves, in the output pipe's source. It is empty until the chunk is known to need a job.
	Folder string             `json:"folder,omitempty"`
	Ticket jobstep.Ticket     `json:"ticket,omitzero"`
	Carry  vosclient.Progress `json:"carry,omitzero"`
	// Failures counts all of them, and Spent the jobs among them, of which Failed is the last.
	Failures int    `json:"failures,omitempty"`
	Spent    int    `json:"spent,omitempty"`
	Failed   string `json:"failed,omitempty"`
	flowdoc.Trouble
}

func (s *Service) create(ctx context.Context, who identity.Identity, rule rule, hidden secrets) (*record, error) {
	r := s.shelf.New(who, stage{Rule: rule})
	r.Body.Progress = progress{Status: document.Running, Heard: r.Created}
	sealed, err := s.seal.Seal(ctx, s.shelf.TaskName(r.Ident), hidden)
	if err != nil {
		return nil, err
	}
	if _, err := s.connect(ctx, r, hidden); err != nil {
		return nil, refusal(err)
	}
	if err := store.RetryOnConflict(ctx, func() error {
		return s.shelf.Submit(ctx, r, store.PutRecord(store.Item{Key: s.shelf.Key(r.Ident, secretsItem)}, sealed))
	}); err != nil {
		return nil, err
	}
	return r, nil
}

func (s *Service) listen(ctx context.Context, r *record, on bool) error {
	for _, l := range []link{r.Body.Rule.Input, r.Body.Rule.Output} {
		if l.Planner == "" {
			if err := s.pipes.Listen(ctx, r.Owner.Identity(), l.Pipe, s.shelf.TaskName(r.Ident), on); err != nil && fault.CodeOf(err) != fault.NotFound {
				return err
			}
		}
	}
	return nil
}

func (s *Service) retry(ctx context.Context, who identity.Identity, ident string) (*record, error) {
	return s.shelf.Change(ctx, who, ident, func(r *record) error { r.Body.Retries++; return nil })
}

// Health implements api.Monitor. It lists each of a user's stages, and the services of those that run.
func (s *Service) Health(ctx context.Context, who identity.Identity) (all []document.Health, _ error) {
	stages, _, err := s.shelf.List(ctx, who, "", MaxStages)
	for _, r := range stages {
		p := r.Body.Progress
		h := document.Health{Name: s.shelf.TaskName(r.Ident), Kind: "stage", Error: p.Error, Retry: p.Retry}
		h.Note = strings.TrimPrefix(fmt.Sprintf("%s: %s, %d made, %d to do", r.Body.Rule.Name, strings.ToLower(string(p.Status)), p.Made, len(p.Work)), ": ")
		for _, w := range p.Work {
			if h.Error == "" && w.Error != "" {
				h.Error, h.Retry = "chunk "+fault.Quote(w.Chunk)+": "+w.Error, w.Retry
			}
		}
		h.OK = h.Error == ""
		if all = append(all, h); p.Status == document.Running {
			all = append(all, s.services(r)...)
		}
	}
	return all, err
}

func (s *Service) services(r *record) []document.Health {
	all := []document.Health{}
	for _, name := range r.Body.Progress.Services {
		h := document.Health{Name: s.shelf.TaskName(r.Ident) + " " + name, Kind: "service of a stage", OK: name != r.Body.Progress.Failing}
		if !h.OK {
			h.Error, h.Retry = r.Body.Progress.Error, r.Body.Progress.Retry
		}
		all = append(all, h)
	}
	return all
}

// Retry implements api.Monitor.
func (s *Service) Retry(ctx context.Context, who identity.Identity, name string) (known bool, _ error) {
	rest, ours := strings.CutPrefix(name, s.shelf.TaskName(""))
	if !ours {
		return false, nil
	}
	ident, _, _ := strings.Cut(rest, " ")
	_, err := s.retry(ctx, who, ident)
	return true, err
}
