package inprocess

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

// Impersonator acts for users who have left work with the planner. Its calls do not count towards their rate.
type Impersonator struct {
	API *plannerapi.API
	// Routes serves the API and the VOSpace, which others reach at Base.
	Routes http.Handler
	Base   string
	// Outside calls the addresses that users name.
	Outside http.RoundTripper
}

// UserClients is a deputy at work for one user.
type UserClients struct {
	Planner *client.Client
	// Outside carries no identity, so that no redirect can lead it to act as the user.
	Outside http.RoundTripper
}

// For refuses a user whom the operator has removed.
func (d Impersonator) For(ctx context.Context, who identity.Identity) (UserClients, error) {
	if known, err := d.API.SignIn.Knows(ctx, who); err != nil {
		return UserClients{}, err
	} else if !known {
		return UserClients{}, retry.Final(errors.New("its owner can no longer sign in here"))
	}
	planner := Caller{Handler: d.Routes, Base: d.Base, Who: &who, Outside: d.Outside, Background: true}.Client()
	planner.Space() // so that it is not made by several goroutines at once
	return UserClients{planner, d.Outside}, nil
}

// Space returns the client of a VOSpace. With no endpoint it is the planner's own.
func (a UserClients) Space(endpoint string, keys document.StorageKeys) *vosclient.Client {
	if endpoint == "" {
		return a.Planner.Space()
	}
	return vosclient.New(web.Client{Via: a.Outside, Sign: web.Header(endpoint, "Authorization", web.Authorization(keys))}, endpoint)
}

// stream returns a reply as soon as it has a status, so that a body of any size passes in constant memory.
func (c Caller) stream(r *http.Request, route string) *http.Response {
	body, pipe := io.Pipe()
	w := &streamer{PipeWriter: pipe, header: http.Header{}, begun: make(chan *http.Response, 1)}
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				w.WriteHeader(http.StatusInternalServerError)
				pipe.CloseWithError(fmt.Errorf("the reply broke off: %v", cause))
			}
			w.WriteHeader(http.StatusOK)
			_ = pipe.Close() // it cannot fail
		}()
		c.Serve(w, r, route)
	}()
	response := <-w.begun
	response.Body, response.Request = body, r
	return response
}

type streamer struct {
	*io.PipeWriter
	header http.Header
	begun  chan *http.Response
	sent   bool
}

func (s *streamer) Header() http.Header { return s.header }

func (s *streamer) WriteHeader(status int) {
	if !s.sent {
		s.sent = true
		s.begun <- &http.Response{StatusCode: status, Status: http.StatusText(status), Header: s.header.Clone(), ContentLength: web.Number(s.header.Get("Content-Length"))}
	}
}

func (s *streamer) Write(p []byte) (int, error) {
	s.WriteHeader(http.StatusOK)
	return s.PipeWriter.Write(p)
}
