package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"unicode/utf8"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
)

// Stored is a file that a sink has.
type Stored struct {
	File
	Href string
}

// maxFailures is how many files may fail before the rest are not tried, so that a dead server does not take hours to give up on.
const maxFailures = 2 * DefaultWorkers

// Upload stores files of a folder, in which a parent comes before its children. Unlike Download it goes on
// after a failure, so that as much as possible is saved. It returns what was, in order, and the first error.
func (m Mover) Upload(ctx context.Context, from *os.Root, files []File, to Sink) (stored []Stored, _ error) {
	var mutex sync.Mutex
	var first error
	var failures atomic.Int64
	attempt := func(f File, call func(context.Context) error) {
		err := ctx.Err()
		switch {
		case !utf8.ValidString(f.Name):
			err = retry.Final(errors.New("its name is not UTF-8"))
		case err == nil && failures.Load() >= maxFailures:
			return
		case err == nil:
			if err = m.Retry(ctx, call); err != nil {
				failures.Add(1)
			}
		}
		if mutex.Lock(); err != nil {
			first = cmp.Or(first, fmt.Errorf("%s: %w", fault.Quote(f.Name), err))
		}
		mutex.Unlock()
	}

	parents := map[string]bool{}
	for _, f := range files {
		parents[path.Dir(f.Name)] = true
	}
	hrefs := make([]string, len(files))
	for _, wave := range waves(files) {
		var group errgroup.Group
		group.SetLimit(m.workers())
		for _, i := range wave {
			group.Go(func() error {
				attempt(files[i], func(ctx context.Context) (err error) {
					if f := files[i]; f.Folder {
						return to.MakeFolder(ctx, f.Name, !parents[f.Name])
					}
					hrefs[i], err = m.upload(ctx, from, files[i], to)
					return err
				})
				return nil
			})
		}
		_ = group.Wait() // attempt keeps the errors
	}
	for i, href := range hrefs {
		if href != "" {
			stored = append(stored, Stored{files[i], href})
		}
	}
	return stored, first
}

// waves returns the indexes of the folders, depth by depth, and then those of the files. The members of a wave need not wait for each other.
func waves(files []File) (all [][]int) {
	var last []int
	for i, f := range files {
		if !f.Folder {
			last = append(last, i)
			continue
		}
		depth := strings.Count(f.Name, "/")
		for len(all) <= depth {
			all = append(all, nil)
		}
		all[depth] = append(all[depth], i)
	}
	return append(all, last)
}

func (m Mover) upload(ctx context.Context, from *os.Root, f File, to Sink) (href string, _ error) {
	// The root keeps a link from leading outside. This keeps one from being followed at all, and a pipe from blocking.
	listed, err := from.Lstat(f.Name)
	if err != nil {
		return "", retry.Final(err)
	}
	file, err := from.OpenFile(f.Name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return "", retry.Final(err)
	}
	defer file.Close()
	if opened, err := file.Stat(); err != nil || !listed.Mode().IsRegular() || !os.SameFile(listed, opened) || opened.Size() != f.Size {
		return "", retry.Final(errors.New("it changed while it was being saved"))
	}

	body := &Body{Size: f.Size, file: file, moved: m.moved}
	err = m.Watched(ctx, func(ctx context.Context, alive func()) (err error) {
		body.alive = alive
		href, err = to.Put(ctx, f.Name, body)
		return err
	})
	if err != nil {
		body.count(-f.Size)
		return "", err
	}
	body.count(f.Size)
	return href, nil
}

// Body is the content of a file on its way out.
type Body struct {
	Size int64

	file  io.ReaderAt
	alive func()
	moved func(int64)
	mutex sync.Mutex
	sent  int64
}

// count reports progress, which stays between none and all however often a part is sent.
func (b *Body) count(n int64) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	n = min(max(n, -b.sent), b.Size-b.sent)
	b.sent += n
	b.moved(n)
}

// Section returns n bytes from offset, to be sent.
func (b *Body) Section(offset, n int64) *io.SectionReader {
	return io.NewSectionReader(bodyReader{b, true}, offset, n)
}

// Sum returns the checksum of n bytes from offset.
func (b *Body) Sum(algorithm checksum.Algorithm, offset, n int64) (checksum.Sum, error) {
	h, buffer := algorithm.New(), buffers.Get().(*buffer)
	defer buffers.Put(buffer)
	_, err := io.CopyBuffer(h, io.NewSectionReader(bodyReader{b, false}, offset, n), buffer[:])
	return algorithm.Of(h), retry.Final(err)
}

type bodyReader struct {
	*Body
	sending bool
}

func (r bodyReader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := r.file.ReadAt(p, offset)
	if r.alive(); r.sending {
		r.count(int64(n))
	}
	return n, err
}

// partsAtOnce is how many parts of one file are sent at the same time.
const partsAtOnce = 4

// InParts calls send for each part of the body, some at once. A part that fails is tried again by itself.
func (b *Body) InParts(ctx context.Context, partSize int64, send func(ctx context.Context, index int, offset, n int64) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(partsAtOnce)
	for index, offset := 0, int64(0); offset < b.Size; index, offset = index+1, offset+partSize {
		group.Go(func() error {
			return Mover{Tries: 4}.Retry(ctx, func(ctx context.Context) error {
				if err := ctx.Err(); err != nil {
					return err
				}
				return send(ctx, index, offset, min(partSize, b.Size-offset))
			})
		})
	}
	return group.Wait()
}
