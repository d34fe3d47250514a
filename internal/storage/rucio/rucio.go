// Package rucio is the location for a file, a dataset or a container in a Rucio instance.
//
// The Rucio server keeps only a catalogue. The bytes are on storage elements, which this package reaches over HTTP or WebDAV.
// WebDAV is HTTP with further methods, such as one that makes a folder.
// The code uses Rucio's own terms:
//
//   - A scope is a namespace. Every name in the catalogue is in one scope.
//   - A DID (data identifier) is the scope and the name of a file, a dataset or a container.
//   - A dataset is a set of files, and a container is a set of datasets.
//   - An RSE (Rucio storage element), or "element", is a server that stores files.
//   - A rule tells Rucio to keep copies of a dataset on some elements, for ever or for a lifetime.
//   - A replica is a copy of a file on one element.
//   - A PFN (physical file name) is the URL of a replica, and an LFN (logical file name) is the file's name in the catalogue.
package rucio

import (
	"net/http"
	"net/url"
	"sync"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/web"
)

// Location is the data that one DID names. It implements transfer.Source and Sink.
type Location struct {
	spec   document.StorageSpec
	server *serverClient
	// elements makes the calls to all storage elements.
	elements web.Client

	// datasetMutex guards datasetReady, which is true once the dataset and its rule are known to exist.
	datasetMutex sync.Mutex
	datasetReady bool
}

// New returns the location that a spec names. It makes no calls.
func New(transport http.RoundTripper, spec document.StorageSpec) *Location {
	return &Location{
		spec:     spec,
		server:   newServerClient(transport, spec),
		elements: newElementClient(transport, spec.Keys.ElementToken),
	}
}

// did identifies a file, a dataset or a container.
type did struct {
	Scope string `json:"scope"`
	Name  string `json:"name"`
}

// did returns the DID of a name in the location's scope.
func (l *Location) did(name string) did {
	return did{Scope: l.spec.Scope, Name: name}
}

// didRoute returns the server's route for the location's own DID.
func (l *Location) didRoute() string {
	return "/dids/" + url.PathEscape(l.spec.Scope) + "/" + url.PathEscape(l.spec.Name)
}
