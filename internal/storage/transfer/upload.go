package transfer

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"unicode/utf8"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
)

// Stored is a file that has been uploaded, with its URL.
type Stored struct {
	File
	Href string
}

// maxFailedFiles is how many files may fail before the rest are skipped. Without this limit, an upload to a dead server
// could take hours to fail.
const maxFailedFiles = 2 * DefaultWorkers

// Upload stores files and folders from root in a sink. A folder must come before its content in files.
//
// Unlike Download, it continues after a failure, so that as much as possible is saved, until maxFailedFiles have failed.
// It returns the files that were stored, in their original order and without the folders, and the first error.
func (m Mover) Upload(ctx context.Context, root *os.Root, files []File, sink Sink) ([]Stored, error) {
	upload := &treeUpload{mover: m, root: root, sink: sink, hasContent: map[string]bool{}}
	for _, file := range files {
		upload.hasContent[path.Dir(file.Name)] = true
	}

	hrefs := make([]string, len(files))
	for _, round := range uploadRounds(files) {
		var group errgroup.Group
		group.SetLimit(m.workers())
		for _, i := range round {
			group.Go(func() error {
				hrefs[i] = upload.store(ctx, files[i])
				return nil
			})
		}
		_ = group.Wait() // The errors are collected in upload.firstErr.
	}

	var stored []Stored
	for i, href := range hrefs {
		if href != "" {
			stored = append(stored, Stored{File: files[i], Href: href})
		}
	}
	return stored, upload.firstErr
}

// uploadRounds groups the indexes of files into rounds whose members can be stored at the same time.
// There is one round for the folders of each depth, from the top down, and then one for all files.
func uploadRounds(files []File) [][]int {
	var folderRounds [][]int
	var fileRound []int
	for i, file := range files {
		if !file.Folder {
			fileRound = append(fileRound, i)
			continue
		}
		depth := strings.Count(file.Name, "/")
		for len(folderRounds) <= depth {
			folderRounds = append(folderRounds, nil)
		}
		folderRounds[depth] = append(folderRounds[depth], i)
	}
	return append(folderRounds, fileRound)
}

// treeUpload is the state that the workers of one call of Upload share.
type treeUpload struct {
	mover Mover
	root  *os.Root
	sink  Sink
	// hasContent holds the names of the folders that are not empty.
	hasContent map[string]bool

	failedFiles atomic.Int64
	mutex       sync.Mutex // It guards firstErr.
	firstErr    error
}

// store uploads a file or makes a folder, with retries, and records any error.
// It returns the URL of a file that was stored, and otherwise an empty string.
func (u *treeUpload) store(ctx context.Context, file File) (href string) {
	// A bad name does not count in failedFiles, since it says nothing about the server.
	if !utf8.ValidString(file.Name) {
		u.recordError(file, retry.Final(errors.New("its name is not UTF-8")))
		return ""
	}
	if err := ctx.Err(); err != nil {
		u.recordError(file, err)
		return ""
	}
	if u.failedFiles.Load() >= maxFailedFiles {
		return "" // The files that have failed record the error.
	}

	err := u.mover.Retry(ctx, func(ctx context.Context) error {
		if file.Folder {
			return u.sink.MakeFolder(ctx, file.Name, !u.hasContent[file.Name])
		}
		var err error
		href, err = u.putFile(ctx, file)
		return err
	})
	if err != nil {
		u.failedFiles.Add(1)
		u.recordError(file, err)
		return ""
	}
	return href
}

func (u *treeUpload) recordError(file File, err error) {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	if u.firstErr == nil {
		u.firstErr = fmt.Errorf("%s: %w", fault.Quote(file.Name), err)
	}
}

// putFile makes one try to upload a file.
func (u *treeUpload) putFile(ctx context.Context, file File) (href string, err error) {
	content, err := openUnchanged(u.root, file)
	if err != nil {
		return "", retry.Final(err)
	}
	defer content.Close()

	body := &Body{Size: file.Size, file: content, reportProgress: u.mover.reportProgress}
	err = u.mover.WithWatchdog(ctx, func(ctx context.Context, alive func()) error {
		body.alive = alive
		var err error
		href, err = u.sink.Put(ctx, file.Name, body)
		return err
	})
	if err != nil {
		body.addProgress(-file.Size) // This takes back all progress of the failed try.
		return "", err
	}
	body.addProgress(file.Size) // This reports the whole file as sent, even if the sink has read less.
	return href, nil
}

var errFileChanged = errors.New("it changed while it was being saved")

// openUnchanged opens a file, provided that it is still a regular file of the listed size.
//
// Something else may have taken its place since it was listed. os.Root keeps a symbolic link from leading outside.
// The comparison with Lstat refuses a link that stays inside, and O_NONBLOCK keeps a named pipe from blocking.
func openUnchanged(root *os.Root, file File) (*os.File, error) {
	entry, err := root.Lstat(file.Name)
	if err != nil {
		return nil, err
	}
	content, err := root.OpenFile(file.Name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}

	opened, err := content.Stat()
	unchanged := err == nil && entry.Mode().IsRegular() && os.SameFile(entry, opened) && opened.Size() == file.Size
	if !unchanged {
		_ = content.Close() // It was opened only for reading.
		return nil, errFileChanged
	}
	return content, nil
}
