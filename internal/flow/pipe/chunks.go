package pipe

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

// chunk is what a pipe knows of a name.
type chunk struct {
	Waiting   bool `json:"waiting,omitempty"`
	Delivered bool `json:"delivered,omitempty"`
}

// waiting is a chunk that is to be moved.
type waiting struct {
	Name     string             `json:"name"`
	Progress vosclient.Progress `json:"progress,omitzero"`
	// Retries are the pipe's, as they were when the progress was stored.
	Retries int `json:"retries,omitempty"`
}

const namePrefix, waitPrefix, logPrefix = "name/", "wait/", "log/"

func numbered(prefix string, n int) string { return fmt.Sprintf("%s%012d", prefix, n) }

// under returns the query of the items with a prefix.
func (s *Service) under(ident, prefix string) store.Query {
	return store.Query{Partition: s.shelf.TaskName(ident), After: prefix, Before: prefix + "~"}
}

func (s *Service) chunk(ctx context.Context, ident, name string) (c chunk, _ store.Item, _ error) {
	items, err := s.shelf.Store.Get(ctx, s.shelf.Key(ident, namePrefix+name))
	if err != nil {
		return c, store.Item{}, err
	}
	return c, items[0], store.Decode(items[0], &c)
}

// announce has a chunk moved. One that was delivered is moved again only if the destination has lost it, and is never listed twice.
func (s *Service) announce(ctx context.Context, who identity.Identity, ident, name string) error {
	r, err := s.find(ctx, who, ident)
	if err != nil {
		return err
	} else if err := vos.CheckName(name); err != nil {
		return fault.At(fault.Invalid, fault.Issue{Path: "name", Text: strings.TrimPrefix(err.Error(), string(vos.InvalidURI)+": ") + "; give the name of a node directly in the source container"})
	}
	known, _, err := s.chunk(ctx, ident, name)
	if err != nil {
		return err
	} else if known == (chunk{}) && r.Body.Closed {
		return errClosed
	}
	ends, err := s.open(ctx, r)
	if err != nil {
		return err
	}
	if known.Delivered && !known.Waiting {
		if _, err := ends[destination].Stat(ctx, ends[destination].path.Join(name)); err == nil {
			return s.setLost(ctx, r, name, false)
		} else if !vos.Missing(err) {
			return passOn(destination, err)
		}
	}
	if _, err := ends[source].Data(ctx, ends[source].path.Join(name)); vos.Missing(err) {
		return errors.Join(passOn(source, err), s.setLost(ctx, r, name, known != chunk{}))
	} else if err != nil {
		return passOn(source, err)
	} else if known.Waiting && slices.Contains(r.Body.Lost, name) {
		_, err := s.shelf.Change(ctx, who, ident, func(r *record) error { r.Body.Lost = without(r.Body.Lost, name); return nil })
		return err
	}
	return store.RetryOnConflict(ctx, func() error { return s.enqueue(ctx, who, ident, name) })
}

var errClosed = fault.New(fault.WrongStatus, "the pipe is closed, and takes no new chunks")

func (s *Service) enqueue(ctx context.Context, who identity.Identity, ident, name string) error {
	r, err := s.find(ctx, who, ident)
	if err != nil {
		return err
	}
	p := &r.Body
	c, item, err := s.chunk(ctx, ident, name)
	switch {
	case err != nil || c.Waiting:
		return err
	case !c.Delivered && p.Closed:
		return errClosed
	case p.Waiting >= MaxWaiting:
		return fault.Later(10, "the limit is %d chunks waiting in one pipe", MaxWaiting)
	}
	c.Waiting, p.Waiting, p.Announced, p.Lost = true, p.Waiting+1, p.Announced+1, without(p.Lost, name)
	return s.shelf.Submit(ctx, r, store.PutRecord(item, c), store.PutRecord(store.Item{Key: s.shelf.Key(ident, numbered(waitPrefix, p.Announced))}, waiting{Name: name}))
}

func without(names []string, name string) []string {
	return slices.DeleteFunc(names, func(other string) bool { return other == name })
}

// setLost keeps the list from which the stage that made a chunk learns to make it again.
func (s *Service) setLost(ctx context.Context, r *record, name string, lost bool) error {
	if slices.Contains(r.Body.Lost, name) == lost {
		return nil
	}
	r, err := s.shelf.Update(ctx, r.Ident, func(r *record) []store.Change {
		if r.Body.Lost = without(r.Body.Lost, name); lost {
			r.Body.Lost = append(r.Body.Lost[max(len(r.Body.Lost)-maxLost+1, 0):], name)
		}
		return nil
	})
	if err == nil && lost {
		s.tell(ctx, r)
	}
	return err
}

// state has a part of the pipe's ident in it, so that another pipe's is refused.
func state(ident string, had int) string { return ident[:6] + strconv.FormatInt(int64(had), 36) }

func parseState(r *record, text string) (had int, _ error) {
	if text == "" {
		return 0, nil
	}
	n, err := strconv.ParseUint(strings.TrimPrefix(text, r.Ident[:6]), 36, 40)
	if err != nil || text != state(r.Ident, int(n)) || int(n) > r.Body.Delivered {
		return 0, fault.At(fault.Invalid, fault.Issue{Path: "state", Text: fault.Quote(text) + " is not one that this pipe has given; leave it out to read from the start"})
	}
	return int(n), nil
}

// read returns up to limit of the chunks that follow a state, as soon as there are any or none will come.
func (s *Service) read(ctx context.Context, who identity.Identity, ident, from string, limit int, patience time.Duration) (reply flowdoc.Chunks, err error) {
	var r *record
	var had int
	s.shelf.Notifier.Watch(ctx, s.shelf.TaskName(ident), patience, func() bool {
		if r, err = s.find(ctx, who, ident); err == nil {
			had, err = parseState(r, from)
		}
		return err != nil || had < r.Body.Delivered || r.Body.drained()
	})
	if err != nil {
		return reply, err
	}
	reply = flowdoc.Chunks{Chunks: []string{}, Trouble: r.Body.Trouble}
	if q := s.under(ident, logPrefix); had < r.Body.Delivered {
		q.After, q.Before = numbered(logPrefix, had), numbered(logPrefix, min(had+limit, r.Body.Delivered)+1)
		err = store.Each(ctx, s.shelf.Store, q, func(item store.Item) error {
			var name string
			err := store.Decode(item, &name)
			reply.Chunks = append(reply.Chunks, strings.TrimSuffix(r.Body.Ends[destination].URI, "/")+vos.Path{name}.Escaped())
			return err
		})
	}
	had += len(reply.Chunks)
	reply.State, reply.Closed = state(ident, had), had == r.Body.Delivered && r.Body.drained()
	return reply, err
}

func (p pipe) drained() bool { return p.Closed && p.Waiting == 0 }
