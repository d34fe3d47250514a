package apitest

import (
	"net"
	"sync/atomic"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// Door is where the probe knocks. It counts the runs of a job, and holds each until it is opened.
type Door struct {
	// Step is the probe's step that knocks here.
	Step string

	knocks atomic.Int32
	opened chan struct{}
}

// NewDoor returns a closed door on loopback.
func NewDoor(t testing.TB) *Door {
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	d := &Door{Step: "knock=" + listener.Addr().String(), opened: make(chan struct{})}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			d.knocks.Add(1)
			go func() {
				select {
				case <-d.opened:
				case <-t.Context().Done():
				}
				_ = conn.Close()
			}()
		}
	}()
	return d
}

// Open lets every caller go on.
func (d *Door) Open() { close(d.opened) }

// Knocks returns how many have knocked.
func (d *Door) Knocks() int { return int(d.knocks.Load()) }

// Await waits for a knock.
func (d *Door) Await(t testing.TB) {
	t.Helper()
	testkit.Eventually(t, "the container knocks", func() bool { return d.Knocks() > 0 })
}
