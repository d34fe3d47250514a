// Package pipe is VOPipe: it carries chunks from a container in one VOSpace to a container in another,
// and tells readers of each once it is whole there. Readers keep their own place, so there can be any number.
//
// Beside the record, a pipe's partition (see package collection) has:
//
//	sort           value
//	name/<chunk>   whether it is waiting, and whether it was delivered
//	wait/<number>  a chunk that is to be moved, in the order of announcing
//	log/<number>   the name of a delivered chunk. A reader's state is how many of these it has had
package pipe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

// Limits.
const (
	MaxPipes   = 100    // of one user
	MaxWaiting = 10_000 // chunks in one pipe
	maxLost    = 100
)

// Kind names the collection of pipes, and so its partitions and its tasks.
const Kind = "pipe"

// Service has the pipes of all users.
type Service struct {
	shelf   collection.Collection[pipe]
	deputy  inprocess.Impersonator
	seal    *seal.Box
	resolve ResolveFunc
}

// ResolveFunc turns the endpoint of a place in a VOSpace into a URL, or removes it if the VOSpace is the planner's own.
// path is where the place is in the caller's document, for errors.
type ResolveFunc func(c *httpapi.Call, place *document.StorageSpec, path string) error

// New returns a service, and registers its handler with the queue.
func New(queue *background.Queue, deputy inprocess.Impersonator, box *seal.Box, resolve ResolveFunc) *Service {
	s := &Service{collection.Collection[pipe]{Queue: queue, Kind: Kind, MaxLive: MaxPipes}, deputy, box, resolve}
	queue.Handle(Kind, s.handle)
	return s
}

type record = collection.Record[pipe]

type pipe struct {
	// The endpoint of an end in the planner's own VOSpace is empty. Keys are those of both ends, sealed.
	Ends   [2]flowdoc.PipeEnd `json:"ends"`
	Keys   []byte             `json:"keys,omitempty"`
	Closed bool               `json:"closed,omitempty"`

	Announced int      `json:"announced"`
	Waiting   int      `json:"waiting"`
	Delivered int      `json:"delivered"`
	Lost      []string `json:"lost,omitempty"`
	Failures  int      `json:"failures,omitempty"`
	// Retries counts how often its owner has said to try again.
	Retries int `json:"retries,omitempty"`
	flowdoc.Trouble
	// Listeners are the topics that want to hear of its changes.
	Listeners []string `json:"listeners,omitempty"`
}

// The ends of a pipe.
const (
	source = iota
	destination
)

var endNames = [2]string{"source", "destination"}

// end is one that can be called.
type end struct {
	*vosclient.Client
	path vos.Path
}

func (s *Service) open(ctx context.Context, r *record) (ends [2]end, _ error) {
	keys, unsealing := s.keys(ctx, r)
	acting, err := s.deputy.For(ctx, r.Owner.Identity())
	if err = cmp.Or(err, unsealing); err != nil {
		return ends, err
	}
	for i, e := range r.Body.Ends {
		ends[i].Client = acting.Space(e.Endpoint, keys[i])
		ends[i].path, _ = vos.Parse(e.Path) // which was checked when it was read
	}
	return ends, nil
}

func (s *Service) keys(ctx context.Context, r *record) (keys [2]document.StorageKeys, _ error) {
	err := s.seal.Open(ctx, s.shelf.TaskName(r.Ident), r.Body.Keys, &keys)
	return keys, err
}

// Keys returns the credentials of both ends of a user's pipe.
func (s *Service) Keys(ctx context.Context, who identity.Identity, ident string) (keys [2]document.StorageKeys, _ error) {
	r, err := s.find(ctx, who, ident)
	if err != nil {
		return keys, err
	}
	return s.keys(ctx, r)
}

// classes are the kinds of refusal that a VOSpace's faults are, where that is not Invalid.
var classes = map[vos.FaultName]fault.Code{
	vos.NodeNotFound: fault.NotFound, vos.ContainerNotFound: fault.NotFound, vos.DuplicateNode: fault.WrongStatus, vos.NodeBusy: fault.WrongStatus,
	vos.PermissionDenied: fault.Forbidden, vos.QuotaExceeded: fault.OverQuota, vos.InternalFault: fault.Unavailable,
}

// passOn makes the error of one end's VOSpace the pipe's own.
func passOn(side int, err error) error {
	if err == nil {
		return nil
	}
	refusal := &fault.Error{Code: fault.Unavailable, Detail: "the " + endNames[side] + " VOSpace: " + fault.Clip(err.Error(), 500)}
	if theirs, ok := errors.AsType[*vos.Fault](err); ok {
		refusal.Code, refusal.Fault = cmp.Or(classes[theirs.Name], fault.Invalid), string(theirs.Name)
	} else if status := web.Status(err); status == http.StatusUnauthorized || status == http.StatusForbidden {
		refusal.Code, refusal.Fault = fault.Forbidden, string(vos.PermissionDenied)
	} else if retry.IsFinal(err) {
		refusal.Code = fault.Invalid
	}
	return refusal
}

