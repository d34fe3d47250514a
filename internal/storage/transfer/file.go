package transfer

import (
	"fmt"
	"io/fs"
	"strings"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
)

// UnknownSize is the size of a file whose server does not announce one.
const UnknownSize = -1

// File is a file or a folder under a location.
type File struct {
	// Name is the path relative to the location, with slashes.
	Name   string
	Folder bool
	// Size may be UnknownSize.
	Size int64
	// Sum is the file's checksum, if the listing gives one.
	Sum checksum.Sum
	// Tag changes whenever the file's content does. It is empty if the listing gives no such value.
	Tag string
	// SingleFile is true if the location is this one file rather than a folder.
	SingleFile bool
	// Replicas are the URLs of the file's bytes, if the listing gives them. Each URL serves a whole copy of the file.
	Replicas []string
}

// CheckNames returns an error if a listing has a name twice, a name that would lead out of its folder,
// or a name that no file can have.
func CheckNames(files []File) error {
	seen := make(map[string]bool, len(files))
	for _, file := range files {
		if !fs.ValidPath(file.Name) || file.Name == "." || strings.Contains(file.Name, "\x00") {
			return BadNameError(file.Name)
		}
		if seen[file.Name] {
			return retry.Final(fmt.Errorf("it has the name %s twice", fault.Quote(file.Name)))
		}
		seen[file.Name] = true
	}
	return nil
}

// BadNameError returns the error for a listing with a name that no file inside a folder can have.
func BadNameError(name string) error {
	return retry.Final(fmt.Errorf("it has the name %s, which no file inside a folder can have", fault.Quote(name)))
}

// Total returns the sum of the sizes that are known, and the number of files. It does not count folders.
func Total(files []File) (bytes int64, count int) {
	for _, file := range files {
		if file.Folder {
			continue
		}
		bytes += max(file.Size, 0)
		count++
	}
	return bytes, count
}

// CompareSums returns an error if a file's checksum is not what it should be. It accepts the file if either sum is unknown.
func CompareSums(want, got checksum.Sum) error {
	if want.Known() && got.Known() && want != got {
		return fmt.Errorf("its checksum should be %s, and is %s", want, got)
	}
	return nil
}
