// Package transfer moves a tree of files between a local folder and a storage location. It streams, works in parallel,
// retries, resumes and verifies, so that each kind of location only has to make single calls.
//
// It also defines the interfaces that a location implements: Lister, Source, Sink and Remover.
//
// Users see the errors of this package and of the locations, after the name of the file or the location concerned.
// That is why the messages say "it", and why errors are not wrapped with internal detail.
package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
)

// Lister is a location whose content can be listed.
type Lister interface {
	// List returns every file and folder under the location, or ErrMissing if the location does not exist.
	// With any other error, it also returns what it had found until then.
	List(ctx context.Context) ([]File, error)
	// CheckAccess checks that the location can be used. If the location does not exist, it checks the nearest parent that does.
	// It returns how many folders of the location's path do not exist.
	CheckAccess(ctx context.Context) (missingFolders int, err error)
}

// Source is a location that can be listed and read.
type Source interface {
	Lister
	Opener
}

// Opener reads the files that a listing has returned.
type Opener interface {
	// Open starts to read a file. It may ignore resume and start at the beginning; Content.Offset says what it did.
	Open(ctx context.Context, file File, resume Resume) (Content, error)
}

// Resume asks for the rest of a file. The zero Resume asks for all of it.
type Resume struct {
	Offset int64
	// Tag, if set, is the Content.Tag of the bytes before Offset. A file that has changed since is read from the beginning.
	Tag string
	// Try is the number of earlier tries, so that a source with several copies of a file can choose another copy each time.
	Try int
}

// Content is an open file.
type Content struct {
	io.ReadCloser
	// Offset is where in the file the reader starts. It is either the offset that was asked for, or zero.
	Offset int64
	// Size is the size of the whole file, or UnknownSize.
	Size int64
	// Sum is the checksum of the whole file, if the server gave one.
	Sum checksum.Sum
	// Tag identifies this version of the file, like an HTTP ETag. It is empty if the server gave none.
	Tag string
}

// Sink is a location that can be written to. Every method is safe to repeat.
type Sink interface {
	// Create makes the location itself, and the folders above it.
	Create(ctx context.Context) error
	// MakeFolder makes a folder under the location. It is called for a parent before its children.
	// empty is true if nothing will be stored in the folder.
	MakeFolder(ctx context.Context, name string, empty bool) error
	// Put stores a file, checks that it has arrived whole, and returns its URL.
	Put(ctx context.Context, name string, body *Body) (href string, err error)
}

// Remover is a location whose content can be deleted. Deleting something that is already gone is not an error.
type Remover interface {
	Lister
	// Remove deletes a file.
	Remove(ctx context.Context, name string) error
	// Prune deletes a folder if it is empty. The folder is levelsUp levels above name, which is relative to the location.
	// So "." and 0 mean the location itself, and "." and 1 mean its parent.
	Prune(ctx context.Context, name string, levelsUp int) error
}

// Errors about a location as a whole.
var (
	// ErrMissing means that a location does not exist.
	ErrMissing = retry.Final(errors.New("it does not exist"))
	// ErrNotEmpty means that a location for managed storage already holds something.
	// Managed storage is made for one job and later deleted, so it must start empty.
	ErrNotEmpty = errors.New("it already holds data, and managed storage is deleted; name a new place, or make it unmanaged")
	// ErrSingleFile means that a job would write to a location that is a single file.
	ErrSingleFile = errors.New("it is one file, and a job writes to a folder; name the folder, or mount it with mode r")
	// ErrTooManyFiles means that a location has more than document.MaxFiles files and folders.
	ErrTooManyFiles = retry.Final(fmt.Errorf("it has more than the limit of %d files and folders", document.MaxFiles))
)

// ReasonUnfinished is the reason that a listing gives for leaving out a file whose first upload has not finished.
const ReasonUnfinished = "it is still being uploaded"
