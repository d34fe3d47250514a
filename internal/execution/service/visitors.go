package service

import (
	"context"
	"time"

	"github.com/execplan/execplan/internal/execution/jobstore"
)

// Visitor is someone who has signed in on a browser.
type Visitor = jobstore.Visitor

const sessionLifetime = 8 * time.Hour

// BeginSession stores a visitor under a name that is new.
func (s *Service) BeginSession(ctx context.Context, session string, v Visitor) error {
	return s.records.SaveVisitor(ctx, session, v, s.Now().Add(sessionLifetime))
}

// Visitor returns that of a session, or nil if it is over or never was.
func (s *Service) Visitor(ctx context.Context, session string) (*Visitor, error) {
	return s.records.Visitor(ctx, session, s.Now())
}

// EndSession ends one, if there is one.
func (s *Service) EndSession(ctx context.Context, session string) error {
	return s.records.DeleteVisitor(ctx, session)
}
