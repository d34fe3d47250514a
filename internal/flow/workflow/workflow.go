// Package workflow runs the workflows of package wdl, durably.
//
// The obvious design stores where a workflow is, as a program counter and its variables. With branches that
// run at the same time that is one large record, rewritten at every step, so a parfor would cost the square of its width.
//
// Here each step that has an effect or makes a choice stores its own outcome, once, under its place in the
// workflow. A pass always starts from the top, and takes the stored outcome of each step in place of doing it again.
// So a restart repeats no finished step, and resuming is no more than allowing the failed ones another try.
//
// Beside the record, a workflow's partition (see package collection) has:
//
//	sort                        value
//	source                      its text and the values that it was given, sealed
//	view                        what its owner is shown of its progress
//	step/<activity>.<turn>...   a step, with its turn in each loop around it
//
// Tables, and outcomes too large for an item, are blobs under workflows/<ident>.
package workflow

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/platform/store"
)

// Limits of a run.
const (
	MaxRunning = 20     // workflows of one user
	MaxTurns   = 10_000 // of one loop
	MaxSteps   = 30_000
	MaxStored  = 1 << 30   // bytes of tables and outcomes
	MaxHeld    = 256 << 20 // bytes that its outcomes take in memory, where every pass has them all
)

// Kind names the collection of workflows, and so its partitions and its tasks.
const Kind = "workflow"

// Service has the workflows of all users.
type Service struct {
	shelf   collection.Collection[workflow]
	deputy  inprocess.Impersonator
	seal    *seal.Box
	blobs   blob.Store
	sandbox *script.Sandbox
	shares  shares
	site    Site
}

// Site is what workflows need to know about the planner that runs them.
type Site struct {
	Registry Registry
	// SpaceAuthority is the authority of the planner's own VOSpace.
	SpaceAuthority string
	// Retention is how long a workflow is kept after it has ended.
	Retention time.Duration
}

// Registry looks up IVOA identifiers.
type Registry interface {
	// Resolve returns the URL at which a resource serves a standard. It returns a fault.NotFound for an unknown identifier.
	Resolve(ctx context.Context, identifier, standard string) (string, error)
}

// New returns a service, and registers its handler with the queue.
func New(queue *background.Queue, deputy inprocess.Impersonator, box *seal.Box, blobs blob.Store, sandbox *script.Sandbox, site Site) *Service {
	s := &Service{shelf: shelfOn(queue), deputy: deputy, seal: box, blobs: blobs, sandbox: sandbox, site: site}
	queue.Handle(Kind, s.handle)
	return s
}

func shelfOn(queue *background.Queue) collection.Collection[workflow] {
	return collection.Collection[workflow]{Queue: queue, Kind: Kind, MaxLive: MaxRunning}
}

type record = collection.Record[workflow]

type workflow struct {
	Name        string        `json:"name"`
	Author      string        `json:"author"`
	Description string        `json:"description,omitempty"`
	Folder      string        `json:"folder"`
	Warnings    []fault.Issue `json:"warnings,omitempty"`

	Status   document.Status `json:"status"`
	Stopping bool            `json:"stopping,omitempty"`
	// Try counts how often it has been resumed, and Revision how often the record has changed.
	Try         int          `json:"try,omitempty"`
	Revision    int          `json:"revision,omitempty"`
	Ended       time.Time    `json:"ended,omitzero"`
	Destruction time.Time    `json:"destruction,omitzero"`
	Error       *fault.Issue `json:"error,omitempty"`
}

const sourceItem, viewItem, stepPrefix = "source", "view", "step/"

// source is sealed, because a workflow may have credentials in it.
type source struct {
	Text   []byte            `json:"text"`
	Values map[string]string `json:"values,omitempty"`
}

