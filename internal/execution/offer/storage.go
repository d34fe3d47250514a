package offer

import (
	"math"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
)

// GiB is the number of bytes in a gibibyte, which is the unit of sizes.
const GiB = 1 << 30

// Bytes converts GiB to bytes. It rounds up.
func Bytes(gib float64) int64 { return int64(math.Ceil(gib * GiB)) }

// Data says how much data planning found at a storage location.
type Data struct {
	Bytes int64 `json:"bytes,omitempty"`
	Files int   `json:"files,omitempty"`
	// Uncertain is true if not all of the data could be measured, or if the data may grow before the job starts.
	Uncertain bool `json:"unsure,omitempty"`
}

// Storage is what the terms give to one of the request's storage resources. Sizes are in GiB.
type Storage struct {
	Found Data `json:"found,omitzero"`
	// Input is the disk space for the data that is staged in.
	Input float64 `json:"input,omitempty"`
	// Room is the disk space for what the job writes. It is zero for storage that the job only reads.
	Room float64 `json:"room,omitempty"`
	// Attached is true if the resource gets a volume of its own, because the machine's disk is too small.
	Attached bool `json:"attached,omitempty"`
	// Lifetime is how long managed storage is kept after the job ends.
	Lifetime iso8601.Duration `json:"lifetime,omitempty"`
}

// Disk returns the GiB that the resource takes on the job's machine.
func (s Storage) Disk() float64 { return s.Input + s.Room }

// Disk returns the GiB that all of the job's storage takes on its machine.
func (t Terms) Disk() float64 {
	var total float64
	for _, storage := range t.Storage {
		total += storage.Disk()
	}
	return total
}

// Reservation returns the bytes that the job reserves in its owner's VOSpace quota, until the job ends.
// requested is the request's list of storage resources, which has the same order as t.Storage.
func (t Terms) Reservation(requested []document.Storage) int64 {
	var bytes int64
	for i, storage := range t.Storage {
		if requested[i].InLocalVOSpace() {
			bytes += Bytes(storage.Room)
		}
	}
	return bytes
}

func (t Terms) longestLifetime() time.Duration {
	var longest time.Duration
	for _, storage := range t.Storage {
		longest = max(longest, storage.Lifetime.Std())
	}
	return longest
}
