package config

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/registry"
)

const (
	maxHarvestInterval  = 30 * iso8601.Day
	maxResourceKeyBytes = 200
)

var defaultRegistry = registry.Settings{PageSize: 100, Every: 6 * time.Hour}

// resourceKeyPattern matches the part of a resource's identifier that follows the authority, such as plates/sia.
var resourceKeyPattern = regexp.MustCompile(`^\w[\w.~-]*(/\w[\w.~-]*)*$`)

// readRegistry reads the section registry. settings holds the defaults.
func readRegistry(fields *yamldoc.Fields, settings *registry.Settings) {
	settings.Email = readEmail(fields.Get("email"))
	settings.Publisher = fields.Get("publisher").Text()
	settings.Contact = fields.Get("contact").Text()
	settings.PageSize = cmp.Or(int(fields.Get("pagesize").PositiveNumber()), settings.PageSize)
	settings.Every = cmp.Or(readDuration(fields.Get("every"), time.Second, maxHarvestInterval), settings.Every)
	settings.Harvest = readHarvestURLs(fields.Get("harvest"))
	settings.Resources = readResources(fields.Get("resources"))
}

// readHarvestURLs reads the OAI-PMH endpoints of other registries, and drops repeats.
// OAI-PMH is the protocol by which one registry copies, or harvests, the records of another.
func readHarvestURLs(list yamldoc.Value) []string {
	var addresses []string
	for _, item := range list.List(maxEntries) {
		// Such endpoints are often published with a ? at the end.
		address := strings.TrimRight(strings.TrimSpace(item.Text()), "?")
		if !isWebURL(address) {
			item.Fail("is not an http or https URL")
			continue
		}
		if !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

// readResources reads the operator's other services, which the registry publishes along with the planner's own.
func readResources(list yamldoc.Value) []document.Record {
	takenKeys := []string{"registry", "planner", "vospace"} // These are the keys of the planner's own resources.

	var records []document.Record
	for _, item := range list.List(maxEntries) {
		record := readResource(item.Fields())

		key := strings.ToLower(record.Identifier)
		isKeyValid := resourceKeyPattern.MatchString(key) && len(key) <= maxResourceKeyBytes && !slices.Contains(takenKeys, key)
		if !isKeyValid || record.Title == "" || !isWebURL(record.Capabilities[0].URL) {
			item.Fail("a resource needs a key of its own, such as plates/sia, a title, and an http or https url")
		}
		takenKeys = append(takenKeys, key)
		records = append(records, record)
	}
	return records
}

// readResource reads one service. Its Identifier holds only the key so far, and the registry puts the authority in front.
// Its one capability is the standard that the service implements, and the URL at which it does so.
func readResource(fields *yamldoc.Fields) document.Record {
	record := document.Record{
		Identifier: fields.Get("key").Text(),
		Title:      fields.Get("title").Text(),
		Subjects:   readStrings(fields.Get("subjects")),
	}
	record.Description = cmp.Or(fields.Get("description").Text(), record.Title)
	record.Capabilities = []document.Capability{{
		Standard: fields.Get("standard").Text(),
		URL:      fields.Get("url").Text(),
	}}
	return record
}
