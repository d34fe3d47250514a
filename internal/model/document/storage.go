package document

import (
	"cmp"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
)

// MaxFiles is how many files and folders one storage resource may have.
const MaxFiles = 100_000

// Volume makes a storage resource appear as a folder or a file in the job's container.
type Volume struct {
	Name     string `json:"name,omitempty"` // Name is what the user calls the volume.
	Resource string `json:"resource"`       // Resource is the Name of the Storage to mount.
	Path     string `json:"path"`           // Path is the mount point in the container.
	Mode     string `json:"mode,omitempty"` // Mode is ReadOnly or ReadWrite.
}

// The modes of a Volume.
const (
	ReadOnly  = "r"
	ReadWrite = "rw"
)

// Storage is a place for a job's data: the job's own disk, the planner's VOSpace, or another service.
type Storage struct {
	Name string      `json:"name,omitempty"` // Name is how a Volume refers to the storage.
	Type Type        `json:"type"`           // Type is one of StorageTypes.
	Spec StorageSpec `json:"spec,omitzero"`  // Spec says where the storage is, and how large.
}

// The lifecycles of a Storage.
const (
	Managed   = "managed"   // The location is created for the job, and deleted after its lifetime.
	Unmanaged = "unmanaged" // The location is the user's to create and delete.
)

// StorageSpec has the fields of all storage types. Each type uses some of them. Zero means that a field was not given.
type StorageSpec struct {
	Lifecycle string  `json:"lifecycle,omitempty"` // Lifecycle is Managed or Unmanaged.
	MinSize   float64 `json:"minsize,omitempty"`   // MinSize is the least space that the job needs, in GiB.
	MaxSize   float64 `json:"maxsize,omitempty"`   // MaxSize is the most space that the job may use, in GiB.
	// MinLifetime is the least time for which managed storage is kept after the job ends.
	MinLifetime iso8601.Duration `json:"minlifetime,omitempty"`
	// MaxLifetime is the most time for which managed storage is kept after the job ends.
	MaxLifetime iso8601.Duration `json:"maxlifetime,omitempty"`

	Endpoint string `json:"endpoint,omitempty"` // Endpoint is the URL of the service that holds the data.
	Region   string `json:"region,omitempty"`   // Region is the region of an S3 bucket.
	Bucket   string `json:"bucket,omitempty"`   // Bucket is the name of an S3 bucket.
	Path     string `json:"path,omitempty"`     // Path is the location within a bucket or a VOSpace.
	NodeType string `json:"type,omitempty"`     // NodeType is "container" for a VOSpace folder, or "data" for a file.

	Scope   string `json:"scope,omitempty"`   // Scope is the namespace of data in Rucio (see RucioStorage).
	Name    string `json:"name,omitempty"`    // Name identifies the data within the Scope.
	Account string `json:"account,omitempty"` // Account is the Rucio account that owns what the job saves.
	RSE     string `json:"rse,omitempty"`     // RSE is the Rucio storage element (a file server) for what the job saves.

	Files []WebFile   `json:"files,omitempty"` // Files are the content of HTTPStorage.
	Keys  StorageKeys `json:"-"`               // Keys are secrets, so the JSON form leaves them out.
}

// WebFile is one file of HTTPStorage.
type WebFile struct {
	URL      string `json:"url"`                // URL is where the file is downloaded from.
	Name     string `json:"name"`               // Name is the file's name in the volume.
	Checksum string `json:"checksum,omitempty"` // Checksum is an algorithm and hexadecimal digits, as in "md5:9e10...".
}

// VOSpaceRoot is the path, under a planner's URL, at which the planner serves its own VOSpace.
const VOSpaceRoot = "/vospace"

// Home stands for the user's own area in a path of the planner's VOSpace, as in "/~/data".
const Home = "~"

// JobsFolder is where the planner puts managed storage whose request gives no path.
const JobsFolder = "/" + Home + "/jobs"

// InLocalVOSpace reports whether the storage is in the planner's own VOSpace.
func (s Storage) InLocalVOSpace() bool {
	isVOSpace := s.Type == PersistentStorage || s.Type == VOSpaceStorage
	return isVOSpace && s.Spec.Endpoint == ""
}

