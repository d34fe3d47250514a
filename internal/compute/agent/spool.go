package agent

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
)

const (
	// spoolFile is in the agent's folder.
	spoolFile = "output"
	// tailBytes is how much is kept of the end of an output that exceeds its limit. Errors are usually at the end.
	tailBytes = 64 << 10
	// secretMask takes the place of a secret in the output.
	secretMask = "..."
)

// spool keeps the container's output on disk until the planner has it. Writing to a spool never fails or blocks,
// so the job is harmed neither by printing too much nor by a planner that is down.
type spool struct {
	file *os.File
	// limit is how many bytes go straight to the file. It must be set before the first Write.
	limit int64
	// secret is a notebook's token, or is empty. It is replaced by secretMask wherever it appears. It must be set before the first Write.
	secret []byte
	// written wakes streamOutput. It gets a value after each write of output to the file, unless it holds one already.
	written chan struct{}
	// sent is how many bytes the planner has. Only one goroutine at a time sends output, so this field needs no lock.
	sent int64

	// mutex guards the fields below.
	mutex sync.Mutex
	// size is how many bytes this spool has written to the file.
	size int64
	// truncatedBecause says why output no longer goes to the file. It is empty until then.
	truncatedBecause string
	// excessBytes counts the bytes that did not go to the file, and tail has the last of those bytes.
	excessBytes int64
	tail        []byte
	// pending is the end of the output so far. It is held back because it may be the beginning of the secret.
	pending []byte
}

func openSpool(dir string) (*spool, error) {
	file, err := os.OpenFile(filepath.Join(dir, spoolFile), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, fmt.Errorf("open the file for the container's output: %w", err)
	}
	return &spool{file: file, written: make(chan struct{}, 1)}, nil
}

// Write takes output from the container.
func (s *spool) Write(data []byte) (int, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	s.store(s.maskSecret(data))
	return len(data), nil
}

// maskSecret returns the output that is safe to store. A secret can be split between two writes,
// so an ending that could be the secret's beginning stays in pending until the next write.
func (s *spool) maskSecret(data []byte) []byte {
	if len(s.secret) == 0 {
		return data
	}
	s.pending = append(s.pending, data...)
	masked := bytes.ReplaceAll(s.pending, s.secret, []byte(secretMask))

	// Find the longest ending of the output that is also a beginning of the secret. It may be empty.
	safeBytes := max(len(masked)-len(s.secret), 0)
	for !bytes.HasPrefix(s.secret, masked[safeBytes:]) {
		safeBytes++
	}
	s.pending = masked[safeBytes:]
	return masked[:safeBytes]
}

// store writes as much of data to the file as fits. Of the data that does not fit, it keeps only the end, in tail.
func (s *spool) store(data []byte) {
	excess := data
	if s.truncatedBecause == "" {
		excess = s.writeUpToLimit(data)
	}

	s.excessBytes += int64(len(excess))
	s.tail = append(s.tail, excess...)
	// The tail may grow to twice tailBytes, so that it is not copied on every write.
	if len(s.tail) > 2*tailBytes {
		s.tail = append(s.tail[:0], s.tail[len(s.tail)-tailBytes:]...)
	}
}

// writeUpToLimit writes data to the file, and returns the part that did not fit.
func (s *spool) writeUpToLimit(data []byte) []byte {
	allowed := min(int64(len(data)), s.limit-s.size)
	count, err := s.file.Write(data[:allowed])
	s.size += int64(count)
	if err != nil {
		s.truncatedBecause = "the disk is full"
	} else if count < len(data) {
		s.truncatedBecause = fmt.Sprintf("the log's limit is %d bytes", s.limit)
	}

	select {
	case s.written <- struct{}{}:
	default:
	}
	return data[count:]
}

// finish writes the output that is still in memory, and makes the file durable.
// It ignores errors, because a full disk must not keep the job's outcome from being delivered.
func (s *spool) finish() {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	s.store(s.pending)
	tail := s.tail[max(0, len(s.tail)-tailBytes):]
	skipped := s.excessBytes - int64(len(tail))
	if skipped > 0 {
		_, _ = fmt.Fprintf(s.file, "\n[execplan: %d bytes are left out here, because %s]\n", skipped, s.truncatedBecause)
	}
	_, _ = s.file.Write(tail)
	_ = s.file.Sync()
}

// unsent returns up to maxBytes of the output that the planner does not have yet.
func (s *spool) unsent(maxBytes int) ([]byte, error) {
	return io.ReadAll(io.NewSectionReader(s.file, s.sent, int64(maxBytes)))
}

func (s *spool) close() {
	_ = s.file.Close()
}
