package jobblobs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"strconv"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/platform/blob"
)

// chunksPerListing is how many chunks of a log are listed at once.
const chunksPerListing = 1000

func logFolder(ident string) string {
	return folderOf(ident) + "/log"
}

// chunkKey names a chunk by the offset of its end. A listing can then start at the chunk that holds any given offset.
func chunkKey(ident string, end int64) string {
	return fmt.Sprintf("%s/%015d", logFolder(ident), end)
}

// AppendLog stores a part of a job's output that starts at offset.
//
// A blob cannot be appended to, so a log is a folder of chunks. An agent that sends some output again may split that output
// at different offsets, so chunks can overlap.
func (s Store) AppendLog(ctx context.Context, ident string, offset int64, data []byte) error {
	return s.put(ctx, chunkKey(ident, offset+int64(len(data))), data)
}

// CopyLog writes up to limit bytes of a job's output, starting at offset.
func (s Store) CopyLog(ctx context.Context, w io.Writer, ident string, offset, limit int64) error {
	// No log reaches MaxLogBytes. The min only keeps the sum from overflowing if a user asks for a huge offset.
	stop := min(offset, agentmsg.MaxLogBytes) + limit
	for offset < stop {
		chunks, err := s.Blobs.List(ctx, logFolder(ident), chunkKey(ident, offset), chunksPerListing)
		if err != nil {
			return fmt.Errorf("list the log of job %s: %w", ident, err)
		}
		for _, chunk := range chunks {
			copied, err := s.copyChunk(ctx, w, chunk, offset, stop)
			if err != nil {
				return fmt.Errorf("copy %s: %w", chunk.Key, err)
			}
			if copied == 0 {
				return nil
			}
			offset += copied
		}
		if len(chunks) < chunksPerListing {
			break
		}
	}
	return nil
}

// copyChunk writes what a chunk holds of the output between offset and stop, and returns how many bytes that was.
// It writes nothing if the chunk starts after offset. Such a gap means that the listing missed a chunk that was being written.
func (s Store) copyChunk(ctx context.Context, w io.Writer, chunk blob.Info, offset, stop int64) (int64, error) {
	end, err := strconv.ParseInt(path.Base(chunk.Key), 10, 64)
	if err != nil {
		return 0, err
	}
	start := end - chunk.Size
	if start > offset || offset == stop {
		return 0, nil
	}

	content, err := s.Blobs.Open(ctx, chunk.Key, offset-start)
	if err != nil {
		return 0, err
	}
	copied, err := io.CopyN(w, content, min(end, stop)-offset)
	return copied, errors.Join(err, content.Close())
}
