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
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

// Survey is what was learnt of a request's storage before planning it.
type Survey struct {
	// Found has what each resource holds, by its name.
	Found map[string]offer.Data
	// Room is how many bytes the user's VOSpace quota has left, if that limits the job.
	Room *int64
	// Reasons say which locations cannot be used.
	Reasons  []document.Reason
	Warnings []fault.Issue
}

// SurveyOf returns what terms for a request rested on, so that it can be planned again without its credentials.
func SurveyOf(request document.Request, t offer.Terms) Survey {
	survey := Survey{Found: map[string]offer.Data{}}
	for i, s := range t.Storage {
		survey.Found[request.Resources.Storage[i].Name] = s.Found
	}
	return survey
}

const (
	// defaultRoom is the GiB that are booked for storage whose size nobody knows.
	defaultRoom = 1.0
	// notebookRoom is the same for one of a notebook's own files.
	notebookRoom = 1.0 / 16
	// defaultLifetime is for managed storage that asks for none.
	defaultLifetime = iso8601.Duration(7 * iso8601.Day)
	// timePerFile is what a file adds to staging, beside its bytes.
	timePerFile = 20 * time.Millisecond
)

// StoragePath returns where a storage resource stands in the canonical form of its request.
func StoragePath(i int) string { return fmt.Sprintf("resources.storage[%d].spec", i) }

// staging is the storage of a way to run, and the data that must move for it.
type staging struct {
	storage []offer.Storage
	// in and out are GiB.
	in, out float64
	files   int
}

// staging gives each resource its least size or, if roomy, its most.
func (p Planner) staging(r document.Resources, roomy bool) (all staging) {
	for _, asked := range r.Storage {
		spec, volumes := asked.Spec, r.VolumesOf(asked.Name)
		s := offer.Storage{Found: p.Survey.Found[asked.Name]}
		size := cmp.Or(spec.MinSize, min(cmp.Or(spec.MaxSize, defaultRoom), defaultRoom))
		if roomy {
			size = max(size, spec.MaxSize)
		}
		if asked.Blank() || document.Writable(volumes) {
			s.Room = size
		}
		if asked.Managed() {
			s.Lifetime = cmp.Or(spec.MinLifetime, min(cmp.Or(spec.MaxLifetime, defaultLifetime), iso8601.Duration(p.Catalogue.MaxLifetime)))
		}
		if len(volumes) > 0 && !asked.Blank() {
			s.Input = math.Ceil(float64(s.Found.Bytes)/(1<<20)) / 1024
			if s.Found.Unsure && notebook.Hidden(asked.Name) {
				s.Input = max(s.Input, notebookRoom)
			} else if s.Room == 0 && s.Found.Unsure {
				s.Input = max(s.Input, size)
			}
			all.in, all.files = all.in+s.Input, all.files+s.Found.Files
		}
		if asked.Type != document.EphemeralStorage && document.Writable(volumes) {
			all.out += s.Room
		}
		all.storage = append(all.storage, s)
	}
	return all
}

// stretch lengthens a pool's timing by the time that the data takes.
func (s staging) stretch(pool *catalogue.Pool) catalogue.Timing {
	if s.in+s.out == 0 {
		return pool.Timing
	}
	moving := func(gib float64, files int) iso8601.Duration {
		seconds := gib*1024/pool.Disk.Bandwidth + float64(files)*timePerFile.Seconds()
		return iso8601.Duration(time.Duration(min(seconds, 1e8)) * time.Second)
	}
	timing := pool.Timing
	timing.Lead += moving(s.in, s.files)
	timing.Teardown += 2 * moving(s.out, 0) // the agent gets half of a teardown
	return timing
}

// placed returns the storage as a pool would provide it.
func (s staging) placed(pool *catalogue.Pool) []offer.Storage {
	attached, _ := pool.Disk.Place(s.sizes())
	if attached < 0 {
		return s.storage
	}
	storage := slices.Clone(s.storage)
	storage[attached].Attached = true
	return storage
}

func (s staging) sizes() (sizes []float64) {
	for _, storage := range s.storage {
		sizes = append(sizes, storage.Disk())
	}
	return sizes
}

