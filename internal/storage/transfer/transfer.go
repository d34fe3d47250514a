// Package transfer moves a tree of files between a folder and a storage location. It streams, runs in
// parallel, retries, resumes and verifies, so that each kind of location only has to make single calls.
package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
)

// UnknownSize is the size of a file that a server does not announce.
const UnknownSize = -1

// File is a file or a folder under a location.
type File struct {
	// Name is relative, with slashes.
	Name   string
	Folder bool
	Size   int64
	Sum    checksum.Sum
	// Tag changes with its content, if the listing has such a thing.
	Tag string
	// Lone says that the location is this one file, and no folder.
	Lone bool
	// Replicas are where its bytes are, if the listing says.
	Replicas []string
}

// Lister is a location that can be looked at.
type Lister interface {
	// List returns all that is under it, or ErrMissing. With another error it returns what it had found.
	List(ctx context.Context) ([]File, error)
	// Reach checks that the location, or else its nearest parent, can be used. It returns how many folders are missing.
	Reach(ctx context.Context) (missing int, _ error)
}

// Source is a location that can be read.
type Source interface {
	Lister
	Opener
}

// Opener gives the bytes of listed files.
type Opener interface {
	Open(ctx context.Context, f File, from Resume) (Content, error)
}

// Resume asks for the rest of a file, provided that it is still the version that had Tag.
type Resume struct {
	Offset int64
	Tag    string
	// Try counts the earlier tries, so that a source can turn to another replica.
	Try int
}

// Content is a file's bytes from Offset, which is the one that was asked for or else zero.
type Content struct {
	io.ReadCloser
	Offset int64
	// Size, Sum and Tag are those of the whole file, as far as the reply tells them.
	Size int64
	Sum  checksum.Sum
	Tag  string
}

// Sink is a location that can be written to. Every method may be repeated.
type Sink interface {
	// Create makes the location itself, with the folders above it.
	Create(ctx context.Context) error
	// MakeFolder is called for a parent before its children. An empty folder gets no Put.
	MakeFolder(ctx context.Context, name string, empty bool) error
	// Put stores a file and checks that it arrived whole. It returns its URL.
	Put(ctx context.Context, name string, body *Body) (href string, _ error)
}

// Remover is a location whose content can be deleted. What is already gone is no error.
type Remover interface {
	Lister
	Remove(ctx context.Context, name string) error
	// Prune removes a folder if it is empty. It is name under the location, or else so many levels above that.
	Prune(ctx context.Context, name string, above int) error
}

// ErrMissing means that a location does not exist.
var ErrMissing = retry.Final(errors.New("it does not exist"))

// ErrNotEmpty refuses a managed location that holds something.
var ErrNotEmpty = errors.New("it already holds data, and managed storage is deleted; name a new place, or make it unmanaged")

// ErrLone refuses to write to a location that is a file.
var ErrLone = errors.New("it is one file, and a job writes to a folder; name the folder, or mount it with mode r")

// Unfinished is why a listing leaves out a file that has had no bytes yet.
const Unfinished = "it is still being uploaded"

// ErrTooMany means that a tree is past the limit.
var ErrTooMany = retry.Final(fmt.Errorf("it has more than the limit of %d files and folders", document.MaxFiles))

// CheckNames refuses a listing with a name that would leave its folder, or that no file can have.
func CheckNames(files []File) error {
	seen := make(map[string]bool, len(files))
	for _, f := range files {
		if !fs.ValidPath(f.Name) || f.Name == "." || strings.Contains(f.Name, "\x00") {
			return retry.Final(fmt.Errorf("it has the name %s, which no file inside a folder can have", fault.Quote(f.Name)))
		}
		if seen[f.Name] {
			return retry.Final(fmt.Errorf("it has the name %s twice", fault.Quote(f.Name)))
		}
		seen[f.Name] = true
	}
	return nil
}

// Total returns the sum of the sizes that are known, and the number of files.
func Total(files []File) (bytes int64, count int) {
	for _, f := range files {
		if !f.Folder {
			bytes, count = bytes+max(f.Size, 0), count+1
		}
	}
	return bytes, count
}

// MaxOverruns is how often work is begun that cannot be continued, and that has not fitted the time that it was given.
const MaxOverruns = 3

// ErrOverran is the end of such work.
var ErrOverran = retry.Final(fmt.Errorf("it has been begun %d times, and has never fitted the time of one function call; send smaller files, or use a VOSpace that takes them in parts", MaxOverruns))

// Overran reports whether the time of a context has run out, as opposed to its being cancelled.
func Overran(ctx context.Context) bool { return errors.Is(ctx.Err(), context.DeadlineExceeded) }
