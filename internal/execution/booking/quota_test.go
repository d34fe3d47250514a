package booking_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/executiontest"
)

// These are sections of requests.
const (
	tonight = "datetime: {start: 2027-01-04T20:00Z}\n"
	onAGPU  = "resources: {compute: {extras: {type: gpu}}}\n"
)

// newWithPolicy returns a sandbox with the policy of a configuration file. It has a pool that no test fills, and a pool of GPUs.
// A job of the default size costs 0.045 an hour.
func newWithPolicy(t testing.TB, configText string) *coretest.Sandbox {
	return coretest.New(t, func(c *coretest.Config) {
		c.Policy = testkit.Must(config.Read([]byte(configText))).Policy
		c.Catalogue.Pools[0].Capacity = catalogue.Size{Cores: 1000, Memory: 1000}

		gpuPool := c.Catalogue.Pools[0]
		gpuPool.Name = "gpu"
		gpuPool.Shapes = []catalogue.Shape{{
			Name:   "g",
			Size:   catalogue.Size{Cores: 4, Memory: 16},
			Price:  1,
			Device: catalogue.Device{Type: document.NvidiaAD104, Count: 1},
		}}
		c.Catalogue.Pools = append(c.Catalogue.Pools, gpuPool)
	})
}

// refusalCases are requests that a policy refuses. If booked is not empty, a job with those sections is booked first.
var refusalCases = []struct {
	policy, booked, request string
	code                    document.Code
	text                    string
}{
	{
		policy: "policy: {pools: main}", request: onAGPU,
		code: document.PoolNotAllowed, text: "needs the pool gpu, and your pools are [main]",
	},
	{
		policy: "policy: {images: [ghcr.io/*]}",
		code:   document.ImageNotAllowed, text: "your images are [ghcr.io/*]",
	},
	{
		policy: "policy: {maxduration: 30m}",
		code:   document.OverQuota, text: "your limit is PT30M for one job, and this needs PT1H",
	},
	{
		policy: "policy: {cores: 3}", request: executiontest.WholePool,
		code: document.OverQuota, text: "your limit is 3 cores at one time, and this needs 4",
	},
	{
		policy: "policy: {cores: 4.5}", booked: tonight, request: executiontest.WholePool + tonight,
		code: document.OverQuota, text: "your limit is 4.5 cores at one time; your other jobs leave 3.5 then, and this needs 4",
	},
	{
		policy: "policy: {accelerators: 0}", request: onAGPU,
		code: document.OverQuota, text: "your limit is 0 accelerators",
	},
	{
		policy: "policy: {accelerators: 1}", booked: onAGPU + tonight, request: onAGPU + tonight,
		code: document.OverQuota, text: "accelerators at one time; your other jobs leave 0 then",
	},
	{
		policy: "policy: {waiting: 1}", booked: tonight,
		code: document.OverQuota, text: "your limit is 1 jobs waiting, and you have 1",
	},
	{
		policy: "policy: {monthly: 0.08}", booked: tonight,
		code: document.OverQuota, text: "your limit is 0.08 USD a month; 0.035 is left for 2027-01, and this may cost 0.045",
	},
	{
		policy: "budget: 0.08", booked: tonight,
		code: document.OverBudget, text: "the budget for all users is 0.08 USD a month; 0.035 is left",
	},
}

func TestPlanningSaysWhichLimitAndWhatIsLeft(t *testing.T) {
	for _, c := range refusalCases {
		t.Run(c.policy, func(t *testing.T) {
			s := newWithPolicy(t, c.policy)
			if c.booked != "" {
				executiontest.Book(s, c.booked)
			}

			answer := testkit.Must(s.Plan(t.Context(), executiontest.Owner, testkit.Request(testkit.Executable+c.request)))
			if len(answer.Reasons) != 1 {
				t.Fatalf("got %+v, want one reason", answer.Reasons)
			}
			testkit.Equal(t, "the reason's code", answer.Reasons[0].Code, c.code)
			executiontest.ExpectContains(t, "the reason's text", answer.Reasons[0].Text, c.text)

			for _, alternative := range answer.Alternatives {
				second := testkit.Must(s.Plan(t.Context(), executiontest.Owner, alternative.Request))
				if len(second.Reasons) > 0 {
					t.Errorf("the alternative %q was refused: %+v", alternative.Text, second.Reasons)
				}
			}
		})
	}
}

