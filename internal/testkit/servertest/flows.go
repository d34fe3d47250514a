package servertest

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/server/flows"
	"github.com/execplan/execplan/internal/execution/delivery/webhook"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
)

const (
	// flowMaxWait is the longest that a FlowSite lets a call wait for a change.
	flowMaxWait     = 5 * time.Second
	defaultPassTime = time.Minute
	// These are the settings of fakeSQS.
	maxQueuedWakeUps = 10_000
	sweepInterval    = 500 * time.Millisecond
)

// FlowOptions say how a FlowSite differs from a planner on one machine with the default configuration.
type FlowOptions struct {
	// Config is the text of the operator's file.
	Config string
	// AsOnAWS makes the background work run as on AWS. A pass, which is one run of a background task, may then overlap with
	// other passes. It takes a lease (a lock that expires) on its task, and never waits.
	// With AsOnAWS, nothing runs the VOSpace's fetches of files by URL.
	AsOnAWS bool
	// PassTime is how long one pass may take if AsOnAWS is set. The default is a minute.
	PassTime time.Duration
	// Offline makes every outgoing call of the planner fail, and makes calls that wait for a change return almost at once.
	Offline bool
	// Adjust may change what the core is built from.
	Adjust func(*coretest.Config)
}

// FlowSite is a planner with the whole API, together with a client that calls the planner.
type FlowSite struct {
	apitest.Caller
	*flows.Server

	Sandbox *coretest.Sandbox
	// Front is the HTTP server in front of the planner. It records every call from outside the process.
	Front *apitest.Receiver
}

// scripts runs the scripts in workflows. All tests of a package share it.
var scripts script.Sandbox

// NewWithFlows starts a FlowSite. A package whose tests run scripts must call script.Init from TestMain.
func NewWithFlows(t testing.TB, o FlowOptions) *FlowSite {
	// An empty file would be refused, so the text begins with a key that is ignored.
	settings := testkit.Must(config.Read([]byte("x-from: a test\n" + o.Config)))

	s := &FlowSite{Front: apitest.NewReceiver(t)}
	s.Caller = apitest.Caller{T: t, URL: s.Front.URL}
	s.Sandbox = coretest.New(t, func(c *coretest.Config) {
		c.Clock = time.Now
		c.Policy = settings.Policy
		c.Catalogue.Notebooks.Authority = settings.SpaceAuthority()
		if o.Adjust != nil {
			o.Adjust(c)
		}
	})

	options := serverOptions(s.Sandbox, settings, s.URL)
	options.Limits.MaxWait = flowMaxWait
	if o.Offline {
		options.Limits.MaxWait = shortWait
		options.Outbound = &http.Transport{DialContext: refuseToDial}
		rebuildWithTransport(s.Sandbox, options.Outbound)
	}
	s.Server = testkit.Must(flows.New(s.Sandbox.Core, options, &scripts))
	work := s.backgroundWork(o)

	s.Front.SetHandler(s.Handler.ServeHTTP)
	s.Sandbox.ReconcileChanges()
	coretest.RunInBackground(t, work)
	return s
}

func refuseToDial(context.Context, string, string) (net.Conn, error) {
	return nil, errors.New("the test is offline")
}

// rebuildWithTransport makes the core send its callouts, and inspect users' storage, through the given transport.
func rebuildWithTransport(sandbox *coretest.Sandbox, transport http.RoundTripper) {
	opener := location.Opener{Transport: transport}
	sandbox.Config.Storage = jobstorage.Service{Space: sandbox.Space, Open: opener.Open}
	sandbox.Config.Send = webhook.Sender{Via: transport}.Send
	sandbox.Service = coretest.NewService(sandbox.Config)
}

// backgroundWork returns the function that does the planner's background work until its context ends.
func (s *FlowSite) backgroundWork(o FlowOptions) func(context.Context) {
	if o.AsOnAWS {
		queue := &fakeSQS{
			tasks:    s.Queue,
			passTime: cmp.Or(o.PassTime, defaultPassTime),
			wakeUps:  make(chan string, maxQueuedWakeUps),
		}
		s.Queue.Wake = queue.send
		return queue.serve
	}

	// The periodic tasks harvest other registries, probe failing upstreams and clean up. A test that wants one starts it explicitly.
	worker := s.NewResidentWorker()
	worker.Periodic = nil
	return worker.Serve
}

// fakeSQS runs background tasks as AWS's message queue (SQS) and Lambda may: it delivers each wake-up twice, and at the same time.
// A wake-up is a message with the name of a task that is due.
type fakeSQS struct {
	tasks    *background.Queue
	passTime time.Duration
	wakeUps  chan string
}

func (q *fakeSQS) send(_ context.Context, task string, delay time.Duration) error {
	time.AfterFunc(delay, func() {
		q.wakeUps <- task
		q.wakeUps <- task
	})
	return nil
}

// serve ignores errors, because the next sweep makes up for a pass or a sweep that has failed.
func (q *fakeSQS) serve(ctx context.Context) {
	var passes sync.WaitGroup
	defer passes.Wait()

	sweeps := time.Tick(sweepInterval)
	for {
		select {
		case task := <-q.wakeUps:
			passes.Go(func() { q.runPass(ctx, task) })
		case <-sweeps:
			_ = q.tasks.Sweep(ctx, 0) // With 0, it wakes only the tasks that are already due.
		case <-ctx.Done():
			return
		}
	}
}

func (q *fakeSQS) runPass(ctx context.Context, task string) {
	ctx, cancel := context.WithTimeout(ctx, q.passTime)
	defer cancel()
	_ = q.tasks.Run(ctx, task)
}

// InBothHomes runs a test twice, in parallel: with background work done as on one machine, and as on AWS.
func InBothHomes(t *testing.T, test func(*testing.T, FlowOptions)) {
	t.Parallel()
	// The sub-test "resident" has one worker that stays in the process. In "shared", overlapping passes share the work.
	for name, asOnAWS := range map[string]bool{"resident": false, "shared": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, FlowOptions{AsOnAWS: asOnAWS})
		})
	}
}

// CountItems returns the number of items in a partition of the store.
func (s *FlowSite) CountItems(partition string) int {
	count := 0
	err := store.Each(s.T.Context(), s.Sandbox.Bolt, store.Query{Partition: partition}, func(store.Item) error {
		count++
		return nil
	})
	testkit.Check(s.T, err)
	return count
}
