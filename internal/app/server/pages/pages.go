// Package pages puts the portal's web pages in front of a server.
// It is apart from package server, so that only the Lambda function that serves the pages links them.
package pages

import (
	"net/http"

	"github.com/execplan/execplan/internal/app/server/flows"
	"github.com/execplan/execplan/internal/portal"
)

// NewHandler returns a handler that serves the web pages, and passes every other request on to s.
func NewHandler(s *flows.Server) (http.Handler, error) {
	sessions, err := s.Core.NewSessions()
	if err != nil {
		return nil, err
	}

	pages := &portal.Portal{
		API:               s.API.Server,
		Name:              s.Core.Catalogue.Name,
		Sessions:          sessions,
		Limits:            s.API.Booking.Limits,
		Routes:            s.Handler,
		RedirectTransport: s.Options.Outbound,
		MaxUploadBytes:    s.Options.Limits.MaxUploadBytes,
		Log:               s.Core.Log,
	}
	return pages.Handler(), nil
}
