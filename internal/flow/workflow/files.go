package workflow

import (
	"bytes"
	"context"
	"crypto/md5"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

var errTooLargeToRead = finalErrorf(
	"it is past the limit of %d MiB for what a workflow itself reads; hand it to a job as a file", votable.MaxBytes>>20)

// fileError puts a file's name in front of an error. It leaves out the file's URL, which may have a secret signature in it.
func fileError(file script.File, err error) error {
	return fmt.Errorf("%s: %w", fault.Quote(file.Name), err)
}

// readFile reads a whole file into memory.
func (a attempt) readFile(file script.File) ([]byte, error) {
	location, err := a.locate(file.Place)
	if err != nil {
		return nil, err
	}

	// WithWatchdog ends the read if no bytes arrive for too long.
	var data []byte
	err = transfer.Mover{}.WithWatchdog(a.ctx, func(ctx context.Context, reportProgress func()) error {
		content, err := a.open(ctx, location, transfer.Resume{})
		if err != nil {
			return err
		}
		defer content.Close()

		data, err = a.readAll(io.TeeReader(content, transfer.Heartbeat(reportProgress)), content.Size)
		return err
	})
	if err != nil {
		return nil, fileError(file, err)
	}
	return data, nil
}

// readAll reads content into memory, within the limits of a limitedBuffer. size is the expected number of bytes, or negative if unknown.
func (a attempt) readAll(content io.Reader, size int64) ([]byte, error) {
	if size > votable.MaxBytes {
		return nil, errTooLargeToRead
	}

	buffer := &limitedBuffer{attempt: a}
	if _, err := io.Copy(buffer, content); err != nil {
		return nil, err
	}
	return buffer.data.Bytes(), nil
}

// limitedBuffer collects the bytes that an attempt reads. It refuses more than votable.MaxBytes,
// and it reserves memory for the attempt before the data grows past largeDataBytes.
type limitedBuffer struct {
	attempt attempt
	data    bytes.Buffer
}

func (b *limitedBuffer) Write(chunk []byte) (int, error) {
	size := b.data.Len() + len(chunk)
	if size > votable.MaxBytes {
		return 0, errTooLargeToRead
	}
	if size > largeDataBytes {
		if err := b.attempt.reserveMemory(); err != nil {
			return 0, err
		}
	}
	return b.data.Write(chunk)
}

// saveFile writes a file to a VOSpace. A file in the planner's own VOSpace is shown as a result of the workflow.
func (a attempt) saveFile(place string, data []byte) (script.File, error) {
	file := script.FileAt(place)
	location, err := a.locate(file.Place)
	if err != nil {
		return script.File{}, fileError(file, err)
	}
	if err := a.writeFile(location, sourceOfBytes(data)); err != nil {
		return script.File{}, fileError(file, err)
	}

	if location.inOwnVOSpace() {
		file.Place = location.path.String()
		a.step.Outcome.SavedFile = &document.Result{
			ID:   resultID(location.path, a.run.folder),
			Href: file.Place,
			Size: int64(len(data)),
		}
	}
	return file, nil
}

// resultID returns the path of a saved file below the workflow's folder.
// For a file outside that folder, it returns the path below the user's area.
func resultID(file, folder vos.Path) string {
	// The first part of a path is the user's area. It is not compared, because that part may be either the user's name or "~".
	isInFolder := len(folder) > 0 && len(file) > len(folder) && file[1:].Within(folder[1:])
	if isInFolder {
		return strings.Join(file[len(folder):], "/")
	}
	return strings.Join(file[1:], "/")
}

// writeFile writes a file to a VOSpace, and first creates the folders above the file.
func (a attempt) writeFile(location fileLocation, content vosclient.RelaySource) error {
	isBelowArea := len(location.path) > 1 // The first part of a path is a user's area.
	isWorkflowFolder := location.endpoint == "" && slices.Equal(location.path, a.run.folder)
	if location.url != "" || !isBelowArea || isWorkflowFolder {
		return finalErrorf("a workflow stores files in a VOSpace; give a path such as catalogue.vot or ~/results/catalogue.vot")
	}

	space := a.spaceOf(location)
	if err := space.At(location.path.Parent()).Create(a.ctx); err != nil {
		return err
	}
	return space.Relay(a.ctx, location.path, content, &vosclient.Progress{})
}

// sourceOfBytes returns data as content for writeFile.
func sourceOfBytes(data []byte) vosclient.RelaySource {
	return vosclient.RelaySource{
		Size: int64(len(data)),
		MD5:  fmt.Sprintf("%x", md5.Sum(data)),
		Open: func(context.Context, transfer.Resume) (transfer.Content, error) {
			return transfer.Content{ReadCloser: io.NopCloser(bytes.NewReader(data))}, nil
		},
	}
}