// read returns the workflow, with the values that it was given in place of its own.
func (s source) read() (*language.Workflow, error) {
	w, err := language.Read(s.Text)
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(s.Values)) {
		i := slices.Index(w.Names(), name)
		if i < 0 {
			return nil, fault.New(fault.Invalid, "the workflow has no variable %s to set; %s", fault.Quote(name), yamldoc.Suggest(name, w.Names()))
		} else if w.Variables[i].Value, err = language.ParseValue(w.Variables[i].Type, s.Values[name]); err != nil {
			return nil, fault.New(fault.Invalid, "the value for %s: %v", name, err)
		}
	}
	return w, nil
}

// prepare checks a workflow, and returns the record and the view that it would start with.
func (s *Service) prepare(ctx context.Context, who identity.Identity, from source) (*record, view, error) {
	w, err := from.read()
	if err != nil {
		return nil, view{}, err
	}
	var unknown []fault.Issue
	for _, a := range w.Activities {
		for name, standard := range map[string]string{"identifier": "", "service": tapStandard} {
			if text, _ := a.Settings[name].Constant(); document.IsIdentifier(text) && a.Settings["url"] == nil {
				if _, err := s.site.Registry.Resolve(ctx, text, standard); fault.CodeOf(err) == fault.NotFound {
					unknown = append(unknown, fault.Issue{Line: a.Settings[name].Line, Text: err.Error()})
				}
			}
		}
	}
	if unknown != nil {
		return nil, view{}, fault.At(fault.Invalid, unknown...)
	}
	r := s.shelf.New(who, workflow{Name: w.Name, Author: cmp.Or(w.Author, who.Subject), Description: w.Description, Warnings: w.Warnings, Status: document.Running})
	folder, err := vos.ParseShort(cmp.Or(w.Folder, "workflows/"+r.Ident))
	if err != nil {
		return nil, view{}, err
	}
	r.Body.Name, r.Body.Folder = cmp.Or(w.Name, "workflow-"+r.Ident[:8]), folder.String()
	return r, view{Activities: graphOf(w)}, nil
}

func (s *Service) start(ctx context.Context, r *record, first view, from source) error {
	sealed, err := s.seal.Seal(ctx, s.shelf.TaskName(r.Ident), from)
	if err != nil {
		return err
	}
	item := func(sort string) store.Item { return store.Item{Key: s.shelf.Key(r.Ident, sort)} }
	changes := []store.Change{store.PutRecord(item(sourceItem), sealed), store.PutRecord(item(viewItem), first)}
	if store.Check(changes...) != nil {
		return fault.New(fault.OverLimit, "the workflow and its values are too large to be stored; keep data in files")
	}
	return store.RetryOnConflict(ctx, func() error { return s.shelf.Submit(ctx, r, changes...) })
}

func (s *Service) cancel(ctx context.Context, who identity.Identity, ident string) error {
	_, err := s.shelf.Change(ctx, who, ident, func(r *record) error {
		w := &r.Body
		if w.Status.Ended() && w.Status != document.Cancelled {
			return fault.New(fault.WrongStatus, "the workflow has already ended, and is %s", w.Status)
		}
		w.Stopping, w.Revision = !w.Status.Ended(), w.Revision+1
		return nil
	})
	return err
}

// resume gives each step that has failed, or was cancelled, another try.
func (s *Service) resume(ctx context.Context, who identity.Identity, ident string) error {
	_, err := s.shelf.Change(ctx, who, ident, func(r *record) error {
		switch w := &r.Body; {
		case w.Stopping:
			return fault.New(fault.WrongStatus, "the workflow is still stopping; resume it once it is CANCELLED")
		case w.Status == document.Completed:
			return fault.New(fault.WrongStatus, "the workflow is COMPLETED, and has nothing left to do")
		case w.Status.Ended():
			r.Live, w.Status, w.Try, w.Revision = true, document.Running, w.Try+1, w.Revision+1
			w.Ended, w.Destruction, w.Error = time.Time{}, time.Time{}, nil
		}
		return nil
	})
	return err
}
