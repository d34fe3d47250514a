package catalogue

import (
	"fmt"
	"math"
	"slices"
)

// Disk is the space that a pool has for its jobs' storage. Sizes are GiB.
type Disk struct {
	// Capacity is what may be booked at once.
	Capacity float64
	// PerJob is what one job's machine holds, if that is less. Attached is the
	// largest volume that can be added to that machine, for one storage resource.
	PerJob, Attached float64
	// Price is that of a GiB for an hour.
	Price float64
	// Bandwidth is the MiB a second that planning counts on, for staging in and out.
	Bandwidth float64
}

// Place says where storage resources of these sizes go: attached is the index of
// the one that needs a volume of its own, or -1, and rest is the sum of the others.
func (d Disk) Place(sizes []float64) (attached int, rest float64) {
	for _, size := range sizes {
		rest += size
	}
	if d.PerJob == 0 || rest <= d.PerJob {
		return -1, rest
	}
	attached = slices.Index(sizes, slices.Max(sizes))
	return attached, rest - sizes[attached]
}

// Fits reports whether one job can have storage resources of these sizes.
func (d Disk) Fits(sizes []float64) bool {
	attached, rest := d.Place(sizes)
	if attached < 0 {
		return rest <= d.Capacity
	}
	return sizes[attached] <= d.Attached && rest <= d.PerJob && rest+sizes[attached] <= d.Capacity
}

func (d Disk) String() string {
	switch {
	case d.PerJob == 0 || d.Capacity <= d.PerJob:
		return fmt.Sprintf("%.6g GiB", d.Capacity)
	case d.Attached == 0:
		return fmt.Sprintf("%.6g GiB", d.PerJob)
	}
	return fmt.Sprintf("%.6g GiB for one resource, and %.6g GiB for the others together", min(d.Attached, d.Capacity), d.PerJob)
}

// DiskMiB turns GiB into the unit of a calendar, rounded up.
func DiskMiB(gib float64) int64 { return int64(math.Ceil(gib*1024 - hair)) }
