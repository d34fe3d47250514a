package offer

import (
	"math"
	"slices"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
)

// GiB is the unit of sizes, in bytes.
const GiB = 1 << 30

// Data is what planning found at a storage location.
type Data struct {
	Bytes int64 `json:"bytes,omitempty"`
	Files int   `json:"files,omitempty"`
	// Unsure says that there may be more by the time the job starts, or that not all of it could be measured.
	Unsure bool `json:"unsure,omitempty"`
}

// Storage is what the terms give one of the request's storage resources. Sizes are GiB.
type Storage struct {
	Found Data `json:"found,omitzero"`
	// Input is the disk for what is staged in, and Room that for what the job adds.
	Input float64 `json:"input,omitempty"`
	Room  float64 `json:"room,omitempty"`
	// Attached says that it gets a volume of its own, because the machine's disk is too small.
	Attached bool `json:"attached,omitempty"`
	// Lifetime is how long managed storage is kept after the job.
	Lifetime iso8601.Duration `json:"lifetime,omitempty"`
}

// Disk returns what the storage takes of the job's machine.
func (s Storage) Disk() float64 { return s.Input + s.Room }

// Disk returns the GiB that all of the job's storage takes of its machine.
func (t Terms) Disk() (total float64) {
	for _, s := range t.Storage {
		total += s.Disk()
	}
	return total
}

// Reservation returns the bytes of its owner's VOSpace quota that the job holds until it ends.
func (t Terms) Reservation(asked []document.Storage) (bytes int64) {
	for i, s := range t.Storage {
		if asked[i].Own() {
			bytes += Bytes(s.Room)
		}
	}
	return bytes
}

// Bytes turns GiB into bytes.
func Bytes(gib float64) int64 { return int64(math.Ceil(gib * GiB)) }

func (t Terms) longestLifetime() (longest iso8601.Duration) {
	for _, s := range t.Storage {
		longest = max(longest, s.Lifetime)
	}
	return longest
}

// fillStorage returns the request's storage with its sizes and lifetimes as offered, and with a place for what named none.
func (o Offer) fillStorage(asked []document.Storage) []document.Storage {
	filled := slices.Clone(asked)
	for i, given := range o.Storage {
		spec := &filled[i].Spec
		spec.MinLifetime, spec.MaxLifetime = given.Lifetime, given.Lifetime
		if spec.MinSize, spec.MaxSize = given.Room, 0; given.Room == 0 {
			spec.MinSize = given.Input
		} else if asked[i].Sized() {
			spec.MaxSize = given.Room
		}
		if asked[i].Type == document.PersistentStorage && asked[i].Placeless() {
			spec.Path = document.JobsFolder + "/" + o.Ident + "/" + asked[i].Name
		}
	}
	return filled
}