// find gives the draft's fault for a pipe that is not there.
func (s *Service) find(ctx context.Context, who identity.Identity, ident string) (*record, error) {
	r, err := s.shelf.Find(ctx, who, ident)
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Code == fault.NotFound {
		refusal.Fault = "PipeNotFound"
	}
	return r, err
}

// create makes both containers, which must be new: destroying the pipe deletes them. It leaves neither if it fails.
func (s *Service) create(ctx context.Context, who identity.Identity, places [2]document.StorageSpec) (_ *record, err error) {
	r := s.shelf.New(who, pipe{})
	for i, place := range places {
		r.Body.Ends[i] = flowdoc.PipeEnd{Endpoint: place.Endpoint, Path: place.Path}
	}
	if keys := [2]document.StorageKeys{places[source].Keys, places[destination].Keys}; keys != ([2]document.StorageKeys{}) {
		if r.Body.Keys, err = s.seal.Seal(ctx, s.shelf.TaskName(r.Ident), keys); err != nil {
			return nil, err
		}
	}
	ends, err := s.open(ctx, r)
	if err != nil {
		return nil, err
	}
	for i, e := range ends {
		made := &r.Body.Ends[i]
		if made.URI, err = e.NewFolder(ctx, e.path); err != nil {
			return nil, passOn(i, err)
		}
		defer func() {
			if err != nil {
				_ = e.Delete(context.WithoutCancel(ctx), e.path) // at worst an empty container stays
			}
		}()
		if resolved, _ := vos.Parse(made.URI); made.Endpoint == "" { // which has the area's name in place of ~
			made.Path = resolved.String()
		}
	}
	return r, store.RetryOnConflict(ctx, func() error { return s.shelf.Save(ctx, r) })
}

// destroy deletes the containers first, so that after a fault the pipe is still there to be destroyed again.
func (s *Service) destroy(ctx context.Context, who identity.Identity, ident string, keepFiles bool) error {
	r, err := s.find(ctx, who, ident)
	if err != nil {
		return err
	}
	if !keepFiles {
		ends, err := s.open(ctx, r)
		for i := destination; err == nil && i >= source; i-- {
			err = passOn(i, ends[i].DeleteAll(ctx, ends[i].path))
		}
		if err != nil {
			return err
		}
	}
	defer s.tell(ctx, r)
	return s.shelf.Delete(ctx, who, ident)
}

func (s *Service) close(ctx context.Context, who identity.Identity, ident string) (*record, error) {
	r, err := s.change(ctx, who, ident, func(p *pipe) { p.Closed = true })
	if err == nil {
		s.tell(ctx, r)
	}
	return r, err
}

func (s *Service) change(ctx context.Context, who identity.Identity, ident string, edit func(*pipe)) (*record, error) {
	if _, err := s.find(ctx, who, ident); err != nil {
		return nil, err
	}
	return s.shelf.Update(ctx, ident, func(r *record) []store.Change { edit(&r.Body); return nil })
}

// Listen has a topic marked whenever one of a user's pipes delivers or loses a chunk, or ends. Or else it stops that.
func (s *Service) Listen(ctx context.Context, who identity.Identity, ident, topic string, on bool) error {
	_, err := s.change(ctx, who, ident, func(p *pipe) {
		if p.Listeners = slices.DeleteFunc(p.Listeners, func(other string) bool { return other == topic }); on {
			p.Listeners = append(p.Listeners, topic)
		}
	})
	return err
}

// tell is only a hint: listeners also look now and then.
func (s *Service) tell(ctx context.Context, r *record) {
	for _, topic := range r.Body.Listeners {
		if err := store.RetryOnConflict(ctx, func() error { return s.shelf.Enqueue(ctx, topic) }); err != nil && ctx.Err() == nil {
			s.shelf.Log.WarnContext(ctx, "a stage was not told of its pipe", "topic", topic, "error", err)
		}
	}
}

// Health implements api.Monitor. It lists a user's pipes that cannot move their chunks.
func (s *Service) Health(ctx context.Context, who identity.Identity) (all []document.Health, _ error) {
	pipes, _, err := s.shelf.List(ctx, who, "", MaxPipes)
	for _, r := range pipes {
		if p := r.Body; p.Error != "" {
			all = append(all, document.Health{Name: s.shelf.TaskName(r.Ident), Kind: "pipe", Error: p.Error, Retry: p.Retry, Note: fmt.Sprintf("to %s; %d waiting", p.Ends[destination].URI, p.Waiting)})
		}
	}
	return all, err
}

// Retry implements api.Monitor.
func (s *Service) Retry(ctx context.Context, who identity.Identity, name string) (known bool, _ error) {
	ident, ours := strings.CutPrefix(name, s.shelf.TaskName(""))
	if !ours {
		return false, nil
	}
	_, err := s.shelf.Change(ctx, who, ident, func(r *record) error {
		r.Body.Failures, r.Body.Retry, r.Body.Retries = 0, time.Time{}, r.Body.Retries+1
		return nil
	})
	return true, err
}
