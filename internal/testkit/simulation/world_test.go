package simulation

import (
	"context"
	"fmt"
	"hash/fnv"
	"log/slog"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/blob/memblob"
	"github.com/execplan/execplan/internal/platform/store/memstore"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// faults are the chances that something goes wrong. Each seed has its own.
type faults struct {
	// At a call to a port.
	crash, throttle, unacknowledged, slow float64
	// To an event, and to a callout.
	lost, late, doubled, unheard float64
	// To a task.
	noCapacity, twin, machineLost, hung float64
	skew                                time.Duration
}

const (
	users = 12
	// busy is for how long users come. Faults go on for an hour more, and then all must come to rest.
	busy      = 3 * time.Hour
	visits    = 300
	retention = 30 * time.Hour
	maxSkew   = 2 * time.Second
)

// The limits of each user, and of all together.
const (
	userCores, userAccelerators, userWaiting, userStorage, userMoney = 8, 1, 6, 4, 2.0
	budget                                                           = 15.0
)

var policy = testkit.Must(config.Read(fmt.Appendf(nil, "signin: {htpasswd: passwords}\nbudget: %g\npolicy: {cores: %d, accelerators: %d, waiting: %d, storage: %d, monthly: %g}",
	budget, userCores, userAccelerators, userWaiting, userStorage, userMoney))).Policy

func pools() catalogue.Catalogue {
	timing := func(lead, allowance, teardown time.Duration) catalogue.Timing {
		return catalogue.Timing{Lead: iso8601.Duration(lead), Allowance: iso8601.Duration(allowance), Grace: iso8601.Duration(30 * time.Second), Teardown: iso8601.Duration(teardown)}
	}
	c, disk := catalogue.Default(), catalogue.Disk{Capacity: 12, Bandwidth: 100}
	c.Retention, c.Pools = retention, []catalogue.Pool{
		{Name: "machine", Archs: []string{"amd64"}, Capacity: catalogue.Size{Cores: 12, Memory: 32}, Rates: catalogue.Rates{Core: 0.04}, Disk: disk, Timing: timing(time.Minute, 6*time.Minute, 3*time.Minute)},
		{Name: "cloud", Archs: []string{"amd64", "arm64"}, Capacity: catalogue.Size{Cores: 24, Memory: 96}, Rates: catalogue.Rates{Core: 0.05}, Disk: disk, Timing: timing(3*time.Minute, 10*time.Minute, 6*time.Minute)},
		{Name: "gpu", Archs: []string{"amd64"}, Capacity: catalogue.Size{Cores: 12}, Disk: disk, Timing: timing(10*time.Minute, 20*time.Minute, 16*time.Minute), Shapes: []catalogue.Shape{
			{Name: "one", Size: catalogue.Size{Cores: 4, Memory: 16}, Price: 0.8, Device: catalogue.Device{Type: document.GPUs[1], Model: "a GPU", Count: 1}},
		}},
	}
	return c
}

// world is one run.
type world struct {
	scheduler
	t      *testing.T
	seed   uint64
	faults faults
	counts map[string]int
	// backingOff says that a write has just met a conflict.
	backingOff bool

	catalogue catalogue.Catalogue
	seal      *seal.Box
	store     memstore.Store
	blobs     memblob.Blobs
	wakeUps   map[string]int
	tasks     map[runner.ID]*task
	// outages say until when a pool has no capacity, or a receiver is down.
	outages map[string]time.Time
	ledger
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{
		t: t, seed: seed, counts: map[string]int{}, catalogue: pools(), wakeUps: map[string]int{}, tasks: map[runner.ID]*task{}, outages: map[string]time.Time{}, ledger: newLedger(),
		seal: &seal.Box{Key: func(context.Context) ([]byte, error) { return []byte("the simulation's key"), nil }},
	}
	// Most runs cross midnight, and some the end of a month.
	w.scheduler = scheduler{random: rand.New(rand.NewPCG(seed, 0)), history: fnv.New64a(), now: time.Date(2027, 1, 28+int(seed%4), 19+int(seed%5), 0, 0, 0, time.UTC)}
	// Some kinds of fault are left out of each seed, so that the others get further.
	some := func(most float64) float64 { return most * max(w.random.Float64()*1.25-0.25, 0) }
	w.faults = faults{
		crash: some(0.02), throttle: some(0.03), unacknowledged: some(0.04), slow: some(0.02), lost: some(0.5), late: some(0.3), doubled: some(0.3), unheard: some(0.4),
		noCapacity: some(0.2), twin: some(0.2), machineLost: some(0.1), hung: some(0.05), skew: w.upTo(maxSkew),
	}
	return w
}

func (w *world) fail(format string, args ...any) {
	w.t.Errorf("seed %d, at %s: %s\nTo run it again: go test ./internal/testkit/simulation -run Promise -jobs 1 -first %[1]d", w.seed, w.now.Format("Jan 2 15:04:05.000"), fmt.Sprintf(format, args...))
}

func (w *world) note(ident, format string, args ...any) {
	if ident == *trace {
		w.t.Log(w.now.Format("Jan 2 15:04:05.000 ") + fmt.Sprintf(format, args...))
	}
}

// befalls reports whether a fault with some chance happens now.
func (w *world) befalls(what string, chance float64) bool {
	happens := w.chance(chance)
	if happens {
		w.counts[what]++
	}
	return happens
}

// latency is that of one call to a port.
func (w *world) latency() time.Duration {
	if w.chance(w.faults.slow) {
		return w.upTo(20 * time.Second)
	}
	return time.Millisecond + w.upTo(30*time.Millisecond)
}

// call is one call of the planner, in a process of its own, as on Lambda.
func (p *process) call() (*service.Service, *tree.Space) {
	inner := &process{world: p.world, id: p.id, skew: p.upTo(2*p.faults.skew) - p.faults.skew}
	ports := ports{process: inner, caller: p}
	files := &tree.Space{Store: storePort{ports}, Blobs: blobPort{ports}, Clock: inner.clock}
	return service.New(service.Config{
		Catalogue: p.catalogue, Policy: policy, Seal: p.seal, Store: files.Store, Blobs: files.Blobs, Storage: jobstorage.Keeper{Space: files}, Wake: wakePort{ports}, Runner: runnerPort{ports},
		Send: ports.send, URL: "https://planner.example.org", CheckHost: testkit.AnyHost, Clock: inner.clock, Log: slog.New(slog.DiscardHandler),
	}), files
}

func (p *process) planner() *service.Service {
	planner, _ := p.call()
	return planner
}

// hint sends an event, which may be lost, late or doubled, and so also out of order.
func (w *world) hint(handle func(*process)) {
	copies := 1
	if w.befalls("event lost", w.faults.lost) {
		copies = 0
	} else if w.befalls("event doubled", w.faults.doubled) {
		copies = 2
	}
	for range copies {
		delay := w.upTo(200 * time.Millisecond)
		if w.befalls("event late", w.faults.late) {
			delay = w.upTo(5 * time.Minute)
		}
		w.start(delay, handle)
	}
}

// reconcile is not tried again if it fails. The planner must get by with its wake-ups and its sweep.
func reconcile(ident string) func(*process) {
	return func(p *process) {
		err := p.planner().Reconcile(context.Background(), ident)
		if p.expect(ident, err); err != nil {
			p.overlook(p.facts[ident])
		}
	}
}

func (w *world) feed() {
	for _, key := range w.store.Announced() {
		ident, _ := jobstore.JobOf(key)
		w.hint(reconcile(ident))
		if w.facts[ident].callouts > 0 {
			w.hint(func(p *process) { p.expect(ident, p.planner().Deliver(context.Background(), ident)) })
		}
	}
}

func sweep(p *process) {
	planner, files := p.call()
	err := planner.Sweep(context.Background(), func(ident string) { p.start(p.upTo(time.Second), reconcile(ident)) })
	if p.expect("", err); err != nil {
		for _, f := range p.facts {
			p.overlook(f)
		}
	}
	p.expect("", files.Tidy(context.Background(), time.Hour))
}

func (w *world) run() {
	for range visits {
		w.start(w.upTo(busy), visit)
	}
	for _, name := range []string{"machine", "cloud", "gpu", "receiver-0"} {
		if w.chance(w.faults.noCapacity * 4) {
			w.after(w.upTo(busy), func() { w.outages[name] = w.now.Add(w.upTo(40 * time.Minute)) })
		}
	}
	w.after(busy+time.Hour, func() { w.faults = faults{skew: w.faults.skew} })

	end := w.now.Add(busy + retention + 18*time.Hour)
	var tick func()
	tick = func() {
		// Once nothing is booked, days pass before the last records go.
		every := time.Minute
		if w.idle() && w.faults == (faults{skew: w.faults.skew}) {
			every = time.Hour
			w.store.Expire(w.now.Add(-w.upTo(2 * time.Hour)))
		}
		if w.start(0, sweep); w.now.Before(end) {
			w.after(every, tick)
		}
	}
	for tick(); len(w.agenda) > 0; {
		if w.advance(); w.now.After(end.Add(48 * time.Hour)) {
			w.t.Fatalf("seed %d does not come to rest", w.seed)
		}
	}
	w.checkEnd()
}
