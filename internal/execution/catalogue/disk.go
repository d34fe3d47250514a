package catalogue

import (
	"fmt"
	"slices"
)

// Disk is the space that a pool has for the storage of its jobs. Sizes are in GiB.
type Disk struct {
	// Capacity is how much all jobs together may book at one time.
	Capacity float64
	// PerJob is the size of the disk of one job's machine. Zero means that only Capacity limits a job.
	PerJob float64
	// Attached is the size of the largest volume that can be added to that machine, for one storage resource.
	// Zero means that no volume can be added.
	Attached float64
	// Price is the price of one GiB for an hour.
	Price float64
	// Bandwidth is the speed, in MiB a second, that planning assumes for staging data in and out.
	Bandwidth float64
}

// Place decides where storage resources of the given sizes go. If they do not all fit the machine's own disk,
// the largest gets an attached volume. attachedIndex is the index of that resource, or -1 if no volume is needed.
// restGiB is the total size of the resources that stay on the machine's own disk.
func (d Disk) Place(sizes []float64) (attachedIndex int, restGiB float64) {
	var total float64
	for _, size := range sizes {
		total += size
	}
	if d.PerJob == 0 || total <= d.PerJob {
		return -1, total
	}

	attachedIndex = slices.Index(sizes, slices.Max(sizes))
	return attachedIndex, total - sizes[attachedIndex]
}

// Fits reports whether one job can have storage resources of the given sizes.
func (d Disk) Fits(sizes []float64) bool {
	attachedIndex, restGiB := d.Place(sizes)
	if attachedIndex < 0 {
		return restGiB <= d.Capacity
	}

	attachedGiB := sizes[attachedIndex]
	fitsVolume := attachedGiB <= d.Attached
	fitsMachine := restGiB <= d.PerJob
	fitsPool := restGiB+attachedGiB <= d.Capacity
	return fitsVolume && fitsMachine && fitsPool
}

// String says, for a message, how much disk one job can have.
func (d Disk) String() string {
	switch {
	case d.PerJob == 0 || d.Capacity <= d.PerJob:
		return fmt.Sprintf("%.6g GiB", d.Capacity)
	case d.Attached == 0:
		return fmt.Sprintf("%.6g GiB", d.PerJob)
	}
	return fmt.Sprintf("%.6g GiB for one resource, and %.6g GiB for the others together", min(d.Attached, d.Capacity), d.PerJob)
}

// DiskMiB converts GiB to the whole MiB that a calendar counts. It rounds up.
func DiskMiB(gib float64) int64 { return roundUp(gib * mibPerGiB) }
