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

// Measurement says how much data planning found at a storage location.
type Measurement struct {
	Bytes int64 `json:"bytes,omitempty"`
	Files int   `json:"files,omitempty"`
	// Uncertain is true if not all of the data could be measured, or if the data may grow before the job starts.
	Uncertain bool `json:"unsure,omitempty"`
}

// Storage is what the terms give to one of the request's storage resources. Sizes are in GiB.
type Storage struct {
	Found Measurement `json:"found,omitzero"`
	// InputGiB is the disk space for the data that is staged in.
	InputGiB float64 `json:"input,omitempty"`
	// OutputGiB is the disk space for what the job writes. It is zero for storage that the job only reads.
	OutputGiB float64 `json:"room,omitempty"`
	// Attached is true if the resource gets a volume of its own, because the machine's disk is too small.
	Attached bool `json:"attached,omitempty"`
	// Lifetime is how long managed storage is kept after the job ends. Storage is managed if it is created for the job, and deleted later.
	Lifetime iso8601.Duration `json:"lifetime,omitempty"`
}

// DiskGiB returns the GiB that the resource takes on the job's machine.
func (s Storage) DiskGiB() float64 { return s.InputGiB + s.OutputGiB }

// DiskGiB returns the GiB that all of the job's storage takes on its machine.
func (t Terms) DiskGiB() float64 {
	var total float64
	for _, storage := range t.Storage {
		total += storage.DiskGiB()
	}
	return total
}

// ReservedBytes returns the bytes that the job reserves in its owner's VOSpace quota, until the job ends.
// requested is the request's list of storage resources, which has the same order as t.Storage.
func (t Terms) ReservedBytes(requested []document.Storage) int64 {
	var bytes int64
	for i, storage := range t.Storage {
		if requested[i].InLocalVOSpace() {
			bytes += Bytes(storage.OutputGiB)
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
