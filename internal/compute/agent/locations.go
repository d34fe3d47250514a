package agent

import (
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

// Locations gives the agent access to the places where a job's inputs come from, and where its outputs go.
type Locations interface {
	// Open opens the location of a storage resource. A location that can be written to is also a transfer.Sink.
	// The location calls skipped for each entry that it leaves out of a listing.
	Open(credentials agentmsg.Credentials, storage document.Storage, skipped func(name, why string)) (transfer.Source, error)
	// Href turns the URL at which the agent saved a file into a URL that the job's owner can use.
	// For a file in the planner's own storage, the result is a path on the planner, without a scheme or a host.
	Href(credentials agentmsg.Credentials, url string) string
}

// HTTPLocations implements Locations over HTTP. It reaches the planner's own storage, its VOSpace, through agentapi's routes.
type HTTPLocations struct {
	Planner agentapi.Client
	// Transport makes the calls to the addresses that users name.
	Transport http.RoundTripper
}

// Open implements Locations.
func (l HTTPLocations) Open(
	credentials agentmsg.Credentials, storage document.Storage, skipped func(name, why string),
) (transfer.Source, error) {
	root := l.ownStorageURL(credentials)
	addToken := func(r *http.Request) error {
		// The planner may redirect a call to a bucket, which must not get the token.
		if strings.HasPrefix(r.URL.String(), root+"/") {
			r.Header.Set("Authorization", "Bearer "+credentials.Token)
		}
		return nil
	}

	plannerClient := web.Client{Transport: l.Planner.HTTP.Transport, Sign: addToken}
	opener := location.Opener{Transport: l.Transport, OwnSpace: vosclient.New(plannerClient, root)}
	return opener.Open(storage, skipped)
}

// Href implements Locations.
func (l HTTPLocations) Href(credentials agentmsg.Credentials, url string) string {
	path, isOwnStorage := strings.CutPrefix(url, l.ownStorageURL(credentials))
	if !isOwnStorage {
		return url
	}
	return document.VOSpaceRoot + path
}

// ownStorageURL returns the URL at which this agent reaches the planner's own VOSpace.
func (l HTTPLocations) ownStorageURL(credentials agentmsg.Credentials) string {
	return l.Planner.URL + agentapi.VOSpacePath(credentials)
}
