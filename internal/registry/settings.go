package registry

import (
	"time"

	"github.com/execplan/execplan/internal/model/document"
)

// Settings is the part of the operator's configuration that is about the registry.
type Settings struct {
	// Publisher, Contact and Email say, in each of our own records, who is responsible for the resource.
	Publisher, Contact, Email string
	// Resources are the operator's records, to publish beside the built-in ones. The Identifier of each is only the part after
	// the authority, such as "tap" for ivo://example.org/tap.
	Resources []document.Record
	// PageSize is the largest number of records in one of our OAI-PMH replies.
	PageSize int
	// Harvest lists the OAI-PMH endpoints of the registries that we harvest.
	Harvest []string
	// Every is the time between two harvests of one registry.
	Every time.Duration
}
