package booking

import (
	"context"
	"fmt"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Limits returns what the policy allows a user.
func (s *Service) Limits(user identity.Identity) quota.Limits {
	return s.config.Policy.LimitsFor(user)
}

// Quota returns a user's limits, and how much of each limit is left.
func (s *Service) Quota(ctx context.Context, user identity.Identity) (document.Quota, error) {
	accounts := s.newAccountReader(s.jobs.Snapshot(), s.jobs.Now())
	report := accounts.accountOf(ctx, user).Report()
	if accounts.err != nil {
		return document.Quota{}, accounts.err
	}
	report.User = user.User()
	report.Groups = user.Groups
	report.Currency = s.config.Catalogue.Currency

	// The catalogue's limit on duration holds for everyone, whatever the policy says. Zero means that the policy sets no limit.
	catalogueLimit := iso8601.Duration(s.config.Catalogue.MaxDuration)
	if report.MaxDuration == 0 || report.MaxDuration > catalogueLimit {
		report.MaxDuration = catalogueLimit
	}

	usedBytes, err := s.config.Storage.Used(ctx, user.User())
	if err != nil {
		return document.Quota{}, fmt.Errorf("read the size of the VOSpace: %w", err)
	}
	storage := quota.NewAllowance(s.Limits(user).Storage, float64(usedBytes)/offer.GiB)
	report.Storage = &storage
	return report, nil
}
