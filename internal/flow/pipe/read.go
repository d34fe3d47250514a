package pipe

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// A reader's position is the number of chunks that the reader has read. The API gives the position as a text, the "state".
// A state is the first characters of the pipe's ident, and then the position in base 36.
// The characters of the ident make sure that the state of another pipe is refused.
const (
	stateIdentLength = 6
	positionBase     = 36
	positionBits     = 40 // A position that needs more bits is refused.
)

func formatState(ident string, position int) string {
	return ident[:stateIdentLength] + strconv.FormatInt(int64(position), positionBase)
}

// parseState returns the position that a state stands for. An empty state is the start of the pipe.
func parseState(record *pipeRecord, state string) (int, error) {
	if state == "" {
		return 0, nil
	}

	digits := strings.TrimPrefix(state, record.Ident[:stateIdentLength])
	number, err := strconv.ParseUint(digits, positionBase, positionBits)
	if err != nil {
		return 0, badState(state)
	}
	position := int(number)
	if state != formatState(record.Ident, position) || position > record.Body.Delivered {
		return 0, badState(state)
	}
	return position, nil
}

func badState(state string) error {
	text := fault.Quote(state) + " is not one that this pipe has given; leave it out to read from the start"
	return fault.FromIssues(fault.Invalid, fault.Issue{Path: "state", Text: text})
}

// read returns the URIs of up to limit delivered chunks, from the position that state stands for.
// It waits until there is such a chunk, or the pipe is drained, or the timeout has passed.
func (s *Service) read(
	ctx context.Context, user identity.Identity, ident, state string, limit int, timeout time.Duration,
) (flowdoc.Chunks, error) {
	var record *pipeRecord
	var position int
	var err error
	s.pipes.Notifier.Watch(ctx, s.pipes.TaskName(ident), timeout, func() (done bool) {
		record, err = s.find(ctx, user, ident)
		if err != nil {
			return true
		}
		position, err = parseState(record, state)
		if err != nil {
			return true
		}
		return position < record.Body.Delivered || record.Body.drained()
	})
	if err != nil {
		return flowdoc.Chunks{}, err
	}

	uris, err := s.deliveredURIs(ctx, record, position, limit)
	if err != nil {
		return flowdoc.Chunks{}, err
	}
	position += len(uris)
	return flowdoc.Chunks{
		State:      formatState(ident, position),
		Chunks:     uris,
		Closed:     position == record.Body.Delivered && record.Body.drained(),
		RetryState: record.Body.RetryState,
	}, nil
}

// deliveredURIs returns the URIs, at the destination, of up to limit of the chunks that follow a position.
func (s *Service) deliveredURIs(ctx context.Context, record *pipeRecord, position, limit int) ([]string, error) {
	uris := []string{} // The reply must have an empty list, not null.
	if position == record.Body.Delivered {
		return uris, nil
	}

	last := min(position+limit, record.Body.Delivered)
	query := store.Query{
		Partition: s.pipes.TaskName(record.Ident),
		After:     numberedSortKey(logPrefix, position),
		Before:    numberedSortKey(logPrefix, last+1),
	}
	containerURI := strings.TrimSuffix(record.Body.Ends[destination].URI, "/")
	err := store.Each(ctx, s.pipes.Store, query, func(item store.Item) error {
		var name string
		if err := store.Decode(item, &name); err != nil {
			return err
		}
		uris = append(uris, containerURI+vos.Path{name}.Escaped())
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("list the delivered chunks of pipe %s: %w", record.Ident, err)
	}
	return uris, nil
}
