// Package flowtest serves a planner with its VOSpace, pipes, stages and workflows, over a sandbox on the real clock.
// A package that runs scripts must call script.Init from TestMain.
package flowtest

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/app/server/flows"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/execution/delivery/webhook"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/vospace/fetch"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/vospaceapi"
)

// Options say how a Site differs from the one of a single machine.
type Options struct {
	// Config is the operator's file.
	Config string
	// Shared makes it work as on AWS: passes take leases, may overlap, and never wait; and its VOSpace fetches nothing.
	Shared bool
	// PassTime is how long a pass of a shared one may take, if not a minute.
	PassTime time.Duration
	// Offline makes it call nothing, and keep no caller waiting, whatever it is sent.
	Offline bool
	// Adjust may change what the core is built from.
	Adjust func(*service.Config)
}

// Site is one planner.
type Site struct {
	apitest.Caller
	Box   *coretest.Sandbox
	Queue *background.Queue
	// Front has every call that came from outside. Handler is what serves them.
	Front   *apitest.Receiver
	Handler http.Handler
	API     *plannerapi.API
	// OtherRoutes are the routes of the registry, the federation and the flows.
	OtherRoutes []httpapi.Route
}

var scripts script.Sandbox

// New starts one.
func New(t testing.TB, o Options) *Site {
	c := testkit.Must(config.Read([]byte("x-from: a test\n" + o.Config)))
	s := &Site{Front: apitest.NewReceiver(t)}
	s.Caller = apitest.Caller{T: t, URL: s.Front.URL}
	s.Box = coretest.New(t, func(core *service.Config) {
		core.Clock, core.Policy, core.Catalogue.Notebooks.Authority = time.Now, c.Policy, c.SpaceAuthority()
		if o.Adjust != nil {
			o.Adjust(core)
		}
	})
	guarded, longestWait := outbound.Policy{Loopback: true}.Transport(), 5*time.Second
	if o.Offline {
		guarded, longestWait = &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) { return nil, errors.New("the test is offline") }}, time.Millisecond
		s.Box.Config.Send, s.Box.Config.Storage = webhook.Sender{Via: guarded}.Send, jobstorage.Keeper{Space: s.Box.Space, Open: location.Opener{Via: guarded}.Open}
		s.Box.Service = service.New(s.Box.Config)
	}
	core, routes := s.Box.Config, http.NewServeMux()
	front := &httpapi.Server{Callers: httpapi.LocalUser{}, MaxWait: longestWait, Log: core.Log}
	front.SignIn = signin.New(signin.Config{Issuers: c.SignIn.Issuers, Clock: core.Clock, Log: core.Log})
	if front.SignIn != nil {
		front.Callers = httpapi.Anonymous{}
	}
	users := server.NewAPI(s.Box.Service, front)
	users.Site = document.SiteOf(s.URL)
	around := server.Join(users, c, core, s.URL, guarded)
	impersonator := inprocess.Impersonator{Server: front, Routes: routes, Base: s.URL, Outside: guarded}
	flowRoutes, queue := flows.Join(users, impersonator, core, &scripts)
	s.Queue = queue
	s.OtherRoutes = slices.Concat(around.Routes, flowRoutes)
	routes.Handle("/", front.Handler(users.Routes(), s.OtherRoutes))
	files := &vospaceapi.Service{Space: s.Box.Space, Authority: c.SpaceAuthority(), MaxListingBytes: 2 << 20, Log: core.Log}
	files.MountForUsers(routes, front, server.StorageQuota(users))

	var work func(context.Context)
	if o.Shared {
		work = share(s.Queue, cmp.Or(o.PassTime, time.Minute))
	} else {
		fetcher := fetch.New(s.Box.Space, guarded, core.Log)
		files.Fetcher = fetcher
		work = background.Worker{Log: core.Log, Queues: []*background.Queue{s.Queue, fetcher.Queue}}.Serve
	}
	s.Handler, s.API = routes, users
	s.Front.Misbehave(routes.ServeHTTP)
	s.Box.Follow()
	ctx, stop := context.WithCancel(context.Background())
	var working sync.WaitGroup
	working.Go(func() { work(ctx) })
	t.Cleanup(func() { stop(); working.Wait() })
	return s
}

// share delivers each wake-up twice, and at the same time, as a queue may.
func share(b *background.Queue, passTime time.Duration) func(context.Context) {
	tasks := make(chan string, 10_000)
	b.Wake = func(_ context.Context, task string, delay time.Duration) error {
		time.AfterFunc(delay, func() { tasks <- task; tasks <- task })
		return nil
	}
	return func(ctx context.Context) {
		var passes sync.WaitGroup
		defer passes.Wait()
		for sweep := time.Tick(500 * time.Millisecond); ; {
			select {
			case task := <-tasks:
				passes.Go(func() {
					ctx, cancel := context.WithTimeout(ctx, passTime)
					defer cancel()
					_ = b.Run(ctx, task) // the sweep makes up for a failure
				})
			case <-sweep:
				_ = b.Sweep(ctx, 0) // and so does the next sweep
			case <-ctx.Done():
				return
			}
		}
	}
}

// Homes runs a test in both ways of working.
func Homes(t *testing.T, test func(*testing.T, Options)) {
	t.Parallel()
	for name, shared := range map[string]bool{"resident": false, "shared": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, Options{Shared: shared})
		})
	}
}

// Items counts those in a partition of the store.
func (s *Site) Items(partition string) (count int) {
	testkit.Check(s.T, store.Each(s.T.Context(), s.Box.Bolt, store.Query{Partition: partition}, func(store.Item) error { count++; return nil }))
	return count
}
