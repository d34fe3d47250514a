package registry

import (
	"time"

	"github.com/execplan/execplan/internal/model/document"
)

// Settings is the operator's settings of the registry.
type Settings struct {
	// Publisher, Contact and Email are those of our own records.
	Publisher, Contact, Email string
	// Resources are further services to publish. Their identifiers are only the part after the authority.
	Resources []document.Record
	PageSize  int
	// Harvest has the OAI-PMH endpoints of other registries, which are read Every so often.
	Harvest []string
	Every   time.Duration
}