// Managed reports whether the storage is created for the job, and deleted after its lifetime.
func (s Storage) Managed() bool {
	return s.Spec.Lifecycle == Managed
}

// DeletedByPlanner reports whether the planner must delete the storage after its lifetime.
// That is so for all managed storage except in Rucio, which deletes data by its own rules.
func (s Storage) DeletedByPlanner() bool {
	return s.Managed() && s.Type != RucioStorage
}

// HasSizeLimit reports whether the request gave a minimum or a maximum size.
// The job may then write no more than its offer has booked.
func (s Storage) HasSizeLimit() bool {
	return s.Spec.MinSize > 0 || s.Spec.MaxSize > 0
}

// StartsEmpty reports whether the storage is always empty when the job starts, so that there is nothing to fetch.
func (s Storage) StartsEmpty() bool {
	return s.Type == EphemeralStorage || s.Managed()
}

// PlannerChoosesLocation reports whether the planner chooses the storage's location, because the request names none.
func (s Storage) PlannerChoosesLocation() bool {
	return s.Type == EphemeralStorage || (s.Type == PersistentStorage && s.Spec.Path == "")
}

// ResolvePath returns the storage's path. In the planner's own VOSpace, it replaces a leading Home by area,
// the name of the user's top folder.
func (s Storage) ResolvePath(area string) string {
	// The added slash lets "/~" match, as well as "/~/data".
	rest, startsAtHome := strings.CutPrefix(s.Spec.Path+"/", "/"+Home+"/")
	if !startsAtHome || !s.InLocalVOSpace() {
		return s.Spec.Path
	}
	return strings.TrimSuffix("/"+area+"/"+rest, "/")
}

// CreatedOnWrite reports whether a missing location counts as an empty one, because the job's first write creates it.
// That is so for a prefix in S3 and a dataset in Rucio. writable says whether the job may write to the storage.
func (s Storage) CreatedOnWrite(writable bool) bool {
	return writable && (s.Type == AmazonS3 || s.Type == RucioStorage)
}

// DescribeLocation describes the storage's location, for use in a message.
func (s Storage) DescribeLocation() string {
	switch s.Type {
	case EphemeralStorage:
		return "the job's disk"
	case HTTPStorage:
		return "the web"
	case AmazonS3:
		return "s3://" + path.Join(s.Spec.Bucket, s.Spec.Path)
	case RucioStorage:
		return s.Spec.Scope + ":" + s.Spec.Name
	default:
		return s.Spec.Path + " in " + cmp.Or(s.Spec.Endpoint, "the planner's VOSpace")
	}
}

// VolumesOf returns the volumes that mount the storage resource with the given name.
func (r Resources) VolumesOf(name string) []Volume {
	var volumes []Volume
	for _, compute := range r.Compute {
		for _, volume := range compute.Volumes {
			if volume.Resource == name {
				volumes = append(volumes, volume)
			}
		}
	}
	return volumes
}

// AnyWritable reports whether any of the volumes has the mode ReadWrite.
func AnyWritable(volumes []Volume) bool {
	return slices.ContainsFunc(volumes, func(volume Volume) bool { return volume.Mode == ReadWrite })
}

// DeletionState says what has become of managed storage.
type DeletionState string

// The states of a Deletion.
const (
	DeletionPending DeletionState = "pending" // The storage is still to be deleted.
	DeletionDone    DeletionState = "deleted" // The storage has been deleted.
	DeletionFailed  DeletionState = "failed"  // The planner has given up.
)

// Deletion is the removal of one managed storage resource, as a Job shows it.
type Deletion struct {
	Storage string        `json:"storage"`         // Storage is the name of the storage resource.
	State   DeletionState `json:"state"`           // State says whether the storage has been deleted.
	Due     time.Time     `json:"due,omitzero"`    // Due is when the storage's lifetime ends. It is zero until the job ends.
	Error   string        `json:"error,omitempty"` // Error says why the last failed attempt failed.
}
