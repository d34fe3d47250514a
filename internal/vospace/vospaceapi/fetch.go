package vospaceapi

import (
	"context"

	"github.com/execplan/execplan/internal/vospace/tree"
)

// ensureFetch makes sure that a running pullToVoSpace is under way, waits a moment, and reports whether it has ended.
// A pullToVoSpace is a transfer in which the service itself downloads a file from the web.
// For any other transfer it returns false at once.
func (s *Service) ensureFetch(ctx context.Context, pull tree.Transfer) (ended bool) {
	if s.Fetcher == nil {
		return false
	}
	return s.Fetcher.Start(ctx, pull)
}
