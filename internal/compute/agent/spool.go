package agent

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
)

// keptTail is how much of the end is kept of output that passes its limit. That is where errors are.
const keptTail = 64 << 10

// spool holds the container's output on disk until the planner has it. Writing to it
// never fails or blocks, so neither a chatty job nor an absent planner harms the run.
type spool struct {
	file  *os.File
	limit int64
	grown chan struct{}
	sent  int64 // belongs to whoever sends

	mutex    sync.Mutex
	size     int64
	cut      string // why output is no longer written, once it is not
	overflow int64
	tail     []byte
	// secret is masked. held is the end of the output so far, where that may be its start.
	secret, held []byte
}

func openSpool(dir string) (*spool, error) {
	file, err := os.OpenFile(filepath.Join(dir, "output"), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	return &spool{file: file, grown: make(chan struct{}, 1)}, nil
}

func (s *spool) Write(p []byte) (int, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.add(s.masked(p))
	return len(p), nil
}

func (s *spool) masked(p []byte) []byte {
	if len(s.secret) == 0 {
		return p
	}
	p = bytes.ReplaceAll(append(s.held, p...), s.secret, []byte("..."))
	n := min(len(p), len(s.secret))
	for !bytes.HasPrefix(s.secret, p[len(p)-n:]) {
		n--
	}
	s.held = p[len(p)-n:]
	return p[:len(p)-n]
}

func (s *spool) add(p []byte) {
	rest := p
	if s.cut == "" {
		n, err := s.file.Write(p[:min(int64(len(p)), s.limit-s.size)])
		s.size, rest = s.size+int64(n), p[n:]
		if err != nil {
			s.cut = "the disk is full"
		} else if len(rest) > 0 {
			s.cut = fmt.Sprintf("the log's limit is %d bytes", s.limit)
		}
		select {
		case s.grown <- struct{}{}:
		default:
		}
	}
	s.overflow += int64(len(rest))
	if s.tail = append(s.tail, rest...); len(s.tail) > 2*keptTail {
		s.tail = append(s.tail[:0], s.tail[len(s.tail)-keptTail:]...)
	}
}

// finish adds the end of the output that was held back, and makes the file durable.
// What a full disk refuses here is lost, and must not cost the job its outcome.
func (s *spool) finish() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.add(s.held)
	tail := s.tail[max(0, len(s.tail)-keptTail):]
	if skipped := s.overflow - int64(len(tail)); skipped > 0 {
		_, _ = fmt.Fprintf(s.file, "\n[execplan: %d bytes are left out here, because %s]\n", skipped, s.cut)
	}
	_, _ = s.file.Write(tail)
	_ = s.file.Sync()
}

// unsent returns up to most bytes that follow those already sent.
func (s *spool) unsent(most int) ([]byte, error) {
	return io.ReadAll(io.NewSectionReader(s.file, s.sent, int64(most)))
}

func (s *spool) close() { _ = s.file.Close() }
