package core_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/auth/session"
	"github.com/execplan/execplan/internal/execution/booking"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/execution/delivery"
	"github.com/execplan/execplan/internal/execution/reconcile"
	"github.com/execplan/execplan/internal/execution/reports"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// errorOf returns the error of a constructor, and drops what it has built.
func errorOf[T any](_ T, err error) error {
	return err
}

// expectRefusal checks that err says that something is needed, and names what.
func expectRefusal(t *testing.T, builder string, err error, missing string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), "need") || !strings.Contains(err.Error(), missing) {
		t.Errorf("%s: got the error %v, want one that says it needs %q", builder, err, missing)
	}
}

func TestEachServiceNeedsItsOwnPortsAndNoOthers(t *testing.T) {
	builders := map[string]func(*core.Core) error{
		"booking":    func(c *core.Core) error { return errorOf(c.NewBooking()) },
		"control":    func(c *core.Core) error { return errorOf(c.NewControl()) },
		"outputs":    func(c *core.Core) error { return errorOf(c.NewOutputs()) },
		"reports":    func(c *core.Core) error { return errorOf(c.NewReports()) },
		"reconciler": func(c *core.Core) error { return errorOf(c.NewReconciler()) },
		"delivery":   func(c *core.Core) error { return errorOf(c.NewDelivery()) },
		"sessions":   func(c *core.Core) error { return errorOf(c.NewSessions()) },
	}
	onlyNamedRunner := runner.Set{"cluster": coretest.NewRunner()}
	tests := []struct {
		missing  string
		remove   func(*core.Config)
		neededBy []string
	}{
		{"seal", func(c *core.Config) { c.Seal = nil }, []string{"booking", "reports", "reconciler", "delivery"}},
		{"blob store", func(c *core.Config) { c.Blobs = nil }, []string{"outputs", "reports", "reconciler"}},
		{"check of hosts", func(c *core.Config) { c.CheckHost = nil }, []string{"booking"}},
		{"runner", func(c *core.Config) { c.Runners = nil }, []string{"reconciler"}},
		{"default runner", func(c *core.Config) { c.Runners = onlyNamedRunner }, []string{"reconciler"}},
		{"wake-ups", func(c *core.Config) { c.WakeUps = nil }, []string{"reconciler"}},
		{"sender", func(c *core.Config) { c.Send = nil }, []string{"delivery"}},
		{"URL", func(c *core.Config) { c.URL = "" }, []string{"delivery"}},
	}

	complete := coretest.New(t).Config
	for _, test := range tests {
		config := complete
		test.remove(&config)
		c := testkit.Must(core.New(config))

		for name, build := range builders {
			err := build(c)
			if slices.Contains(test.neededBy, name) {
				expectRefusal(t, name, err, test.missing)
			} else if err != nil {
				t.Errorf("%s should do without the %s, and got: %v", name, test.missing, err)
			}
		}
	}
}

func TestTheCoreRefusesAMissingCommonPort(t *testing.T) {
	complete := coretest.New(t).Config
	for missing, remove := range map[string]func(*core.Config){
		"database":        func(c *core.Config) { c.Store = nil },
		"reserve storage": func(c *core.Config) { c.Storage = nil },
		"clock":           func(c *core.Config) { c.Clock = nil },
		"log":             func(c *core.Config) { c.Log = nil },
	} {
		config := complete
		remove(&config)
		expectRefusal(t, "core", errorOf(core.New(config)), missing)
	}
}

// A Core always has a job store, storage, a clock and a log. The services must not rely on that.
func TestEachServiceRefusesAMissingCommonPortByItself(t *testing.T) {
	complete := coretest.New(t).Core
	newBooking := func(c *core.Core) error { return errorOf(c.NewBooking()) }
	newReconciler := func(c *core.Core) error { return errorOf(c.NewReconciler()) }
	newDelivery := func(c *core.Core) error { return errorOf(c.NewDelivery()) }

	noStorage := *complete
	noStorage.Storage = nil
	expectRefusal(t, "booking", newBooking(&noStorage), "inspect storage")
	expectRefusal(t, "reconciler", newReconciler(&noStorage), "delete storage")

	noLog := *complete
	noLog.Log = nil
	expectRefusal(t, "booking", newBooking(&noLog), "log")
	expectRefusal(t, "reconciler", newReconciler(&noLog), "log")
	expectRefusal(t, "delivery", newDelivery(&noLog), "log")

	expectRefusal(t, "booking", errorOf(booking.New(booking.Config{})), "job store")
	expectRefusal(t, "control", errorOf(control.New(control.Config{})), "job store")
	expectRefusal(t, "reports", errorOf(reports.New(reports.Config{})), "job store")
	expectRefusal(t, "reconciler", errorOf(reconcile.New(reconcile.Config{})), "job store")
	expectRefusal(t, "delivery", errorOf(delivery.New(delivery.Config{})), "job store")

	expectRefusal(t, "booking", errorOf(booking.New(booking.Config{Jobs: complete.JobStore})), "catalogue")
	expectRefusal(t, "reports", errorOf(reports.New(reports.Config{Jobs: complete.JobStore})), "catalogue")

	expectRefusal(t, "sessions", errorOf(session.New(nil, complete.Clock)), "database")
	expectRefusal(t, "sessions", errorOf(session.New(complete.Store, nil)), "clock")
}
