package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/compute/process"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

var discardLog = slog.New(slog.DiscardHandler)

func TestMain(m *testing.M) {
	script.Init()
	process.Init()
	m.Run()
}

// mustConfigure reads a configuration, and gives it a data folder and a free port on loopback.
func mustConfigure(text, dataDir string) config.Config {
	c := testkit.Must(config.Read([]byte(text)))
	c.Listen = "127.0.0.1:0"
	c.Data = dataDir
	return c
}

// mustServe runs a planner as "execplan serve" does, with a pool of two cores.
func mustServe(t testing.TB, dataDir string, adjust func(*config.Config)) (planner *Planner, stop func()) {
	c := mustConfigure("runner: {engine: builtin}\npools: {name: main, cores: 2, memory: 4}", dataDir)
	adjust(&c)
	planner = testkit.Must(Open(t.Context(), c, discardLog))
	stop = serveInBackground(t, planner)

	if planner.Pools.Problem != "" {
		testkit.Missing(t, "the suite of one machine", "Linux, as root or with user namespaces")
	}
	return planner, stop
}

// serveInBackground serves until stop is called, or until the test ends.
func serveInBackground(t testing.TB, planner *Planner) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error)
	go func() { served <- planner.Serve(ctx) }()

	stop = sync.OnceFunc(func() {
		cancel()
		testkit.Check(t, <-served)
	})
	t.Cleanup(stop)
	return stop
}

func TestPoolsThatAreLeftOutTakeNoShareOfTheDisk(t *testing.T) {
	const pools = "pools: [{name: main, cores: 1}, {name: off, cores: 0}, {name: gpu, family: G, cores: 4}]"
	dataDir := t.TempDir()
	planner, _ := mustServe(t, dataDir, func(c *config.Config) {
		c.Pools = testkit.Must(config.Read([]byte(pools))).Pools
	})

	freeGiB := float64(disk.SpaceOf(dataDir).Free) / offer.GiB
	got := planner.Pools.List
	if len(got) != 1 || got[0].Disk.Capacity < freeGiB/2 {
		t.Errorf("with %.4g GiB free: got %+v, want one pool with most of the disk", freeGiB, got)
	}
}

// clusterPool is far larger than any machine on which the tests run.
const clusterPool = "pools: {name: far, runner: cluster, cores: 5000, memory: 20000}"

func TestAPoolOfAnotherRunnerIsNotFittedToThisMachine(t *testing.T) {
	c := mustConfigure(clusterPool, t.TempDir())
	cluster := coretest.NewRunner()
	planner := testkit.Must(open(t.Context(), c, c.Data, runner.Set{"cluster": cluster}, discardLog))
	serveInBackground(t, planner)

	testkit.Equal(t, "the number of pools", len(planner.Pools.List), 1)
	testkit.Equal(t, "the capacity", planner.Pools.List[0].Capacity, catalogue.Size{Cores: 5000, Memory: 20000})
	testkit.Equal(t, "the warnings", planner.Pools.Warnings, nil)

	caller := apitest.Caller{T: t, URL: planner.URL}
	ident := caller.Offer(testkit.Executable + "resources: {compute: {mincores: 1000}}").Ident
	accepted := caller.Do(http.MethodPost, "/offers/"+ident, "status: ACCEPTED")
	testkit.Equal(t, "the status of the accept", accepted.Status, http.StatusOK)
	testkit.Eventually(t, "the cluster has the task", func() bool { return len(cluster.TasksOf(ident)) == 1 })
}

func TestAServerDoesNotStartWithAnUnknownRunner(t *testing.T) {
	_, err := Open(t.Context(), mustConfigure(clusterPool, t.TempDir()), discardLog)

	const want = `pool far: this planner has no runner named "cluster"; remove the pool's "runner" key to use the planner's own runner`
	testkit.Equal(t, "the error", fmt.Sprint(err), want)
}

func TestARunLeavesOutThePoolsOfOtherRunners(t *testing.T) {
	c := mustConfigure("pools: [{name: far, runner: cluster, cores: 8, memory: 8}, {name: here}]", t.TempDir())
	testkit.Equal(t, "the pools", embeddedConfig(c).Pools, c.Pools[1:])
}

func TestARunSignsForUpstreamsWithItsDataFoldersKey(t *testing.T) {
	const format = "authority: lab.test\npools: {cores: 0}\nfederation: {upstreams: {url: '%s', credentials: token}}"
	c := mustConfigure(fmt.Sprintf(format, apitest.NewReceiver(t).URL), t.TempDir())
	publicKeyOf := func(planner *Planner) string {
		return apitest.Caller{T: t, URL: planner.URL}.Do(http.MethodGet, "/signin/key", "").Body
	}

	run := testkit.Must(Embed(t.Context(), c, discardLog))
	runKey := publicKeyOf(run.Planner)
	testkit.Check(t, run.Stop())
	if !strings.Contains(runKey, `"kty"`) {
		t.Errorf("got %s, want a public key", runKey)
	}

	server, _ := mustServe(t, c.Data, func(served *config.Config) { *served = c })
	testkit.Equal(t, "the key of the run", runKey, publicKeyOf(server))
}

func TestABackupWithNoServerCanBeInterrupted(t *testing.T) {
	dataDir := t.TempDir()
	_, stop := mustServe(t, dataDir, func(*config.Config) {})
	stop()

	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	err := Backup(ctx, io.Discard, dataDir, false)
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want %v", err, context.Canceled)
	}
}

func TestOnlyTheOperatorsProxiesCanNameTheCaller(t *testing.T) {
	proxies := []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
	tests := []struct {
		name         string
		peer         string
		forwardedFor string
		want         string
	}{
		{"no proxy", "203.0.113.7:5000", "198.51.100.1", "203.0.113.7:5000"},
		{"one proxy", "192.0.2.1:5000", "203.0.113.7", "203.0.113.7:0"},
		{"two proxies", "192.0.2.1:5000", "203.0.113.7, 192.0.2.2", "203.0.113.7:0"},
		{"an entry by the caller", "192.0.2.1:5000", "198.51.100.1, 203.0.113.7", "203.0.113.7:0"},
		{"a malformed entry", "192.0.2.1:5000", "unknown", "192.0.2.1:5000"},
	}
	for _, test := range tests {
		request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
		request.RemoteAddr = test.peer
		request.Header.Set("X-Forwarded-For", test.forwardedFor)
		testkit.Equal(t, test.name, callerAddress(request, proxies), test.want)
	}
}
