package transfer

import (
	"hash"
	"sync"
)

// buffer is large enough for few system calls. With all workers busy, the buffers take some 24 MiB.
type buffer [256 << 10]byte

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// hasher hashes buffers, in order, beside the goroutine that fills them.
type hasher struct {
	filled chan chunk
	done   chan struct{}
}

type chunk struct {
	*buffer
	n int
}

// newHasher returns one that only recycles the buffers if h is nil.
func newHasher(h hash.Hash) *hasher {
	if h == nil {
		return &hasher{}
	}
	queue := &hasher{make(chan chunk, 4), make(chan struct{})}
	go func() {
		defer close(queue.done)
		for c := range queue.filled {
			h.Write(c.buffer[:c.n])
			buffers.Put(c.buffer)
		}
	}()
	return queue
}

func (*hasher) buffer() *buffer { return buffers.Get().(*buffer) }

// add takes back a buffer whose first n bytes are the next of the file.
func (h *hasher) add(b *buffer, n int) {
	if h.filled == nil {
		buffers.Put(b)
	} else {
		h.filled <- chunk{b, n}
	}
}

// finish returns when all that was added is hashed.
func (h *hasher) finish() {
	if h.filled != nil {
		close(h.filled)
		<-h.done
	}
}
