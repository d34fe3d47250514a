package transfer

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"hash"
	"io"
	"os"
	"path"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
)

// minVerifyTries is the number of the try from which a wrong size or checksum is final. Tries that failed for other reasons count too.
// A file that has more replicas than this gets one try for each replica.
const minVerifyTries = 3

// Download fetches files from a source into a local folder. It stops at the first file that fails.
// Each file is written under a temporary name, and gets its real name only when it is whole and verified.
func (m Mover) Download(ctx context.Context, source Opener, files []File, folder Folder) error {
	if err := CheckNames(files); err != nil {
		return err
	}
	totalBytes, _ := Total(files)
	if folder.MaxBytes != nil && totalBytes > *folder.MaxBytes {
		return fmt.Errorf("%w: there are %d bytes to fetch, and room for %d", ErrNoRoom, totalBytes, *folder.MaxBytes)
	}
	if err := folder.makeFoldersFor(files); err != nil {
		return err
	}

	var totalWritten atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(m.workers())
	for _, file := range files {
		if file.Folder {
			continue
		}
		group.Go(func() error {
			download := fileDownload{
				mover:        m,
				source:       source,
				file:         file,
				folder:       folder,
				totalWritten: &totalWritten,
			}
			if err := download.run(ctx); err != nil {
				return fmt.Errorf("%s: %w", fault.Quote(file.Name), err)
			}
			return nil
		})
	}
	return group.Wait()
}

// fileDownload is the state of one file's download, which is kept from one try to the next.
type fileDownload struct {
	mover  Mover
	source Opener
	file   File
	folder Folder
	// totalWritten counts the bytes of all files of the same call of Download.
	totalWritten *atomic.Int64

	temp *os.File
	// offset is how many bytes have been written to temp and to digest.
	offset int64
	// digest is nil if the file has no known checksum.
	digest   hash.Hash
	expected fileVersion
}

// fileVersion is what the listing and the source have said about the version of a file that is being downloaded.
type fileVersion struct {
	size int64
	sum  checksum.Sum
	tag  string // It is the source's mark of the version; see Content.Tag.
}

func (d *fileDownload) run(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	tempName := path.Join(path.Dir(d.file.Name), disk.TempPrefix+rand.Text())
	temp, err := d.folder.OpenFile(tempName, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return diskError(err)
	}
	d.temp = temp

	err = d.fetchWithRetries(ctx)
	if err == nil {
		err = diskError(d.moveIntoPlace(tempName))
	}
	if err != nil {
		// The file may already be closed. Errors of the clean-up would only hide the error of the download.
		_ = temp.Close()
		_ = d.folder.Remove(tempName)
	}
	return err
}

// moveIntoPlace closes the temporary file, and gives it its final mode and name.
func (d *fileDownload) moveIntoPlace(tempName string) error {
	if d.folder.Mode != 0 {
		if err := d.temp.Chmod(d.folder.Mode &^ executeBits); err != nil {
			return err
		}
	}
	if err := d.temp.Close(); err != nil {
		return err
	}
	return d.folder.Rename(tempName, d.file.Name)
}

func (d *fileDownload) fetchWithRetries(ctx context.Context) error {
	var furthestOffset int64
	return d.mover.retryWhileAdvancing(ctx, func(try int) (bool, error) {
		err := d.mover.WithWatchdog(ctx, func(ctx context.Context, alive func()) error {
			return d.fetch(ctx, try, alive)
		})
		advanced := d.offset > furthestOffset && d.resumable()
		furthestOffset = max(furthestOffset, d.offset)
		return advanced, err
	})
}

// resumable reports whether the next try can ask for only the rest of the file. If no bytes are left, it starts over instead.
// Continuing is safe only if a tag or a checksum would reveal that the file has changed between the tries.
func (d *fileDownload) resumable() bool {
	changeWouldShow := d.expected.tag != "" || d.expected.sum.Known()
	hasAllBytes := d.offset == d.expected.size
	return changeWouldShow && !hasAllBytes
}

