package registry

import (
	"time"

	"github.com/execplan/execplan/internal/model/document"
)

// Settings is the part of the operator's configuration that is about the registry.
type Settings struct {
	// Publisher, Contact and Email say, in each of our own records, who is responsible for the resource.
	Publisher, Contact, Email string
	// Resources are further services to publish. Their identifiers are only the part after the authority.
	Resources []document.Record
	// PageSize is the largest number of records in one of our OAI-PMH replies.
	PageSize int
	// Harvest lists the OAI-PMH endpoints of the registries that we harvest.
	Harvest []string
	// Every is the time between two harvests of one registry.
	Every time.Duration
}
