package pipe

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Health lists, for the status page, each of a user's pipes whose last attempt to move its chunks has failed.
func (s *Service) Health(ctx context.Context, user identity.Identity) ([]document.Health, error) {
	const firstPage = ""
	records, _, err := s.pipes.List(ctx, user, firstPage, MaxPipes)
	if err != nil {
		return nil, err
	}

	var entries []document.Health
	for _, record := range records {
		body := record.Body
		if body.Error == "" {
			continue
		}
		entries = append(entries, document.Health{
			Name:  s.pipes.TaskName(record.Ident),
			Kind:  Kind,
			Error: body.Error,
			Retry: body.Retry,
			Note:  fmt.Sprintf("to %s; %d waiting", body.Ends[destination].URI, body.Waiting),
		})
	}
	return entries, nil
}

// Retry makes a pipe try to move its chunks again at once. name is the Name of an entry that Health returns.
// known is false if the name is not that of a pipe.
func (s *Service) Retry(ctx context.Context, user identity.Identity, name string) (known bool, err error) {
	taskPrefix := s.pipes.TaskName("")
	ident, isPipe := strings.CutPrefix(name, taskPrefix)
	if !isPipe {
		return false, nil
	}

	_, err = s.pipes.Change(ctx, user, ident, func(record *pipeRecord) error {
		record.Body.Failures = 0
		record.Body.Retry = time.Time{}
		record.Body.Retries++
		return nil
	})
	return true, err
}