// fetch makes one try to get the file, or the rest of it, and verifies the result.
func (d *fileDownload) fetch(ctx context.Context, try int, alive func()) error {
	if d.file.Size == 0 {
		// The source is not asked, because some services cannot serve an empty file.
		if err := d.startOver(Content{}); err != nil {
			return err
		}
		// retry.Final returns nil for nil, so an empty file that passes the check is a success.
		return retry.Final(d.verify())
	}

	resume := Resume{Try: try}
	if d.resumable() {
		resume.Offset = d.offset
		resume.Tag = d.expected.tag
	}
	content, err := d.source.Open(ctx, d.file, resume)
	if err != nil {
		return err
	}
	defer content.Close()

	if content.Offset == 0 {
		if err := d.startOver(content); err != nil {
			return err
		}
	}
	if err := d.appendContent(content, alive); err != nil {
		return err
	}

	if err := d.verify(); err != nil {
		if try+1 >= max(len(d.file.Replicas), minVerifyTries) {
			// After so many tries, the cause must be the file at the source, and not the connection.
			return retry.Final(err)
		}
		d.expected = fileVersion{} // This makes the next try start from the beginning.
		return err
	}
	return nil
}

// startOver discards the bytes that have been written, and prepares for content that starts at the beginning of the file.
// Where the listing and the content both give a size or a checksum, the listing's is used.
func (d *fileDownload) startOver(content Content) error {
	d.expected = fileVersion{size: d.file.Size, sum: cmp.Or(d.file.Sum, content.Sum), tag: content.Tag}
	if d.file.Size == UnknownSize {
		d.expected.size = content.Size
	}
	d.digest = nil
	if d.expected.sum.Known() {
		d.digest = d.expected.sum.Algorithm.New()
	}

	if d.offset == 0 {
		return nil
	}
	d.advance(-d.offset)
	return diskError(d.temp.Truncate(0))
}

// advance moves the offset by a number of bytes, which may be negative. It returns the new value of totalWritten.
func (d *fileDownload) advance(bytes int64) int64 {
	d.offset += bytes
	d.mover.reportProgress(bytes)
	return d.totalWritten.Add(bytes)
}

// appendContent writes content to the temporary file, and hashes it.
func (d *fileDownload) appendContent(content io.Reader, alive func()) error {
	hasher := startHasher(d.digest)
	defer hasher.finish()
	if d.expected.size != UnknownSize {
		// Reading one byte more than is expected lets verify notice a file that is too long.
		content = io.LimitReader(content, d.expected.size-d.offset+1)
	}

	for {
		data := getBuffer()
		length, readErr := content.Read(data[:])
		if _, err := d.temp.WriteAt(data[:length], d.offset); err != nil {
			return diskError(err)
		}
		hasher.add(data, length)

		totalWritten := d.advance(int64(length))
		if d.folder.MaxBytes != nil && totalWritten > *d.folder.MaxBytes {
			return ErrNoRoom
		}
		alive()

		// Only a bare io.EOF is the end of the file. A wrapped one means that the reply was cut short.
		if readErr == io.EOF {
			return nil
		}
		if readErr != nil {
			return readErr
		}
	}
}

// verify checks the size and the checksum of what has been written, as far as they are known.
func (d *fileDownload) verify() error {
	if d.expected.size != UnknownSize {
		if d.offset > d.expected.size {
			return fmt.Errorf("it should have %d bytes, and more arrived", d.expected.size)
		}
		if d.offset < d.expected.size {
			return fmt.Errorf("it should have %d bytes, and %d arrived", d.expected.size, d.offset)
		}
	}
	if !d.expected.sum.Known() {
		return nil
	}
	return CompareSums(d.expected.sum, d.expected.sum.Algorithm.SumOf(d.digest))
}
