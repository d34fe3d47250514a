package transfer

import (
	"context"
	"io"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/retry"
)

const (
	// parallelParts is how many parts of one file are sent at the same time.
	parallelParts = 4
	// triesPerPart is how often one part is tried before InParts fails.
	triesPerPart = 4
)

// Body is the content of a file that is being uploaded. A Sink may read any part of it, as often as it needs.
type Body struct {
	Size int64

	file io.ReaderAt
	// alive tells the watchdog that the upload has not stalled; see Mover.WithWatchdog.
	alive          func()
	reportProgress func(bytes int64)

	mutex sync.Mutex
	// reported is the total of the bytes that have been given to reportProgress.
	reported int64
}

// addProgress reports bytes as sent, or takes them back if bytes is negative.
// It keeps the reported total between zero and Size, however often a part is sent.
func (b *Body) addProgress(bytes int64) {
	b.mutex.Lock()
	defer b.mutex.Unlock()

	total := min(max(b.reported+bytes, 0), b.Size)
	b.reportProgress(total - b.reported)
	b.reported = total
}

// Section returns a reader of length bytes from offset. What is read from it counts as sent.
func (b *Body) Section(offset, length int64) *io.SectionReader {
	return io.NewSectionReader(bodyReader{body: b, countsAsSent: true}, offset, length)
}

// Sum returns the checksum of length bytes from offset.
func (b *Body) Sum(algorithm checksum.Algorithm, offset, length int64) (checksum.Sum, error) {
	scratch := getBuffer()
	defer bufferPool.Put(scratch)

	digest := algorithm.New()
	section := io.NewSectionReader(bodyReader{body: b}, offset, length)
	if _, err := io.CopyBuffer(digest, section, scratch[:]); err != nil {
		return checksum.Sum{}, retry.Final(err)
	}
	return algorithm.SumOf(digest), nil
}

// bodyReader reads a Body's file, and keeps the watchdog and the progress up to date.
type bodyReader struct {
	body         *Body
	countsAsSent bool
}

func (r bodyReader) ReadAt(data []byte, offset int64) (int, error) {
	length, err := r.body.file.ReadAt(data, offset)
	r.body.alive()
	if r.countsAsSent {
		r.body.addProgress(int64(length))
	}
	return length, err
}

// Part is one of the pieces in which a large file is uploaded.
type Part struct {
	// Index counts from zero.
	Index  int
	Offset int64
	Length int64
}

// InParts divides the body into parts of partSize bytes, and calls send for each, several at a time.
// A part that fails is retried by itself.
func (b *Body) InParts(ctx context.Context, partSize int64, send func(context.Context, Part) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelParts)
	for offset := int64(0); offset < b.Size; offset += partSize {
		part := Part{Index: int(offset / partSize), Offset: offset, Length: min(partSize, b.Size-offset)}
		group.Go(func() error {
			return Mover{Tries: triesPerPart}.Retry(ctx, func(ctx context.Context) error {
				if err := ctx.Err(); err != nil {
					return err
				}
				return send(ctx, part)
			})
		})
	}
	return group.Wait()
}
