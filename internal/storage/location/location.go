// Package location opens the location of a storage resource, whatever its type.
package location

import (
	"fmt"
	"net/http"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/rucio"
	"github.com/execplan/execplan/internal/storage/s3"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

// Opener opens locations.
type Opener struct {
	// Via makes the calls to the addresses that users name.
	Via http.RoundTripper
	// Own is the planner's own VOSpace, for an agent.
	Own *vosclient.Client
}

// Open returns the location of any storage but ephemeral. What can be written to is also a transfer.Sink,
// and what the planner deletes is a transfer.Remover. skipped is told of what a listing leaves out.
func (o Opener) Open(s document.Storage, skipped func(name, why string)) (transfer.Source, error) {
	switch spec := s.Spec; s.Type {
	case document.HTTPStorage:
		return web.New(o.Via, spec), nil
	case document.AmazonS3:
		return s3.New(o.Via, spec), nil
	case document.RucioStorage:
		return rucio.New(o.Via, spec), nil
	case document.PersistentStorage, document.VOSpaceStorage:
		client := o.Own
		if !s.Own() {
			client = vosclient.New(web.Client{Via: o.Via, Sign: web.Header(spec.Endpoint, "Authorization", web.Authorization(spec.Keys))}, spec.Endpoint)
		}
		path, err := vos.Parse(spec.Path)
		place := client.At(path)
		place.Skipped = skipped
		return place, err
	}
	return nil, fmt.Errorf("storage of the type %s has no location", s.Type.Short())
}