func TestOffersStayWithinAQuotaAndUseNone(t *testing.T) {
	s := newWithPolicy(t, "policy: {cores: 1, monthly: 0.1}")
	for range 5 {
		executiontest.Plan(s, "")
	}
	executiontest.Book(s, "")

	offers := executiontest.Plan(s, "")
	if len(offers) != 1 || offers[0].Start.Start.Sub(s.Now()) < time.Hour {
		t.Errorf("got %+v, want one offer, after the user's other job", offers)
	}
	nextMonth := executiontest.Plan(s, "datetime: {start: 2027-02-01, minduration: 2h}")
	if len(nextMonth) == 0 {
		t.Error("the next month has no money of its own")
	}
}

func TestConcurrentAcceptsNeverPassAQuota(t *testing.T) {
	// Jobs on different days share no page of the calendar, so only the accounts can stop them.
	onItsOwnDay := func(i int) string { return fmt.Sprintf("datetime: {start: 2027-03-%02dT12:00Z}", 1+i%31) }

	// Each policy has room for seven jobs.
	for _, c := range []struct {
		policy    string
		sections  func(i int) string
		manyUsers bool
	}{
		{policy: "policy: {cores: 7}", sections: func(int) string { return tonight }},
		{policy: "policy: {accelerators: 7}", sections: func(int) string { return onAGPU + tonight }},
		{policy: "policy: {waiting: 7}", sections: onItsOwnDay},
		{policy: "policy: {monthly: 0.315}", sections: onItsOwnDay},
		{policy: "budget: 0.315", sections: onItsOwnDay, manyUsers: true},
	} {
		s := newWithPolicy(t, c.policy)
		var accepts []func() error
		for i := range 50 {
			user := executiontest.Owner
			if c.manyUsers {
				user = identity.Identity{Issuer: "many", Subject: strconv.Itoa(i)}
			}
			answer := testkit.Must(s.Plan(t.Context(), user, testkit.Request(testkit.Executable+c.sections(i))))
			accepts = append(accepts, func() error {
				_, err := coretest.NewService(s.Config).Accept(t.Context(), user, answer.Offers.Offers[0].Ident)
				return err
			})
		}
		testkit.Equal(t, "the number of jobs accepted with "+c.policy, race(t, accepts, fault.OverQuota), 7)
	}
}

func TestAJobGivesBackWhatItDidNotUse(t *testing.T) {
	type usage struct{ cores, waiting, monthly, budget float64 }
	s := newWithPolicy(t, "policy: {cores: 8}\nbudget: 0.2")
	expectUsage := func(when string, want usage) {
		t.Helper()
		quota := testkit.Must(s.Quota(t.Context(), executiontest.Owner))
		got := usage{cores: quota.Cores.Used, waiting: quota.Waiting.Used, monthly: quota.Monthly.Used, budget: quota.Budget.Used}
		testkit.Equal(t, "the usage "+when, got, want)
	}

	ident := executiontest.Book(s, "")
	unwanted := executiontest.Book(s, tonight)
	expectUsage("after booking", usage{cores: 1, waiting: 2, monthly: 0.09, budget: 0.09})

	executiontest.Cancel(s, unwanted)
	agent := s.Start(ident)
	testkit.Must(s.Shorten(t.Context(), executiontest.Owner, ident, 40*time.Minute))
	s.MustReconcile(ident)
	expectUsage("after shortening the running job", usage{cores: 1, monthly: 0.03, budget: 0.03})

	s.Clock.Advance(20 * time.Minute)
	testkit.Must(s.Shorten(t.Context(), executiontest.Owner, ident, time.Second))
	s.MustReconcile(ident)
	expectUsage("after shortening it to less than it has run", usage{cores: 1, monthly: 0.015, budget: 0.015})

	agent.Exit(0, nil)
	testkit.Check(t, s.Delete(t.Context(), executiontest.Owner, ident))
	s.MustReconcile(ident)
	expectUsage("after deleting the ended job", usage{monthly: 0.015, budget: 0.015})
}
