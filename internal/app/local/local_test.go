package local

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/compute/process"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

func TestMain(m *testing.M) {
	script.Init()
	process.Init()
	m.Run()
}

// mustServe runs a planner as "execplan serve" does, with a pool of two cores.
func mustServe(t testing.TB, data string, adjust func(*config.Config)) (_ *Planner, stop func()) {
	c := testkit.Must(config.Read([]byte("runner: {engine: builtin}\npools: {name: main, cores: 2, memory: 4}")))
	c.Listen, c.Data = "127.0.0.1:0", data
	adjust(&c)
	p := testkit.Must(Open(t.Context(), c, slog.New(slog.DiscardHandler)))
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error)
	go func() { served <- p.Serve(ctx) }()
	stop = sync.OnceFunc(func() { cancel(); testkit.Check(t, <-served) })
	if t.Cleanup(stop); p.Pools.Trouble != "" {
		testkit.Missing(t, "the suite of one machine", "Linux, as root or with user namespaces")
	}
	return p, stop
}

func TestPoolsThatAreLeftOutTakeNoShareOfTheDisk(t *testing.T) {
	data := t.TempDir()
	p, _ := mustServe(t, data, func(c *config.Config) {
		c.Pools = testkit.Must(config.Read([]byte("pools: [{name: main, cores: 1}, {name: off, cores: 0}, {name: gpu, family: G, cores: 4}]"))).Pools
	})
	if free := float64(disk.SpaceOf(data).Free) / offer.GiB; len(p.Pools.List) != 1 || p.Pools.List[0].Disk.Capacity < free/2 {
		t.Errorf("with %.4g GiB free: got %+v", free, p.Pools.List)
	}
}

func TestARunSignsForUpstreamsWithItsDataFoldersKey(t *testing.T) {
	c := testkit.Must(config.Read([]byte("authority: lab.test\npools: {cores: 0}\nfederation: {upstreams: {url: '" + apitest.NewReceiver(t).URL + "', credentials: token}}")))
	c.Listen, c.Data = "127.0.0.1:0", t.TempDir()
	key := func(p *Planner) string {
		return apitest.Caller{T: t, URL: p.URL}.Do(http.MethodGet, "/signin/key", "").Body
	}
	run := testkit.Must(Embed(t.Context(), c, slog.New(slog.DiscardHandler)))
	got := key(run.Planner)
	testkit.Check(t, run.Stop())
	server, _ := mustServe(t, c.Data, func(served *config.Config) { *served = c })
	if want := key(server); got != want || !strings.Contains(got, `"kty"`) {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestABackupWithNoServerCanBeInterrupted(t *testing.T) {
	data := t.TempDir()
	_, stop := mustServe(t, data, func(*config.Config) {})
	stop()
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	if err := Backup(ctx, io.Discard, data, false); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
