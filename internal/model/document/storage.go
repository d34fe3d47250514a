package document

import (
	"cmp"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
)

// Volume mounts the storage named Resource at Path.
type Volume struct {
	Name     string `json:"name,omitempty"`
	Resource string `json:"resource"`
	Path     string `json:"path"`
	Mode     string `json:"mode,omitempty"`
}

// The modes of a Volume.
const (
	ReadOnly  = "r"
	ReadWrite = "rw"
)

// Storage is a place for data, inside the platform or outside it.
type Storage struct {
	Name string      `json:"name,omitempty"`
	Type Type        `json:"type"`
	Spec StorageSpec `json:"spec,omitzero"`
}

// The lifecycles of a Storage: whether the planner creates and deletes it.
const (
	Managed   = "managed"
	Unmanaged = "unmanaged"
)

// StorageSpec has the fields of every storage type. Sizes are GiB.
type StorageSpec struct {
	Lifecycle   string           `json:"lifecycle,omitempty"`
	MinSize     float64          `json:"minsize,omitempty"`
	MaxSize     float64          `json:"maxsize,omitempty"`
	MinLifetime iso8601.Duration `json:"minlifetime,omitempty"`
	MaxLifetime iso8601.Duration `json:"maxlifetime,omitempty"`
	Endpoint    string           `json:"endpoint,omitempty"`
	Region      string           `json:"region,omitempty"`
	Bucket      string           `json:"bucket,omitempty"`
	Path        string           `json:"path,omitempty"`
	NodeType    string           `json:"type,omitempty"`
	// Scope and Name identify data in Rucio. Account owns what a job saves there, and RSE holds it.
	Scope   string `json:"scope,omitempty"`
	Name    string `json:"name,omitempty"`
	Account string `json:"account,omitempty"`
	RSE     string `json:"rse,omitempty"`

	Files []WebFile   `json:"files,omitempty"`
	Keys  StorageKeys `json:"-"`
}

// WebFile is one file of HTTP storage. Its Checksum is like "md5:" and hexadecimal digits.
type WebFile struct {
	URL      string `json:"url"`
	Name     string `json:"name"`
	Checksum string `json:"checksum,omitempty"`
}

// SpaceRoot is where a planner serves its own VOSpace, under its URL.
const SpaceRoot = "/vospace"

// Home stands in a path for the user's own area of the planner's VOSpace.
const Home = "~"

// JobsFolder is where the planner puts managed storage that names no place.
const JobsFolder = "/" + Home + "/jobs"

// Own reports whether the storage is in the planner's own VOSpace.
func (s Storage) Own() bool {
	return (s.Type == PersistentStorage || s.Type == VOSpaceStorage) && s.Spec.Endpoint == ""
}

// Managed reports whether the storage is made for the job, and deleted after its lifetime.
func (s Storage) Managed() bool { return s.Spec.Lifecycle == Managed }

// Expiring reports whether it is the planner that deletes the storage. Rucio does that by its own rules.
func (s Storage) Expiring() bool { return s.Managed() && s.Type != RucioStorage }

// Sized reports whether the request gave a size, which is then a limit.
func (s Storage) Sized() bool { return s.Spec.MinSize > 0 || s.Spec.MaxSize > 0 }

// Blank reports whether the storage is empty when the job starts.
func (s Storage) Blank() bool { return s.Type == EphemeralStorage || s.Managed() }

// Placeless reports whether the planner chooses where the storage is.
func (s Storage) Placeless() bool {
	return s.Type == EphemeralStorage || s.Type == PersistentStorage && s.Spec.Path == ""
}

// PathFor returns the path, with the name of the owner's area in place of Home.
func (s Storage) PathFor(area string) string {
	if rest, ok := strings.CutPrefix(s.Spec.Path+"/", "/"+Home+"/"); ok && s.Own() {
		return strings.TrimSuffix("/"+area+"/"+rest, "/")
	}
	return s.Spec.Path
}

// AppearsWhenWritten reports whether a location that is not there is an empty one, as a prefix or a new dataset is.
func (s Storage) AppearsWhenWritten(writable bool) bool {
	return writable && (s.Type == AmazonS3 || s.Type == RucioStorage)
}

// Where returns the location, for a message.
func (s Storage) Where() string {
	switch spec := s.Spec; s.Type {
	case EphemeralStorage:
		return "the job's disk"
	case HTTPStorage:
		return "the web"
	case AmazonS3:
		return "s3://" + path.Join(spec.Bucket, spec.Path)
	case RucioStorage:
		return spec.Scope + ":" + spec.Name
	}
	return s.Spec.Path + " in " + cmp.Or(s.Spec.Endpoint, "the planner's VOSpace")
}

// VolumesOf returns the volumes that mount a storage resource.
func (r Resources) VolumesOf(name string) (volumes []Volume) {
	for _, compute := range r.Compute {
		for _, v := range compute.Volumes {
			if v.Resource == name {
				volumes = append(volumes, v)
			}
		}
	}
	return volumes
}

// Writable reports whether any of the volumes is.
func Writable(volumes []Volume) bool {
	return slices.ContainsFunc(volumes, func(v Volume) bool { return v.Mode == ReadWrite })
}

// DeletionState says what has become of managed storage.
type DeletionState string

// The states of a Deletion.
const (
	DeletionPending DeletionState = "pending"
	DeletionDone    DeletionState = "deleted"
	DeletionFailed  DeletionState = "failed"
)

// Deletion is the end of one managed storage resource, as a job shows it.
type Deletion struct {
	Storage string        `json:"storage"`
	State   DeletionState `json:"state"`
	// Due is the end of its lifetime, which is known once the job has ended.
	Due time.Time `json:"due,omitzero"`
	// Error is that of the last try that failed.
	Error string `json:"error,omitempty"`
}

// MaxFiles is the most files and folders that one storage resource may have.
const MaxFiles = 100_000
