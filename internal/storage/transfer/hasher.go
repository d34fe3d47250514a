package transfer

import (
	"hash"
	"sync"
)

// buffer is large enough to need few system calls. When DefaultWorkers downloads are running, their buffers take about 24 MiB in all.
type buffer [256 << 10]byte

var bufferPool = sync.Pool{New: func() any { return new(buffer) }}

func getBuffer() *buffer {
	return bufferPool.Get().(*buffer)
}

// hashQueueLength is how many buffers of one file may wait to be hashed.
const hashQueueLength = 4

// backgroundHasher hashes buffers in a goroutine of its own, so that another core hashes while a download continues.
// It returns each buffer to the pool afterwards.
type backgroundHasher struct {
	// queue is nil if there is no hash to compute.
	queue chan filledBuffer
	done  chan struct{}
}

type filledBuffer struct {
	buffer *buffer
	length int
}

// startHasher returns a hasher that writes to digest. If digest is nil, the hasher only returns the buffers to the pool.
func startHasher(digest hash.Hash) *backgroundHasher {
	if digest == nil {
		return &backgroundHasher{}
	}

	hasher := &backgroundHasher{queue: make(chan filledBuffer, hashQueueLength), done: make(chan struct{})}
	go func() {
		defer close(hasher.done)
		for filled := range hasher.queue {
			digest.Write(filled.buffer[:filled.length])
			bufferPool.Put(filled.buffer)
		}
	}()
	return hasher
}

// add hashes the first length bytes of a buffer, after all that were added before. The caller must not use the buffer again.
func (h *backgroundHasher) add(data *buffer, length int) {
	if h.queue == nil {
		bufferPool.Put(data)
		return
	}
	h.queue <- filledBuffer{buffer: data, length: length}
}

// finish waits until everything that was added has been hashed.
func (h *backgroundHasher) finish() {
	if h.queue == nil {
		return
	}
	close(h.queue)
	<-h.done
}
