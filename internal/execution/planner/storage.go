package planner

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

// Survey is what was learnt about a request's storage locations before the request is planned.
type Survey struct {
	// Found says what each storage resource holds, by the resource's name.
	Found map[string]offer.Data
	// QuotaLeft is how many bytes are left of the user's VOSpace quota. It is nil if the job does not use that quota.
	QuotaLeft *int64
	// Reasons say which locations cannot be used.
	Reasons  []document.Reason
	Warnings []fault.Issue
}

// SurveyOf recovers the survey on which some terms were based.
// With it, the request can be planned again without the credentials for its storage.
func SurveyOf(request document.Request, terms offer.Terms) Survey {
	survey := Survey{Found: map[string]offer.Data{}}
	for i, storage := range terms.Storage {
		survey.Found[request.Resources.Storage[i].Name] = storage.Found
	}
	return survey
}

// StoragePath returns the path of a storage resource's spec, in the canonical form of its request.
func StoragePath(index int) string { return fmt.Sprintf("resources.storage[%d].spec", index) }

const (
	// defaultStorageGiB is booked for storage whose size nobody knows.
	defaultStorageGiB = 1.0
	// defaultHiddenGiB is booked for hidden storage of unknown size. It holds one file of the executable, such as a notebook.
	defaultHiddenGiB = 1.0 / 16
	// defaultLifetime is for managed storage that asks for no lifetime.
	defaultLifetime = iso8601.Duration(7 * iso8601.Day)
	// timePerFile is what each file adds to the time of staging, whatever its size.
	timePerFile = 20 * time.Millisecond
	// maxTransferSeconds keeps a duration from overflowing. It is about three years, far more than can be booked.
	maxTransferSeconds = 1e8

	mibPerGiB   = 1024
	bytesPerMiB = 1 << 20
)

// storagePlan is the storage that a job would get, and the data that must be moved for it.
type storagePlan struct {
	// resources has one entry for each of the request's storage resources.
	resources  []offer.Storage
	inputGiB   float64
	inputFiles int
	outputGiB  float64
}

// sizing says which end of its requested range of sizes each storage resource gets.
type sizing int

const (
	minimumSizes sizing = iota
	maximumSizes
)

// planStorage decides the sizes and the lifetime of each storage resource.
func (p Planner) planStorage(resources document.Resources, sizes sizing) storagePlan {
	var plan storagePlan
	for _, requested := range resources.Storage {
		volumes := resources.VolumesOf(requested.Name)
		isWritable := document.AnyWritable(volumes)
		size := requestedSize(requested.Spec, sizes)

		planned := offer.Storage{Found: p.Survey.Found[requested.Name]}
		if requested.StartsEmpty() || isWritable {
			planned.Room = size
		}
		if requested.Managed() {
			planned.Lifetime = p.storageLifetime(requested.Spec)
		}

		if len(volumes) > 0 && !requested.StartsEmpty() {
			planned.Input = inputSize(requested.Name, planned, size)
			plan.inputGiB += planned.Input
			plan.inputFiles += planned.Found.Files
		}
		if isWritable && requested.Type != document.EphemeralStorage {
			plan.outputGiB += planned.Room
		}
		plan.resources = append(plan.resources, planned)
	}
	return plan
}

// requestedSize returns the GiB that a spec asks for. With no minimum, that is the default, or the maximum if that is less.
func requestedSize(spec document.StorageSpec, sizes sizing) float64 {
	size := spec.MinSize
	if size == 0 {
		size = min(cmp.Or(spec.MaxSize, defaultStorageGiB), defaultStorageGiB)
	}
	if sizes == maximumSizes {
		return max(size, spec.MaxSize)
	}
	return size
}

// storageLifetime returns how long managed storage is kept. A minimum above the planner's limit is refused by checkStorage.
func (p Planner) storageLifetime(spec document.StorageSpec) iso8601.Duration {
	if spec.MinLifetime > 0 {
		return spec.MinLifetime
	}
	return min(cmp.Or(spec.MaxLifetime, defaultLifetime), iso8601.Duration(p.Catalogue.MaxLifetime))
}

// inputSize returns the GiB to book for the data that is staged in. It is what was found, rounded up to whole MiB.
// If there may be more by the start, read-only storage gets at least the size that the request asks for.
func inputSize(name string, planned offer.Storage, requestedGiB float64) float64 {
	found := math.Ceil(float64(planned.Found.Bytes)/bytesPerMiB) / mibPerGiB
	switch {
	case planned.Found.Uncertain && executable.IsHidden(name):
		return max(found, defaultHiddenGiB)
	case planned.Found.Uncertain && planned.Room == 0:
		return max(found, requestedGiB)
	}
	return found
}

func (s storagePlan) movesData() bool { return s.inputGiB+s.outputGiB > 0 }

// timingOn returns a pool's timing, lengthened by the time that staging in and staging out take.
func (s storagePlan) timingOn(pool *catalogue.Pool) catalogue.Timing {
	timing := pool.Timing
	if !s.movesData() {
		return timing
	}

	timing.Lead += transferTime(pool.Disk, s.inputGiB, s.inputFiles)
	// The time is doubled because the agent gets only half of the teardown.
	timing.Teardown += 2 * transferTime(pool.Disk, s.outputGiB, 0)
	return timing
}

