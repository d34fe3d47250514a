package planner

import (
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
	Found map[string]offer.Measurement
	// QuotaLeft is how many bytes are left of the user's VOSpace quota. It is nil if the job does not use that quota.
	QuotaLeft *int64
	// Reasons say which locations cannot be used.
	Reasons  []document.Reason
	Warnings []fault.Issue
}

// SurveyOf rebuilds a Survey from the measurements that an offer's terms record.
// With that Survey, the request can be planned again without the credentials for its storage.
func SurveyOf(request document.Request, terms offer.Terms) Survey {
	survey := Survey{Found: map[string]offer.Measurement{}}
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
	// defaultHiddenGiB is booked for hidden storage of unknown size. A kind of executable adds such storage to a request,
	// and it holds one file, such as a notebook.
	defaultHiddenGiB = 1.0 / 16
	// defaultLifetime is how long managed storage is kept if its request gives no lifetime.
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
		wantedGiB := requestedGiB(requested.Spec, sizes)

		planned := offer.Storage{Found: p.Survey.Found[requested.Name]}
		needsOutputSpace := requested.StartsEmpty() || isWritable
		if needsOutputSpace {
			planned.OutputGiB = wantedGiB
		}
		if requested.Managed() {
			planned.Lifetime = p.storageLifetime(requested.Spec)
		}

		isStagedIn := len(volumes) > 0 && !requested.StartsEmpty()
		if isStagedIn {
			planned.InputGiB = inputGiB(requested.Name, planned, wantedGiB)
			plan.inputGiB += planned.InputGiB
			plan.inputFiles += planned.Found.Files
		}

		isStagedOut := isWritable && requested.Type != document.EphemeralStorage
		if isStagedOut {
			plan.outputGiB += planned.OutputGiB
		}
		plan.resources = append(plan.resources, planned)
	}
	return plan
}

// requestedGiB returns the minimum or the maximum size that a spec asks for, as sizes says.
// A size of zero in the spec means that the request left it out.
func requestedGiB(spec document.StorageSpec, sizes sizing) float64 {
	minimum := spec.MinSize
	if minimum == 0 {
		minimum = defaultStorageGiB
		if spec.MaxSize != 0 {
			minimum = min(minimum, spec.MaxSize)
		}
	}
	if sizes == maximumSizes {
		return max(minimum, spec.MaxSize)
	}
	return minimum
}

// storageLifetime returns how long managed storage is kept. A minimum above the planner's limit is refused by checkStorage.
func (p Planner) storageLifetime(spec document.StorageSpec) iso8601.Duration {
	if spec.MinLifetime > 0 {
		return spec.MinLifetime
	}

	lifetime := spec.MaxLifetime
	if lifetime == 0 {
		lifetime = defaultLifetime
	}
	return min(lifetime, iso8601.Duration(p.Catalogue.MaxLifetime))
}

// inputGiB returns the disk space to book for the data that is staged in: the measured size, rounded up to whole MiB.
// If the data could not all be measured, or may grow before the job starts, hidden storage gets at least defaultHiddenGiB,
// and other read-only storage gets at least wantedGiB.
func inputGiB(name string, planned offer.Storage, wantedGiB float64) float64 {
	isReadOnly := planned.OutputGiB == 0
	foundGiB := math.Ceil(float64(planned.Found.Bytes)/bytesPerMiB) / mibPerGiB
	switch {
	case planned.Found.Uncertain && executable.IsHidden(name):
		return max(foundGiB, defaultHiddenGiB)
	case planned.Found.Uncertain && isReadOnly:
		return max(foundGiB, wantedGiB)
	}
	return foundGiB
}

func (s storagePlan) movesData() bool { return s.inputGiB+s.outputGiB > 0 }

// timingOn returns a pool's timing, lengthened by the time that staging in and staging out take.
func (s storagePlan) timingOn(pool *catalogue.Pool) catalogue.Timing {
	timing := pool.Timing
	if !s.movesData() {
		return timing
	}

	timing.Lead += transferTime(pool.Disk, s.inputGiB, s.inputFiles)
	// The time is doubled because the agent gets only half of the teardown for staging out.
	// The planner keeps the other half for removing the task by force, if the agent hangs.
	timing.Teardown += 2 * transferTime(pool.Disk, s.outputGiB, 0) // The number of output files is not known, so it is 0.
	return timing
}

// transferTime estimates how long it takes to move data, in whole seconds.
func transferTime(disk catalogue.Disk, gib float64, files int) iso8601.Duration {
	seconds := gib*mibPerGiB/disk.Bandwidth + float64(files)*timePerFile.Seconds()
	return iso8601.Duration(time.Duration(min(seconds, maxTransferSeconds)) * time.Second)
}

// placedOn returns the storage as a pool would provide it.
// If the machine's own disk is too small, the largest resource gets an attached volume.
func (s storagePlan) placedOn(pool *catalogue.Pool) []offer.Storage {
	attachedIndex, _ := pool.Disk.Place(s.sizes())
	if attachedIndex < 0 {
		return s.resources
	}

	placed := slices.Clone(s.resources)
	placed[attachedIndex].Attached = true
	return placed
}

// sizes returns the GiB of disk that each resource takes.
func (s storagePlan) sizes() []float64 {
	sizes := make([]float64, len(s.resources))
	for i, resource := range s.resources {
		sizes[i] = resource.DiskGiB()
	}
	return sizes
}

// totalDisk returns the GiB of disk that all resources take together.
func (s storagePlan) totalDisk() float64 { return offer.Terms{Storage: s.resources}.DiskGiB() }

// vospaceBytes returns how much of the user's VOSpace quota the plan would reserve.
func (s storagePlan) vospaceBytes(requested document.Resources) int64 {
	return offer.Terms{Storage: s.resources}.ReservedBytes(requested.Storage)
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

// vospaceFile is the type of a file in a VOSpace, whose standard calls a file a data node.
const vospaceFile = "data"

// checkStorageResource returns the first reason why the storage resource with this index cannot be provided, or nil.
func (p Planner) checkStorageResource(resources document.Resources, index int, planned offer.Storage) *document.Reason {
	storage := resources.Storage[index]
	spec := storage.Spec
	isWritable := document.AnyWritable(resources.VolumesOf(storage.Name))
	hasOnlyInput := planned.OutputGiB == 0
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
		// An RSE is a Rucio storage element: one of the places where Rucio keeps files.
		return new(document.Incomplete.ReasonAt(StoragePath(index),
			"saving to Rucio needs an account, and the rse that is to hold the files"))
	case spec.NodeType == vospaceFile && (isWritable || storage.Managed()):
		return new(document.Unsupported.ReasonAt(StoragePath(index)+".type",
			"a job can write only to a VOSpace folder; a data node can only be read"))
	case hasOnlyInput && spec.MaxSize > 0 && planned.InputGiB > spec.MaxSize:
		return new(document.WrongSize.ReasonAt(StoragePath(index)+".maxsize",
			"the location holds %.6g GiB, which is above this maximum", planned.InputGiB))
	}
	return nil
}

// whyNoDisk returns the reason for storage that does not fit a pool's disk. It blames the largest resource.
func whyNoDisk(plan storagePlan, disk catalogue.Disk) document.Reason {
	sizes := plan.sizes()
	largestIndex := slices.Index(sizes, slices.Max(sizes))
	return document.WrongSize.ReasonAt(StoragePath(largestIndex)+".minsize",
		"the storage needs %.6g GiB of disk, and a job here can have %s", plan.totalDisk(), disk)
}
