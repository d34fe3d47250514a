package pipe

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// fullPipeRetrySeconds is how long a caller is told to wait when a pipe has MaxWaiting chunks.
const fullPipeRetrySeconds = 10

var errClosed = fault.New(fault.WrongStatus, "the pipe is closed, and takes no new chunks")

// announce tells a pipe that a chunk is ready in the pipe's source container.
//
// A chunk may be announced again, even after the pipe is closed. A delivered chunk is moved again only if
// the destination has lost the chunk. Readers never see a chunk twice.
func (s *Service) announce(ctx context.Context, user identity.Identity, ident, name string) error {
	record, err := s.find(ctx, user, ident)
	if err != nil {
		return err
	}
	if err := checkChunkName(name); err != nil {
		return err
	}
	status, _, err := s.loadChunkStatus(ctx, ident, name)
	if err != nil {
		return err
	}
	if record.Body.Closed && !status.wasAnnounced() {
		return errClosed
	}
	ends, err := s.connect(ctx, record)
	if err != nil {
		return err
	}

	// A delivered chunk needs no second move if the destination still has it.
	if status.Delivered && !status.Waiting {
		_, err := ends[destination].client.Stat(ctx, ends[destination].path.Join(name))
		if err == nil {
			return s.unmarkLost(ctx, record, name)
		}
		if !vos.IsNotFound(err) {
			return endFault(destination, err)
		}
	}

	_, err = ends[source].client.StatData(ctx, ends[source].path.Join(name))
	if vos.IsNotFound(err) && status.wasAnnounced() { // The source once had the chunk, so the chunk is lost.
		return errors.Join(endFault(source, err), s.markLost(ctx, record, name))
	}
	if err != nil {
		return endFault(source, err)
	}

	if status.Waiting && slices.Contains(record.Body.Lost, name) {
		// The chunk went missing from the source while it was waiting, and is now back. pipes.Change makes the handler run at once.
		_, err := s.pipes.Change(ctx, user, ident, func(latest *pipeRecord) error {
			latest.Body.Lost = without(latest.Body.Lost, name)
			return nil
		})
		return err
	}
	return store.RetryOnConflict(ctx, func() error { return s.addWaiting(ctx, user, ident, name) })
}

func checkChunkName(name string) error {
	err := vos.CheckName(name)
	if err == nil {
		return nil
	}
	// The error begins with the name of a VOSpace fault, which would mean nothing to the user here.
	problem := strings.TrimPrefix(err.Error(), string(vos.InvalidURI)+": ")
	issue := fault.Issue{Path: "name", Text: problem + "; give the name of a node directly in the source container"}
	return fault.FromIssues(fault.Invalid, issue)
}

// addWaiting adds a chunk to the waiting chunks, and enqueues the pipe's task, in one write.
// It reads the pipe and the chunk again, because they may have changed while announce was calling the VOSpaces.
func (s *Service) addWaiting(ctx context.Context, user identity.Identity, ident, name string) error {
	record, err := s.find(ctx, user, ident)
	if err != nil {
		return err
	}
	status, statusItem, err := s.loadChunkStatus(ctx, ident, name)
	if err != nil {
		return err
	}

	body := &record.Body
	if status.Waiting {
		return nil
	}
	if body.Closed && !status.Delivered {
		return errClosed
	}
	if body.Waiting >= MaxWaiting {
		return fault.RateLimited(fullPipeRetrySeconds, "the limit is %d chunks waiting in one pipe", MaxWaiting)
	}

	status.Waiting = true
	body.Waiting++
	body.Announced++
	body.Lost = without(body.Lost, name)
	putWaiting := s.putNumbered(ident, waitPrefix, body.Announced, waitingChunk{Name: name})
	return s.pipes.SaveAndEnqueue(ctx, record, store.PutRecord(statusItem, status), putWaiting)
}