// transferTime estimates how long it takes to move data, in whole seconds.
func transferTime(disk catalogue.Disk, gib float64, files int) iso8601.Duration {
	seconds := gib*mibPerGiB/disk.Bandwidth + float64(files)*timePerFile.Seconds()
	return iso8601.Duration(time.Duration(min(seconds, maxTransferSeconds)) * time.Second)
}

// placedOn returns the storage as a pool would provide it. One resource may get an attached volume.
func (s storagePlan) placedOn(pool *catalogue.Pool) []offer.Storage {
	attached, _ := pool.Disk.Place(s.sizes())
	if attached < 0 {
		return s.resources
	}

	placed := slices.Clone(s.resources)
	placed[attached].Attached = true
	return placed
}

// sizes returns the GiB of disk that each resource takes.
func (s storagePlan) sizes() []float64 {
	sizes := make([]float64, len(s.resources))
	for i, resource := range s.resources {
		sizes[i] = resource.Disk()
	}
	return sizes
}

// totalDisk returns the GiB of disk that all resources take together.
func (s storagePlan) totalDisk() float64 { return offer.Terms{Storage: s.resources}.Disk() }

// vospaceBytes returns how much of the user's VOSpace quota the plan would reserve.
func (s storagePlan) vospaceBytes(requested document.Resources) int64 {
	return offer.Terms{Storage: s.resources}.Reservation(requested.Storage)
}

func (p Planner) fitsVOSpaceQuota(requested document.Resources, plan storagePlan) bool {
	return p.Survey.QuotaLeft == nil || plan.vospaceBytes(requested) <= *p.Survey.QuotaLeft
}

// checkStorage returns the reasons why no pool could provide the storage.
func (p Planner) checkStorage(requested document.Resources, plan storagePlan) []document.Reason {
	var reasons []document.Reason
	for i := range requested.Storage {
		if reason := p.checkStorageResource(requested, i, plan.resources[i]); reason != nil {
			reasons = append(reasons, *reason)
		}
	}

	if !p.fitsVOSpaceQuota(requested, plan) {
		firstInVOSpace := slices.IndexFunc(requested.Storage, document.Storage.InLocalVOSpace)
		leftGiB := float64(*p.Survey.QuotaLeft) / offer.GiB
		neededGiB := float64(plan.vospaceBytes(requested)) / offer.GiB
		reasons = append(reasons, document.OverQuota.ReasonAt(StoragePath(firstInVOSpace)+".minsize",
			"your VOSpace has %.6g GiB left, and this job needs %.6g; delete some files, or ask for less", leftGiB, neededGiB))
	}
	return reasons
}

// checkStorageResource returns the first reason why the storage resource with this index cannot be provided, or nil.
func (p Planner) checkStorageResource(resources document.Resources, index int, planned offer.Storage) *document.Reason {
	storage := resources.Storage[index]
	spec := storage.Spec
	isWritable := document.AnyWritable(resources.VolumesOf(storage.Name))
	maxLifetime := iso8601.Duration(p.Catalogue.MaxLifetime)

	switch {
	case spec.MinLifetime > maxLifetime:
		return new(document.TooLong.ReasonAt(StoragePath(index)+".minlifetime",
			"%s is longer than storage is kept here, which is %s", spec.MinLifetime, maxLifetime))
	case storage.Type == document.PersistentStorage && !storage.InLocalVOSpace():
		return new(document.Unsupported.ReasonAt(StoragePath(index)+".endpoint",
			"persistent storage is this planner's own; for another service, use the type vospace-storage"))
	case storage.Type == document.HTTPStorage && isWritable:
		return new(document.Unsupported.ReasonAt(StoragePath(index), "files by URL can only be read; mount them with mode r"))
	case storage.Type == document.RucioStorage && isWritable && (spec.RSE == "" || spec.Account == ""):
		return new(document.Incomplete.ReasonAt(StoragePath(index), "saving to Rucio needs an account, and the rse that is to hold the files"))
	case spec.NodeType == "data" && (isWritable || storage.Managed()):
		return new(document.Unsupported.ReasonAt(StoragePath(index)+".type", "a job writes to a container; a data node can only be read"))
	case spec.MaxSize > 0 && planned.Room == 0 && planned.Input > spec.MaxSize:
		return new(document.WrongSize.ReasonAt(StoragePath(index)+".maxsize",
			"the location holds %.6g GiB, which is above this maximum", planned.Input))
	}
	return nil
}

// whyNoDisk returns the reason for storage that does not fit a pool's disk. It blames the largest resource.
func whyNoDisk(plan storagePlan, disk catalogue.Disk) document.Reason {
	sizes := plan.sizes()
	largest := slices.Index(sizes, slices.Max(sizes))
	return document.WrongSize.ReasonAt(StoragePath(largest)+".minsize",
		"the storage needs %.6g GiB of disk, and a job here can have %s", plan.totalDisk(), disk)
}
