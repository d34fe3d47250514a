package service

import (
	"context"

	"github.com/execplan/execplan/internal/base/fault"
)

// Notebook returns the address of the live notebook whose host name starts with host.
func (s *Service) Notebook(ctx context.Context, host string) (address string, _ error) {
	j, err := s.records.JobAt(ctx, fault.Clip(host, 63))
	if err == nil && !j.Live() {
		return "", fault.New(fault.NotFound, "there is no such notebook")
	}
	return j.Session.Address, err
}
