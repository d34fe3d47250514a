package config

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

const bytesPerGiB = 1 << 30

// These are the highest values that an operator can set.
const (
	// maxJobDuration is three days less than the longest booking, because a booking also covers the job's range of
	// start times, and the pool's lead, allowance and teardown.
	maxJobDuration   = calendar.MaxSpan - 3*iso8601.Day
	maxOfferLifetime = iso8601.Day
	// maxHorizon is five years. The horizon is how far ahead a job may start.
	maxHorizon = 5 * 366 * iso8601.Day
	// maxRetention limits how long a job's record is kept, and also the lifetime of storage that the planner deletes for a job.
	maxRetention = 2 * maxHorizon
	maxLogBytes  = bytesPerGiB
)

// readCatalogue reads the top-level keys that say what the planner offers. c holds the defaults.
func readCatalogue(top *yamldoc.Fields, c *catalogue.Catalogue) {
	c.Name = cmp.Or(top.Get("name").Text(), c.Name)
	c.Currency = cmp.Or(strings.ToUpper(top.Get("currency").Word()), c.Currency)

	c.MaxDuration = cmp.Or(readDuration(top.Get("maxduration"), time.Second, maxJobDuration), c.MaxDuration)
	c.Horizon = cmp.Or(readDuration(top.Get("horizon"), time.Hour, maxHorizon), c.Horizon)
	c.OfferLifetime = cmp.Or(readDuration(top.Get("offerlifetime"), 2*time.Second, maxOfferLifetime), c.OfferLifetime)
	c.Retention = cmp.Or(readDuration(top.Get("retention"), time.Second, maxRetention), c.Retention)
	c.MaxLifetime = cmp.Or(readDuration(top.Get("maxlifetime"), time.Second, maxRetention), c.MaxLifetime)

	maxLog := top.Get("maxlog")
	c.MaxLog = cmp.Or(int64(maxLog.SizeGiB()*bytesPerGiB), c.MaxLog)
	if c.MaxLog > maxLogBytes {
		maxLog.Fail("is above 1 GiB; a lone number is GiB, so write a size like 64MiB")
	}

	c.Substitutes = readSubstitutes(top.Get("substitutes"))
	images := top.Get("images")
	if top.Has("images") {
		c.Images = readImages(images)
	}
}

// readSubstitutes reads a mapping from the model of GPU or FPGA that a user asks for to the model that they get.
// It returns nil if there are no entries.
func readSubstitutes(mapping yamldoc.Value) map[document.Type]document.Type {
	pairs := mapping.Pairs(maxEntries)
	if len(pairs) == 0 {
		return nil
	}

	substitutes := map[document.Type]document.Type{}
	for _, pair := range pairs {
		requested := parseChip(pair.Key, pair.Value)
		given := parseChip(pair.Value.Text(), pair.Value)
		substitutes[requested] = given
	}
	return substitutes
}

// parseChip finds the type of one particular GPU or FPGA. If there is no such type, it records a mistake at place in the file.
func parseChip(name string, place yamldoc.Value) document.Type {
	// The first type in each list is the generic one, which is not a chip.
	chips := slices.Concat(document.GPUs[1:], document.FPGAs[1:])
	chip, found := document.FindType(name, chips...)
	if !found {
		place.Fail("%s is not the type of a chip, such as xilinx-vu47p", fault.Quote(name))
	}
	return chip
}

// readImages reads the patterns of the images that may run. It refuses an empty list, which would allow every image.
func readImages(list yamldoc.Value) catalogue.Images {
	var images catalogue.Images
	for _, pattern := range readStrings(list) {
		images = append(images, catalogue.NewImagePattern(pattern))
	}
	if len(images) == 0 {
		list.Fail("lists no image; leave the key out to allow every image")
	}
	return images
}
