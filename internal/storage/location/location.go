// Package location opens the location of a storage resource. It is the one place that knows which package serves
// each type of storage.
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

// Opener holds the clients with which locations are opened.
type Opener struct {
	// Transport makes the calls to the addresses that users name.
	Transport http.RoundTripper
	// OwnSpace is a client of the planner's own VOSpace. Only an agent needs one.
	OwnSpace *vosclient.Client
}

// Open returns the location of a storage resource. Ephemeral storage has none. Open makes no calls itself.
//
// If the location can be written to, the result is also a transfer.Sink. If the planner may delete the location's content,
// the result is also a transfer.Remover. skipped, if not nil, is called for each entry that a listing leaves out.
func (o Opener) Open(storage document.Storage, skipped func(name, why string)) (transfer.Source, error) {
	switch storage.Type {
	case document.HTTPStorage:
		return web.New(o.Transport, storage.Spec), nil
	case document.AmazonS3:
		return s3.New(o.Transport, storage.Spec), nil
	case document.RucioStorage:
		return rucio.New(o.Transport, storage.Spec), nil
	case document.PersistentStorage, document.VOSpaceStorage:
		return o.openVOSpace(storage, skipped)
	default:
		return nil, fmt.Errorf("storage of the type %s has no location", storage.Type.Short())
	}
}

func (o Opener) openVOSpace(storage document.Storage, skipped func(name, why string)) (transfer.Source, error) {
	spec := storage.Spec
	path, err := vos.Parse(spec.Path)
	if err != nil {
		return nil, err
	}

	client := o.OwnSpace
	if !storage.InLocalVOSpace() {
		sign := web.HeaderSigner(spec.Endpoint, "Authorization", web.Authorization(spec.Keys))
		client = vosclient.New(web.Client{Transport: o.Transport, Sign: sign}, spec.Endpoint)
	}
	location := client.At(path)
	location.Skipped = skipped
	return location, nil
}
