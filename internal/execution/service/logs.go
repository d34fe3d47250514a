package service

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"strconv"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
)

// A blob cannot be appended to, so a log is a folder of chunks. Each is named by the
// offset of its end, which lets a listing start at the chunk that holds any offset.
// An agent that sends a stretch again may cut it differently, so chunks can overlap.

func blobsOf(ident string) string { return "jobs/" + ident }

func logOf(ident string) string { return blobsOf(ident) + "/log" }

func chunkKey(ident string, end int64) string { return fmt.Sprintf("%s/%015d", logOf(ident), end) }

// AppendLog stores a stretch of a job's output that starts at offset.
func (s *Service) AppendLog(ctx context.Context, badge agentmsg.Credentials, offset int64, data []byte) error {
	j, err := s.admit(ctx, badge)
	end := offset + int64(len(data))
	switch {
	case err != nil:
		return err
	case j.Settled():
		return fault.New(fault.WrongStatus, "the job has ended")
	case offset < 0, end <= offset, end > agentmsg.LargestLog:
		return fault.New(fault.OverLimit, "a log has no bytes %d to %d", offset, end)
	}
	return s.config.Blobs.Put(ctx, chunkKey(j.Ident, end), bytes.NewReader(data), int64(len(data)))
}

// CopyLog writes up to limit bytes of a job's output, from offset to where it has come so far.
func (s *Service) CopyLog(ctx context.Context, w io.Writer, j job.Job, offset, limit int64) error {
	const listed = 1000
	for stop := min(offset, agentmsg.LargestLog) + limit; offset < stop; {
		chunks, err := s.config.Blobs.List(ctx, logOf(j.Ident), chunkKey(j.Ident, offset), listed)
		if err != nil {
			return err
		}
		for _, chunk := range chunks {
			end, err := strconv.ParseInt(path.Base(chunk.Key), 10, 64)
			if err != nil {
				return err
			}
			start := end - chunk.Size
			if start > offset || offset == stop {
				return nil // a gap means that the listing has overtaken a chunk that was being written
			}
			end = min(end, stop)
			if err := s.copyPart(ctx, w, chunk.Key, offset-start, end-offset); err != nil {
				return err
			}
			offset = end
		}
		if len(chunks) < listed {
			break
		}
	}
	return nil
}

func (s *Service) copyPart(ctx context.Context, w io.Writer, key string, offset, n int64) error {
	content, err := s.config.Blobs.Open(ctx, key, offset)
	if err != nil {
		return err
	}
	_, err = io.CopyN(w, content, n)
	return errors.Join(err, content.Close())
}
