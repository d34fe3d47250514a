package vosclient

import (
	"context"
	"encoding"
	"fmt"
	"hash"
	"io"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// RelaySource is the source of a relay: a file somewhere else, with a way to read it.
type RelaySource struct {
	// Size may be transfer.UnknownSize.
	Size int64
	// MD5 is in hexadecimal. It may be empty.
	MD5 string
	// Version is any text that changes when the file does, such as its date. It may be empty.
	Version string
	Open    func(context.Context, transfer.Resume) (transfer.Content, error)
}

// Progress records how far the copy of one file has come, so that another process can continue it. Callers store it as JSON.
type Progress struct {
	// SourceVersion identifies the version of the source that the other fields are about.
	SourceVersion string `json:"of,omitempty"`
	// Size and MD5 are set only if the source does not give them both. The source is then "measured": read once to find them out.
	Size int64  `json:"size,omitempty"`
	MD5  string `json:"md5,omitempty"`
	// JobURL is the URL of the transfer's job at the destination.
	JobURL string `json:"job,omitempty"`
	// SentBytes counts the bytes that have been sent. While the source is being measured, it counts the bytes that have been read.
	SentBytes int64 `json:"sent,omitempty"`
	// MD5State is the state of the MD5 computation after those bytes.
	MD5State []byte `json:"hash,omitempty"`
	// Overruns counts the tries that have run out of time and left nothing to continue from; see transfer.MaxOverruns.
	Overruns int `json:"overruns,omitempty"`

	// Save, if set, stores the progress. It is called only for a file that is large enough to be worth the writes,
	// and after an overrun.
	Save func() error `json:"-"`
}

// checkpointBytes is the size below which progress is not saved. It is also the step between saves while a source is measured.
const checkpointBytes = 64 << 20

// resetIfSourceChanged discards progress that is about another version of the source.
func (p *Progress) resetIfSourceChanged(source RelaySource) {
	version := fmt.Sprintf("%d %s %s", source.Size, source.MD5, source.Version)
	if p.SourceVersion != version {
		*p = Progress{SourceVersion: version, Save: p.Save}
	}
}

// saveIfLarge saves the progress, unless bytes is below checkpointBytes. bytes is how much would have to be moved or read again
// if the progress were lost.
func (p *Progress) saveIfLarge(bytes int64) error {
	if p.Save == nil || bytes < checkpointBytes {
		return nil
	}
	return p.Save()
}

// rewind forgets the job and the position, so that the next read starts at the beginning. It keeps what was measured.
func (p *Progress) rewind() {
	p.JobURL = ""
	p.SentBytes = 0
	p.MD5State = nil
}

// sourceReader reads a source from the position in a Progress, and computes the MD5 of the whole file.
// Its errors are of the type *SourceError.
type sourceReader struct {
	content  io.ReadCloser
	progress *Progress
	// alive tells the watchdog that the relay has not stalled; see transfer.Mover.WithWatchdog.
	alive func()
	// offset is the position in the file, and md5 covers all bytes before it.
	offset int64
	md5    hash.Hash
}

func openSource(ctx context.Context, source RelaySource, progress *Progress, alive func()) (*sourceReader, error) {
	md5 := checksum.MD5.New()
	if progress.SentBytes > 0 {
		if err := md5.(encoding.BinaryUnmarshaler).UnmarshalBinary(progress.MD5State); err != nil {
			return nil, fmt.Errorf("restore the checksum of the bytes sent so far: %w", err)
		}
	}

	content, err := source.Open(ctx, transfer.Resume{Offset: progress.SentBytes})
	if err != nil {
		return nil, blameSource(err)
	}
	if content.Offset != progress.SentBytes {
		// The source cannot start in the middle, so the bytes before the position are read and discarded.
		if _, err := io.CopyN(transfer.Heartbeat(alive), content, progress.SentBytes); err != nil {
			_ = content.Close()
			return nil, blameSource(err)
		}
	}

	return &sourceReader{
		content:  content,
		progress: progress,
		alive:    alive,
		offset:   progress.SentBytes,
		md5:      md5,
	}, nil
}

func (r *sourceReader) Read(data []byte) (int, error) {
	length, err := r.content.Read(data)
	r.md5.Write(data[:length])
	r.offset += int64(length)
	r.alive()

	// Only a bare io.EOF is the end of the file. A wrapped io.EOF means that the body was cut short.
	if err == io.EOF {
		return length, io.EOF
	}
	return length, blameSource(err)
}

func (r *sourceReader) Close() error {
	return r.content.Close()
}

// sum returns the MD5 of the file up to the present offset.
func (r *sourceReader) sum() checksum.Sum {
	return checksum.MD5.SumOf(r.md5)
}

// checkpoint records in the progress that everything read so far need not be read again.
func (r *sourceReader) checkpoint() error {
	r.progress.SentBytes = r.offset
	r.progress.MD5State, _ = r.md5.(encoding.BinaryMarshaler).MarshalBinary() // For an MD5 this cannot fail.
	return r.progress.saveIfLarge(r.offset)
}

// SourceError marks an error of a copy as the source's, rather than the destination's.
// A pipe, which copies files from one VOSpace to another, needs the difference, to say which of its two ends has failed.
// The message is that of the wrapped error.
type SourceError struct {
	error
}

func (e *SourceError) Unwrap() error {
	return e.error
}

// blameSource wraps an error in a SourceError. It returns nil for nil.
func blameSource(err error) error {
	if err == nil {
		return nil
	}
	return &SourceError{error: err}
}
