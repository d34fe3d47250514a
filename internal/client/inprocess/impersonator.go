package inprocess

import (
	"context"
	"errors"
	"net/http"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

// Impersonator makes calls for users who have left work with the planner, such as a workflow.
// The calls do not count against the users' rate limits.
type Impersonator struct {
	// Server is used only for its SignIn, which says whether a user may still sign in, and for its Log.
	Server *httpapi.Server
	// Routes serves the API and the VOSpace.
	Routes http.Handler
	// BaseURL is the URL at which others reach Routes.
	BaseURL string
	// Outside is the transport for calls to other servers, at addresses that users name.
	Outside http.RoundTripper
}

// UserClients are the clients with which background work acts for one user.
type UserClients struct {
	Planner *client.Client
	// Outside is the transport for calls to other servers. It carries no identity, so no redirect can make it act as the user.
	Outside http.RoundTripper
}

// For returns the clients that act as a user. It returns a final error if the operator has removed that user.
func (i Impersonator) For(ctx context.Context, user identity.Identity) (UserClients, error) {
	maySignIn, err := i.Server.SignIn.StillAccepts(ctx, user)
	if err != nil {
		return UserClients{}, err
	}
	if !maySignIn {
		return UserClients{}, retry.Final(errors.New("its owner can no longer sign in here"))
	}

	caller := Caller{
		Handler:    i.Routes,
		BaseURL:    i.BaseURL,
		User:       &user,
		Outside:    i.Outside,
		Background: true,
		Log:        i.Server.Log,
	}
	planner := caller.Client()
	// The method VOSpace makes its client at the first call, with no lock.
	// So that call is made now, before goroutines share the planner's client.
	planner.VOSpace()
	return UserClients{Planner: planner, Outside: i.Outside}, nil
}

// Space returns a client of the VOSpace at an endpoint. An empty endpoint means the planner's own VOSpace.
func (u UserClients) Space(endpoint string, keys document.StorageKeys) *vosclient.Client {
	if endpoint == "" {
		return u.Planner.VOSpace()
	}
	sign := web.HeaderSigner(endpoint, "Authorization", web.Authorization(keys))
	return vosclient.New(web.Client{Transport: u.Outside, Sign: sign}, endpoint)
}
