package registry

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/ivoa/vosi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// The VOResource types of our own records.
const (
	authorityType = "vg:Authority" // The record that claims a naming authority.
	registryType  = "vg:Registry"
	serviceType   = "vr:Service"
)

const (
	// harvestStandard names the capability of being harvested over OAI-PMH.
	harvestStandard = "ivo://ivoa.net/std/Registry"
	// defaultSubject is for a record that names no subject, since each must have one. It is a term of the Unified Astronomy Thesaurus.
	defaultSubject = "virtual-observatories"
)

// ownRecords returns the records that this planner publishes: the built-in records, and then the operator's records.
func (r *Registry) ownRecords() []document.Record {
	records := append(r.builtInRecords(), r.Settings.Resources...)
	for i := range records {
		record := &records[i]
		record.Identifier = strings.TrimSuffix("ivo://"+r.Authority+"/"+record.Identifier, "/")
		record.Type = cmp.Or(record.Type, serviceType)
		record.Publisher = cmp.Or(r.Settings.Publisher, r.Name)
		if len(record.Subjects) == 0 {
			record.Subjects = []string{defaultSubject}
		}
	}
	return records
}

// builtInRecords returns the records that every planner has. Their identifiers are only the part after the authority.
// The first has an empty one, because it describes the authority itself: its full identifier is just ivo://AUTHORITY.
func (r *Registry) builtInRecords() []document.Record {
	vospaceURL := r.URL + document.VOSpaceRoot
	return []document.Record{
		{
			Type:        authorityType,
			Title:       "The naming authority of " + r.Name,
			Description: "It names the resources of " + r.Name + ".",
		},
		{
			Identifier:   "registry",
			Type:         registryType,
			Title:        "The registry of " + r.Name,
			Description:  "It publishes the resources of " + r.Name + ".",
			Capabilities: []document.Capability{{Standard: harvestStandard, URL: r.URL + "/oai"}},
		},
		{
			Identifier:  "planner",
			Title:       r.Name + " execution planner",
			Description: "It offers times and prices for running containers and notebooks, and runs them.",
			Capabilities: []document.Capability{
				{Standard: document.PlannerStandard, URL: r.URL},
				{Standard: uws.StandardID, URL: r.URL + "/jobs"},
				{Standard: vosi.AvailabilityID, URL: r.URL + "/availability"},
				{Standard: vosi.CapabilitiesID, URL: r.URL + "/capabilities"},
			},
		},
		{
			Identifier:  "vospace",
			Title:       r.Name + " VOSpace",
			Description: "It holds the files of the planner's users, and the results of their jobs.",
			Capabilities: []document.Capability{
				{Standard: vos.NodesID, URL: vospaceURL + "/nodes"},
				{Standard: vos.FilesID, URL: vospaceURL + "/files"},
				{Standard: vos.TransfersID, URL: vospaceURL + "/transfers"},
				{Standard: vos.SyncID, URL: vospaceURL + "/synctrans"},
				{Standard: vosi.AvailabilityID, URL: vospaceURL + "/availability"},
				{Standard: vosi.CapabilitiesID, URL: vospaceURL + "/capabilities"},
			},
		},
	}
}

// publication is one of our own records, with the dates that harvesters need.
type publication struct {
	document.Record
	// OtherSettings has, as text, the settings outside Record that appear in the record's XML, such as the contact's email address.
	// It is stored so that a change to one of those settings counts as an update of the record.
	OtherSettings string    `json:"context"`
	Created       time.Time `json:"created"`
	Updated       time.Time `json:"updated"`
	// Deleted says that the configuration no longer has the record.
	// The publication is kept for ever, so that every harvester learns of the deletion.
	Deleted bool `json:"deleted,omitempty"`
}

// publications returns all publications, sorted by identifier. The first call makes the store agree with the configuration.
func (r *Registry) publications(ctx context.Context) ([]publication, error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.published != nil {
		return r.published, nil
	}

	err := store.RetryOnConflict(ctx, func() (err error) {
		r.published, err = r.updatePublications(ctx)
		return err
	})
	return r.published, err
}

// updatePublications stores each publication that is new, changed or deleted, with the present time. It returns them all.
func (r *Registry) updatePublications(ctx context.Context) ([]publication, error) {
	stored, versions, err := r.loadPublications(ctx)
	if err != nil {
		return nil, err
	}
	wanted := r.wantedPublications(stored)

	now := r.now()
	var all []publication
	for _, identifier := range slices.Sorted(maps.Keys(wanted)) {
		current := wanted[identifier]
		if !reflect.DeepEqual(current, stored[identifier]) {
			current.Created = cmp.Or(current.Created, now)
			current.Updated = now
			item := store.Item{Key: recordKey(OwnPartition, identifier), Version: versions[identifier]}
			if err := r.Store.Write(ctx, store.PutRecord(item, current)); err != nil {
				return nil, fmt.Errorf("store our record %s: %w", identifier, err)
			}
		}
		all = append(all, current)
	}
	return all, nil
}

// loadPublications returns the stored publications and the versions of their items, both by identifier in lower case.
func (r *Registry) loadPublications(ctx context.Context) (map[string]publication, map[string]int64, error) {
	stored := map[string]publication{}
	versions := map[string]int64{}
	err := store.Each(ctx, r.Store, store.Query{Partition: OwnPartition}, func(item store.Item) error {
		var decoded publication
		if err := store.Decode(item, &decoded); err != nil {
			return err
		}
		stored[item.Sort] = decoded
		versions[item.Sort] = item.Version
		return nil
	})
	if err != nil {
		return nil, nil, fmt.Errorf("load our own records: %w", err)
	}
	return stored, versions, nil
}

// wantedPublications returns what the store should hold. It copies the stored dates, and the caller updates them.
func (r *Registry) wantedPublications(stored map[string]publication) map[string]publication {
	wanted := map[string]publication{}
	for identifier, old := range stored {
		old.Deleted = true // The next loop replaces the publications that the configuration still has.
		wanted[identifier] = old
	}

	// This text is stored. If its format changed, all of our records would count as updated.
	otherSettings := fmt.Sprint(r.URL, r.Security, r.Settings.Contact, r.Settings.Email, r.Settings.PageSize)
	for _, record := range r.ownRecords() {
		identifier := strings.ToLower(record.Identifier)
		wanted[identifier] = publication{
			Record:        record,
			OtherSettings: otherSettings,
			Created:       stored[identifier].Created,
			Updated:       stored[identifier].Updated,
		}
	}
	return wanted
}
