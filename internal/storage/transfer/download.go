package transfer

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"os"
	"path"
	"sync/atomic"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
)

// Folder is where files are downloaded to. Nothing is ever written outside it.
type Folder struct {
	*os.Root
	// Mode, if set, is that of folders whatever the umask. Files get it without the right to execute.
	Mode fs.FileMode
	// Room, if set, is the most bytes to write.
	Room *int64
}

// ErrNoRoom means that the files do not fit.
var ErrNoRoom = retry.Final(errors.New("the disk is full"))

// Download fetches files of a source. Each gets its name only once it is whole and verified. The first failure ends it.
func (m Mover) Download(ctx context.Context, from Opener, files []File, to Folder) error {
	if err := CheckNames(files); err != nil {
		return err
	}
	if total, _ := Total(files); to.Room != nil && total > *to.Room {
		return fmt.Errorf("%w: there are %d bytes to fetch, and room for %d", ErrNoRoom, total, *to.Room)
	}
	made := map[string]bool{".": true}
	for _, f := range files {
		folder := f.Name
		if !f.Folder {
			folder = path.Dir(f.Name)
		}
		if err := to.makeAll(folder, made); err != nil {
			return ofDisk(err)
		}
	}

	var written atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(m.workers())
	for _, f := range files {
		if f.Folder {
			continue
		}
		group.Go(func() error {
			d := download{Mover: m, from: from, file: f, to: to, all: &written}
			if err := d.run(ctx); err != nil {
				return fmt.Errorf("%s: %w", fault.Quote(f.Name), err)
			}
			return nil
		})
	}
	return group.Wait()
}

func (f Folder) makeAll(name string, made map[string]bool) error {
	if made[name] {
		return nil
	}
	made[name] = true
	if err := f.makeAll(path.Dir(name), made); err != nil {
		return err
	}
	if err := f.MkdirAll(name, 0o777); err != nil || f.Mode == 0 {
		return err
	}
	return f.Chmod(name, f.Mode)
}

// ofDisk marks the failure of a local file, which no retry mends.
func ofDisk(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return ErrNoRoom
	}
	return retry.Final(err)
}

// download is one file on its way in.
type download struct {
	Mover
	from Opener
	file File
	to   Folder
	all  *atomic.Int64 // the bytes of all files

	out *os.File
	// offset is how many bytes are written and hashed, and whole what their source said of the file.
	offset int64
	whole  Content
	hash   hash.Hash
}

func (d *download) run(ctx context.Context) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	partial := path.Join(path.Dir(d.file.Name), disk.TempPrefix+rand.Text())
	if d.out, err = d.to.OpenFile(partial, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666); err != nil {
		return ofDisk(err)
	}
	var furthest int64
	err = d.retry(ctx, func(try int) (advanced bool, _ error) {
		err := d.Watched(ctx, func(ctx context.Context, alive func()) error { return d.fetch(ctx, try, alive) })
		advanced, furthest = d.offset > furthest && d.resumable(), max(furthest, d.offset)
		return advanced, err
	})
	if err == nil && d.to.Mode != 0 {
		err = ofDisk(d.out.Chmod(d.to.Mode &^ 0o111))
	}
	if err = cmp.Or(err, ofDisk(d.out.Close())); err == nil {
		err = ofDisk(d.to.Rename(partial, d.file.Name))
	}
	if err != nil {
		_ = d.to.Remove(partial) // the first error is the one to tell
	}
	return err
}

// resumable reports whether the bytes so far can be joined to a later reply: they can if a change of the file would show.
func (d *download) resumable() bool {
	return (d.whole.Tag != "" || d.whole.Sum.Known()) && d.offset != d.whole.Size
}

func (d *download) fetch(ctx context.Context, try int, alive func()) error {
	if d.file.Size == 0 { // for which some services have no bytes to serve
		return retry.Final(cmp.Or(d.startOver(Content{}), d.verify()))
	}
	from := Resume{Try: try}
	if d.resumable() {
		from.Offset, from.Tag = d.offset, d.whole.Tag
	}
	content, err := d.from.Open(ctx, d.file, from)
	if err != nil {
		return err
	}
	defer content.Close()
	if content.Offset == 0 {
		if err := d.startOver(content); err != nil {
			return err
		}
	}
	if err := d.copy(content, alive); err != nil {
		return err
	}
	if err = d.verify(); err != nil && try >= max(len(d.file.Replicas), 3)-1 {
		return retry.Final(err) // it is the file that is wrong, and not the way here
	} else if err != nil {
		d.whole = Content{}
	}
	return err
}

func (d *download) startOver(content Content) error {
	d.whole, d.hash = Content{Size: d.file.Size, Sum: cmp.Or(d.file.Sum, content.Sum), Tag: content.Tag}, nil
	if d.file.Size == UnknownSize {
		d.whole.Size = content.Size
	}
	if d.whole.Sum.Known() {
		d.hash = d.whole.Sum.Algorithm.New()
	}
	if d.offset == 0 {
		return nil
	}
	d.advance(-d.offset)
	return ofDisk(d.out.Truncate(0))
}

func (d *download) advance(n int64) (all int64) {
	d.offset += n
	d.moved(n)
	return d.all.Add(n)
}

// copy writes the content, and has another core hash it meanwhile.
func (d *download) copy(content io.Reader, alive func()) error {
	hashing := newHasher(d.hash)
	defer hashing.finish()
	if d.whole.Size != UnknownSize {
		content = io.LimitReader(content, d.whole.Size-d.offset+1) // one more, so that too many show
	}
	for {
		buffer := hashing.buffer()
		n, readErr := content.Read(buffer[:])
		if _, err := d.out.WriteAt(buffer[:n], d.offset); err != nil {
			return ofDisk(err)
		}
		hashing.add(buffer, n)
		if all := d.advance(int64(n)); d.to.Room != nil && all > *d.to.Room {
			return ErrNoRoom
		}
		if alive(); readErr == io.EOF { // a wrapped EOF is a reply that was cut short
			return nil
		} else if readErr != nil {
			return readErr
		}
	}
}

func (d *download) verify() error {
	if d.whole.Size != UnknownSize && d.offset > d.whole.Size {
		return fmt.Errorf("it should have %d bytes, and more arrived", d.whole.Size)
	} else if d.offset < d.whole.Size {
		return fmt.Errorf("it should have %d bytes, and %d arrived", d.whole.Size, d.offset)
	}
	if want := d.whole.Sum; want.Known() {
		return Compare(want, want.Algorithm.Of(d.hash))
	}
	return nil
}

// Compare says how a file's checksum differs from what it should be, if both are known.
func Compare(want, got checksum.Sum) error {
	if want.Known() && got.Known() && want != got {
		return fmt.Errorf("its checksum should be %s, and is %s", want, got)
	}
	return nil
}
