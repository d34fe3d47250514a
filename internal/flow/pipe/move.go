package pipe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

// atOnce is how many chunks of one pipe move at the same time.
const atOnce = 8

// handle moves the chunks that are waiting. It gives none up: whatever fails is tried again, at growing intervals.
func (s *Service) handle(ctx context.Context, ident string) (background.Result, error) {
	r, err := s.shelf.Load(ctx, ident)
	if err != nil {
		return background.Result{}, err
	}
	if r == nil {
		return background.Done(), nil
	}
	if r.Gone {
		return background.Done(), s.shelf.Clear(ctx, r)
	}

	moveErr := s.moveAll(ctx, r)
	if ctx.Err() != nil {
		return background.Result{}, ctx.Err()
	}
	if moveErr == nil && r.Body.Error == "" {
		return background.Done(), nil
	}

	r, err = s.shelf.Update(ctx, ident, func(r *record) []store.Change {
		if p := &r.Body; moveErr == nil {
			p.Failures, p.Trouble = 0, flowdoc.Trouble{}
		} else {
			p.Failures++
			p.Trouble = flowdoc.Trouble{Error: moveErr.Error(), Retry: s.shelf.Clock().Add(retry.Background.After(p.Failures)).UTC()}
		}
		return nil
	})
	if err != nil {
		return background.Result{}, err
	}
	if moveErr == nil {
		return background.Done(), nil
	}
	return background.AgainAt(r.Body.Retry), nil
}

// mover has one pass over one pipe.
type mover struct {
	*Service
	record  *record
	ends    [2]end
	carrier vosclient.Carrier
	// trouble is that of the first chunk that was passed over.
	trouble error
}

func (s *Service) moveAll(ctx context.Context, r *record) error {
	ends, err := s.open(ctx, r)
	if err != nil {
		return err
	}
	m := &mover{Service: s, record: r, ends: ends, carrier: vosclient.Carrier{From: ends[source].Client, To: ends[destination].Client}}
	q := s.under(r.Ident, waitPrefix)
	for q.Limit = atOnce; ; {
		page, err := s.shelf.Store.Query(ctx, q)
		if err != nil {
			return err
		} else if len(page.Items) == 0 && page.Next == "" {
			return m.trouble
		} else if err := m.move(ctx, page.Items); err != nil {
			return err
		}
		if q.After = page.Next; q.After == "" { // more may have been announced meanwhile
			q.After = page.Items[len(page.Items)-1].Sort
		}
	}
}

// move carries some chunks at once, and delivers them in their order. A chunk with a fault of its own is
// passed over, so that it holds up no other. A service that does not answer ends the pass, so that the order is kept.
func (m *mover) move(ctx context.Context, items []store.Item) error {
	var group sync.WaitGroup
	defer group.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	chunks, results := make([]waiting, len(items)), make([]chan error, len(items))
	for i := range items {
		results[i] = make(chan error, 1)
		group.Go(func() { results[i] <- m.carry(ctx, items[i], &chunks[i]) })
	}
	for i, item := range items {
		err := <-results[i]
		if err == nil {
			if err := m.deliver(ctx, item.Key, chunks[i].Name); err != nil {
				return err
			}
			continue
		}
		side := destination
		if errors.As(err, new(*vosclient.SourceError)) {
			side = source
		}
		if side == source && vos.Missing(err) {
			if err := m.setLost(ctx, m.record, chunks[i].Name, true); err != nil {
				return err
			}
		}
		trouble := fmt.Errorf("chunk %s: %w", fault.Quote(chunks[i].Name), passOn(side, err))
		if !retry.IsFinal(err) {
			return trouble
		}
		m.trouble = cmp.Or(m.trouble, trouble)
	}
	return nil
}

func (m *mover) carry(ctx context.Context, item store.Item, w *waiting) error {
	if err := store.Decode(item, w); err != nil {
		return err
	}
	if retries := m.record.Body.Retries; w.Retries != retries {
		w.Retries, w.Progress.Overruns = retries, 0
	}
	w.Progress.Save = func() error {
		err := m.shelf.Store.Write(context.WithoutCancel(ctx), store.PutRecord(item, w))
		item.Version++
		return err
	}
	return m.carrier.Carry(ctx, m.ends[source].path.Join(w.Name), m.ends[destination].path.Join(w.Name), &w.Progress)
}

// deliver makes a chunk readable, in the write that takes it off the queue. So it is listed exactly once.
func (m *mover) deliver(ctx context.Context, queued store.Key, name string) error {
	return store.RetryOnConflict(ctx, func() error {
		r, err := m.shelf.Load(ctx, m.record.Ident)
		if err != nil || r == nil || r.Gone {
			return cmp.Or(err, errors.New("the pipe has been destroyed"))
		}
		c, item, err := m.chunk(ctx, m.record.Ident, name)
		if err != nil || !c.Waiting { // an earlier write that seemed to fail has done it
			return err
		}
		changes := []store.Change{store.PutRecord(item, chunk{Delivered: true}), store.Delete(queued, store.AnyVersion)}
		if r.Body.Waiting, r.Body.Lost = r.Body.Waiting-1, without(r.Body.Lost, name); !c.Delivered {
			r.Body.Delivered++
			changes = append(changes, store.PutRecord(store.Item{Key: m.shelf.Key(m.record.Ident, numbered(logPrefix, r.Body.Delivered))}, name))
		}
		if m.trouble == nil {
			r.Body.Failures, r.Body.Trouble = 0, flowdoc.Trouble{}
		}
		if err = m.shelf.Save(ctx, r, changes...); err == nil {
			m.tell(ctx, r)
		}
		return err
	})
}
