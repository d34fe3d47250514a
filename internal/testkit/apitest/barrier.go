package apitest

import (
	"context"
	"net"
	"sync/atomic"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// Barrier is a TCP server that counts how often a job's container runs, and makes each run wait until the test calls Open.
// The program in that container (testkit/probe) connects to it, and goes on when the connection is closed.
type Barrier struct {
	// Step is the argument that makes the probe connect to this server.
	Step string

	arrivals atomic.Int32
	opened   chan struct{}
}

// NewBarrier starts the server on loopback. It is not open yet.
func NewBarrier(t testing.TB) *Barrier {
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })

	b := &Barrier{Step: "knock=" + listener.Addr().String(), opened: make(chan struct{})}
	go b.accept(t.Context(), listener)
	return b
}

func (b *Barrier) accept(ctx context.Context, listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		b.arrivals.Add(1)
		go b.closeWhenOpened(ctx, conn)
	}
}

func (b *Barrier) closeWhenOpened(ctx context.Context, conn net.Conn) {
	select {
	case <-b.opened:
	case <-ctx.Done():
	}
	_ = conn.Close()
}

// Open lets every run go on, whether it is waiting or arrives later.
func (b *Barrier) Open() {
	close(b.opened)
}

// Arrivals returns how many runs have connected.
func (b *Barrier) Arrivals() int {
	return int(b.arrivals.Load())
}

// WaitForArrival waits until a run has connected.
func (b *Barrier) WaitForArrival(t testing.TB) {
	t.Helper()
	testkit.Eventually(t, "the container connects", func() bool { return b.Arrivals() > 0 })
}
