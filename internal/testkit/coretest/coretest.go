// Package coretest gives a test the execution core on real stores. The test moves the clock and plays the agents.
// So it can show what real containers are too slow for: hours that pass, and faults at chosen moments.
package coretest

import (
	"context"
	"log/slog"
	"net/http"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/delivery/webhook"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/platform/blob/folder"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/bolt"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// Sandbox is the core together with its ports. No job is reconciled until the test asks for that, or calls ReconcileChanges.
type Sandbox struct {
	*Service

	T testing.TB
	// Config is what the Service was built from.
	Config Config
	Clock  *testkit.Clock
	Bolt   *bolt.Store
	// Runner is the default runner.
	Runner *Runner
	// Space is the planner's own VOSpace.
	Space *tree.Space
	// WakeUps maps the ident of each job that has a wake-up to the time.Time of that wake-up.
	WakeUps sync.Map
}

// New builds the core with testkit's catalogue. Each adjust function may first change the Config, except for its Storage.
func New(t testing.TB, adjust ...func(*Config)) *Sandbox {
	dir := t.TempDir()
	s := &Sandbox{
		T:      t,
		Clock:  testkit.NewClock(),
		Bolt:   testkit.Must(bolt.Open(filepath.Join(dir, "db"))),
		Runner: NewRunner(),
	}
	t.Cleanup(func() { testkit.Check(t, s.Bolt.Close()) })

	s.Config = Config{
		Catalogue:     testkit.Catalogue(),
		Store:         s.Bolt,
		Blobs:         folder.Folder(filepath.Join(dir, "blobs")),
		Seal:          &seal.Box{Key: fixedKey},
		WakeUps:       wakeRecorder{times: &s.WakeUps},
		Runners:       runner.Set{runner.Default: s.Runner},
		Send:          webhook.Sender{Via: LoopbackTransport()}.Send,
		URL:           "https://planner.example.org",
		CheckHost:     testkit.AnyHost,
		OrdersTimeout: time.Minute,
		Clock:         s.Clock.Now,
		Log:           slog.New(slog.DiscardHandler),
	}
	for _, change := range adjust {
		change(&s.Config)
	}

	// The VOSpace is made last, because it must use the store, the blobs and the clock that the test has chosen.
	s.Space = &tree.Space{Store: s.Config.Store, Blobs: s.Config.Blobs, Clock: s.Config.Clock}
	opener := location.Opener{Transport: LoopbackTransport()}
	s.Config.Storage = jobstorage.Service{Space: s.Space, Open: opener.Open}
	s.Service = NewService(s.Config)
	return s
}

// fixedKey returns the key that sealed the secrets in the sample records that tests keep under testdata, so it must not change.
func fixedKey(context.Context) ([]byte, error) {
	return []byte("the sandbox's key"), nil
}

// LoopbackTransport returns the transport for users' addresses, with loopback allowed so that it reaches a test's own servers.
func LoopbackTransport() http.RoundTripper {
	return outbound.Policy{Loopback: true}.GuardedTransport()
}

// ReconcileChanges reconciles each job that changes, as a home does, until the test ends.
func (s *Sandbox) ReconcileChanges() {
	RunInBackground(s.T, func(ctx context.Context) {
		// A test that injects faults expects errors here.
		_ = s.Bolt.Follow(ctx, s.handleChanges)
	})
}

func (s *Sandbox) handleChanges(ctx context.Context, keys []store.Key) error {
	for _, key := range keys {
		ident, _ := jobstore.JobOf(key)
		s.Changed(ident)
		if err := s.Reconcile(ctx, ident); err != nil {
			return err
		}
	}
	return nil
}

// RunInBackground calls work in a goroutine. When the test is cleaned up, it cancels work's context and waits for work to return.
func RunInBackground(t testing.TB, work func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { work(ctx) })
	t.Cleanup(func() {
		cancel()
		running.Wait()
	})
}

// MustReconcile reconciles a job once. An error fails the test.
func (s *Sandbox) MustReconcile(ident string) {
	s.T.Helper()
	testkit.Check(s.T, s.Reconcile(s.T.Context(), ident))
}

// wakeRecorder is a wake.Scheduler that records each wake-up and never fires any.
type wakeRecorder struct {
	times *sync.Map
}

func (w wakeRecorder) Set(_ context.Context, job string, at time.Time) error {
	w.times.Store(job, at)
	return nil
}

func (w wakeRecorder) Clear(_ context.Context, job string) error {
	w.times.Delete(job)
	return nil
}
