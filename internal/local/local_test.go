package local

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"testing"

	"github.com/execplan/execplan/internal/adapter/process"
	"github.com/execplan/execplan/internal/config"
	"github.com/execplan/execplan/internal/script"
	"github.com/execplan/execplan/internal/testkit"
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
	p := testkit.Must(Open(t.Context(), c, slog.New(slog.NewTextHandler(io.Discard, nil))))
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error)
	go func() { served <- p.Serve(ctx) }()
	stop = sync.OnceFunc(func() { cancel(); testkit.Check(t, <-served) })
	if t.Cleanup(stop); p.Pools.Trouble != "" {
		testkit.Missing(t, "the suite of one machine", "Linux, as root or with user namespaces")
	}
	return p, stop
}
