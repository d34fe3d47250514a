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

// The types of our records.
const (
	authorityType = "vg:Authority"
	registryType  = "vg:Registry"
	serviceType   = "vr:Service"
)

const harvestStandard = "ivo://ivoa.net/std/Registry"

// own returns the records that the configuration makes.
func (r *Registry) own() []document.Record {
	at := func(standardsAndRoutes ...string) (all []document.Capability) {
		for pair := range slices.Chunk(standardsAndRoutes, 2) {
			all = append(all, document.Capability{Standard: pair[0], URL: r.URL + pair[1]})
		}
		return all
	}
	space := document.SpaceRoot
	all := append([]document.Record{
		{Type: authorityType, Title: "The naming authority of " + r.Name, Description: "It names the resources of " + r.Name + "."},
		{Identifier: "registry", Type: registryType, Title: "The registry of " + r.Name, Description: "It publishes the resources of " + r.Name + ".", Capabilities: at(harvestStandard, "/oai")},
		{
			Identifier: "planner", Title: r.Name + " execution planner", Description: "It offers times and prices for running containers and notebooks, and runs them.",
			Capabilities: at(document.PlannerStandard, "", uws.StandardID, "/jobs", vosi.AvailabilityID, "/availability", vosi.CapabilitiesID, "/capabilities"),
		},
		{
			Identifier: "vospace", Title: r.Name + " VOSpace", Description: "It holds the files of the planner's users, and the results of their jobs.",
			Capabilities: at(vos.NodesID, space+"/nodes", vos.FilesID, space+"/files", vos.TransfersID, space+"/transfers", vos.SyncID, space+"/synctrans",
				vosi.AvailabilityID, space+"/availability", vosi.CapabilitiesID, space+"/capabilities"),
		},
	}, r.Settings.Resources...)
	for i := range all {
		record := &all[i]
		record.Identifier = strings.TrimSuffix("ivo://"+r.Authority+"/"+record.Identifier, "/")
		record.Type, record.Publisher = cmp.Or(record.Type, serviceType), cmp.Or(r.Settings.Publisher, r.Name)
		if len(record.Subjects) == 0 {
			record.Subjects = []string{"virtual-observatories"} // a term of the Unified Astronomy Thesaurus
		}
	}
	return all
}

// publication is one of our records as harvesters have it. It is kept for ever once it is Deleted.
type publication struct {
	document.Record
	// Context is all else that its XML is made from, so that a change to that shows too.
	Context string    `json:"context"`
	Created time.Time `json:"created"`
	Updated time.Time `json:"updated"`
	Deleted bool      `json:"deleted,omitempty"`
}

// publications returns them by identifier. The first call brings what is stored into line with the configuration.
func (r *Registry) publications(ctx context.Context) (_ []publication, err error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.published == nil {
		err = store.RetryOnConflict(ctx, func() (err error) {
			r.published, err = r.publish(ctx)
			return err
		})
	}
	return r.published, err
}

func (r *Registry) publish(ctx context.Context) (all []publication, _ error) {
	stored, versions := map[string]publication{}, map[string]int64{}
	err := store.Each(ctx, r.Store, store.Query{Partition: OwnPartition}, func(item store.Item) error {
		var p publication
		err := store.Decode(item, &p)
		stored[item.Sort], versions[item.Sort] = p, item.Version
		return err
	})
	if err != nil {
		return nil, err
	}
	wanted := map[string]publication{}
	for key, p := range stored {
		p.Deleted = true
		wanted[key] = p
	}
	for _, record := range r.own() {
		key := strings.ToLower(record.Identifier)
		wanted[key] = publication{Record: record, Context: fmt.Sprint(r.URL, r.Security, r.Settings.Contact, r.Settings.Email, r.Settings.PageSize), Created: stored[key].Created, Updated: stored[key].Updated}
	}
	now := r.Clock().UTC().Truncate(time.Second)
	for _, key := range slices.Sorted(maps.Keys(wanted)) {
		p := wanted[key]
		if !reflect.DeepEqual(p, stored[key]) {
			p.Created, p.Updated = cmp.Or(p.Created, now), now
			value, err := store.Encode(p)
			if err = cmp.Or(err, r.Store.Write(ctx, store.Put(store.Item{Key: keyOf(OwnPartition, key), Version: versions[key], Value: value}))); err != nil {
				return nil, err
			}
		}
		all = append(all, p)
	}
	return all, nil
}