// checkStorage refuses what no pool could provide.
func (p Planner) checkStorage(r document.Resources) (reasons []document.Reason) {
	given := p.staging(r, false)
	for i, asked := range r.Storage {
		at, spec, writes := StoragePath(i), asked.Spec, document.Writable(r.VolumesOf(asked.Name))
		refuse := func(code document.Code, key, format string, args ...any) {
			reasons = append(reasons, code.At(at+key, format, args...))
		}
		switch longest := iso8601.Duration(p.Catalogue.MaxLifetime); {
		case spec.MinLifetime > longest:
			refuse(document.TooLong, ".minlifetime", "%s is longer than storage is kept here, which is %s", spec.MinLifetime, longest)
		case asked.Type == document.PersistentStorage && !asked.Own():
			refuse(document.Unsupported, ".endpoint", "persistent storage is this planner's own; for another service, use the type vospace-storage")
		case asked.Type == document.HTTPStorage && writes:
			refuse(document.Unsupported, "", "files by URL can only be read; mount them with mode r")
		case asked.Type == document.RucioStorage && writes && (spec.RSE == "" || spec.Account == ""):
			refuse(document.Incomplete, "", "saving to Rucio needs an account, and the rse that is to hold the files")
		case spec.NodeType == "data" && (writes || asked.Managed()):
			refuse(document.Unsupported, ".type", "a job writes to a container; a data node can only be read")
		case spec.MaxSize > 0 && given.storage[i].Room == 0 && given.storage[i].Input > spec.MaxSize:
			refuse(document.WrongSize, ".maxsize", "the location holds %.6g GiB, which is above this maximum", given.storage[i].Input)
		}
	}
	if !p.withinQuota(r, given) {
		i := slices.IndexFunc(r.Storage, document.Storage.Own)
		reasons = append(reasons, document.OverQuota.At(StoragePath(i)+".minsize", "your VOSpace has %.6g GiB left, and this job needs %.6g; delete some files, or ask for less",
			float64(*p.Survey.Room)/offer.GiB, float64(offer.Terms{Storage: given.storage}.Reservation(r.Storage))/offer.GiB))
	}
	return reasons
}

func (p Planner) withinQuota(r document.Resources, s staging) bool {
	return p.Survey.Room == nil || offer.Terms{Storage: s.storage}.Reservation(r.Storage) <= *p.Survey.Room
}

// whyNoDisk is the reason for storage that does not fit a pool.
func whyNoDisk(w way) document.Reason {
	sizes := w.sizes()
	at := StoragePath(slices.Index(sizes, slices.Max(sizes))) + ".minsize"
	return document.WrongSize.At(at, "the storage needs %.6g GiB of disk, and a job here can have %s", offer.Terms{Storage: w.storage}.Disk(), w.pool.Disk)
}

// withinStorageLimits shortens lifetimes to the longest, and halves the room for writing until a pool and the quota have it.
func (p Planner) withinStorageLimits(d draft) draft {
	d.Resources.Storage = slices.Clone(d.Resources.Storage)
	longest := iso8601.Duration(p.Catalogue.MaxLifetime)
	for i := range d.Resources.Storage {
		if s := &d.Resources.Storage[i]; s.Spec.MinLifetime > longest {
			s.Spec.MinLifetime = longest
			d = d.noting("keeping %s for %s", s.Name, longest)
		}
	}
	asked := p.staging(d.Resources, false).storage
	for halvings := range 2 * tries {
		try := d
		try.Resources.Storage = slices.Clone(d.Resources.Storage)
		for i, s := range asked {
			if room := s.Room / float64(int(1)<<halvings); halvings > 0 && room > 0 && !notebook.Hidden(d.Resources.Storage[i].Name) {
				try.Resources.Storage[i].Spec.MinSize = room
				try = try.noting("with %.6g GiB for %s", room, try.Resources.Storage[i].Name)
			}
		}
		given := p.staging(try.Resources, false)
		if p.withinQuota(try.Resources, given) && slices.ContainsFunc(p.Catalogue.Pools, func(pool catalogue.Pool) bool { return pool.Disk.Fits(given.sizes()) }) {
			return try
		}
	}
	return d
}
