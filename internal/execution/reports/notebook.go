package reports

import (
	"context"

	"github.com/execplan/execplan/internal/base/fault"
)

// maxLabelBytes is the longest that DNS lets a label be. A label is one of the parts between the dots of a host name.
const maxLabelBytes = 63

// Notebook returns the address that the agent of a live notebook has reported. label is the first label of the notebook's host name.
func (s *Service) Notebook(ctx context.Context, label string) (string, error) {
	stored, err := s.jobs.JobServing(ctx, fault.Truncate(label, maxLabelBytes))
	if err != nil {
		return "", err
	}
	if !stored.SessionIsOpen() {
		return "", fault.New(fault.NotFound, "there is no such notebook")
	}
	return stored.Session.Address, nil
}
