package service_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// withPolicy has a pool that no test fills, and one of GPUs. A job of the default size costs 0.045 an hour.
func withPolicy(t testing.TB, text string) *coretest.Sandbox {
	return coretest.New(t, func(c *service.Config) {
		c.Policy = testkit.Must(config.Read([]byte(text))).Policy
		c.Catalogue.Pools[0].Capacity = catalogue.Size{Cores: 1000, Memory: 1000}
		gpus := c.Catalogue.Pools[0]
		gpus.Name, gpus.Shapes = "gpu", []catalogue.Shape{{Name: "g", Size: catalogue.Size{Cores: 4, Memory: 16}, Price: 1, Device: catalogue.Device{Type: document.NvidiaAD104, Count: 1}}}
		c.Catalogue.Pools = append(c.Catalogue.Pools, gpus)
	})
}

const (
	tonight = "datetime: {start: 2027-01-04T20:00Z}\n"
	onAGPU  = "resources: {compute: {extras: {type: gpu}}}\n"
)

func TestPlanningSaysWhichLimitAndWhatIsLeft(t *testing.T) {
	for _, c := range []struct {
		policy, booked, request string
		code                    document.Code
		text                    string
	}{
		{"policy: {pools: main}", "", onAGPU, document.PoolNotAllowed, "needs the pool gpu, and your pools are [main]"},
		{"policy: {images: [ghcr.io/*]}", "", "", document.ImageNotAllowed, "your images are [ghcr.io/*]"},
		{"policy: {maxduration: 30m}", "", "", document.OverQuota, "your limit is PT30M for one job, and this needs PT1H"},
		{"policy: {cores: 3}", "", wholePool, document.OverQuota, "your limit is 3 cores at one time, and this needs 4"},
		{"policy: {cores: 4.5}", tonight, wholePool + tonight, document.OverQuota, "your limit is 4.5 cores at one time; your other jobs leave 3.5 then, and this needs 4"},
		{"policy: {accelerators: 0}", "", onAGPU, document.OverQuota, "your limit is 0 accelerators"},
		{"policy: {accelerators: 1}", onAGPU + tonight, onAGPU + tonight, document.OverQuota, "accelerators at one time; your other jobs leave 0 then"},
		{"policy: {waiting: 1}", tonight, "", document.OverQuota, "your limit is 1 jobs waiting, and you have 1"},
		{"policy: {monthly: 0.08}", tonight, "", document.OverQuota, "your limit is 0.08 USD a month; 0.035 is left for 2027-01, and this may cost 0.045"},
		{"budget: 0.08", tonight, "", document.OverBudget, "the budget for all users is 0.08 USD a month; 0.035 is left"},
	} {
		s := withPolicy(t, c.policy)
		if c.booked != "" {
			mustBook(s, c.booked)
		}
		answer := testkit.Must(s.Plan(t.Context(), owner, testkit.Request(testkit.Executable+c.request)))
		if len(answer.Reasons) != 1 || answer.Reasons[0].Code != c.code || !strings.Contains(answer.Reasons[0].Text, c.text) {
			t.Errorf("%s: got %+v, want %s: %s", c.policy, answer.Reasons, c.code, c.text)
		}
		for _, a := range answer.Alternatives {
			if again := testkit.Must(s.Plan(t.Context(), owner, a.Request)); len(again.Reasons) > 0 {
				t.Errorf("%s: the alternative %q got %+v", c.policy, a.Text, again.Reasons)
			}
		}
	}
}

func TestOffersStayWithinAQuotaAndUseNone(t *testing.T) {
	s := withPolicy(t, "policy: {cores: 1, monthly: 0.1}")
	for range 5 {
		mustPlan(s, "")
	}
	mustBook(s, "")
	if offers := mustPlan(s, ""); len(offers) != 1 || offers[0].Start.Start.Sub(s.Now()) < time.Hour {
		t.Errorf("got %+v, want one offer, after the user's other job", offers)
	}
	if next := mustPlan(s, "datetime: {start: 2027-02-01, minduration: 2h}"); len(next) == 0 {
		t.Error("the next month has no money of its own")
	}
}

func TestLaterRulesOverrideEarlierOnes(t *testing.T) {
	policy := testkit.Must(config.Read([]byte("signin: {htpasswd: x}\npolicy: [{cores: 1, monthly: 5}, {group: survey, cores: 8}, {user: vera, monthly: unlimited}]"))).Policy
	for want, who := range map[string]identity.Identity{
		"1 5":    {Issuer: "htpasswd", Subject: "ada", Groups: []string{"other"}},
		"8 5":    {Issuer: "htpasswd", Subject: "ada", Groups: []string{"other", "survey"}},
		"8 +Inf": {Issuer: "htpasswd", Subject: "vera", Groups: []string{"survey"}},
	} {
		if l := policy.For(who); fmt.Sprint(l.Cores, l.Monthly) != want {
			t.Errorf("%+v: got %+v, want %s", who, l, want)
		}
	}
}

func TestConcurrentAcceptsNeverPassAQuota(t *testing.T) {
	for policy, request := range map[string]func(i int) string{
		"policy: {cores: 7}":        func(int) string { return tonight },
		"policy: {accelerators: 7}": func(int) string { return onAGPU + tonight },
		// On different days they share no calendar page, so only the accounts can stop them.
		"policy: {waiting: 7}":     onItsOwnDay,
		"policy: {monthly: 0.315}": onItsOwnDay,
		"budget: 0.315":            onItsOwnDay,
	} {
		s := withPolicy(t, policy)
		var accepts []func()
		var accepted atomic.Int32
		for i := range 50 {
			who := owner
			if strings.HasPrefix(policy, "budget") {
				who = identity.Identity{Issuer: "many", Subject: fmt.Sprint(i)}
			}
			ident := testkit.Must(s.Plan(t.Context(), who, testkit.Request(testkit.Executable+request(i)))).Offers.Offers[0].Ident
			accepts = append(accepts, func() {
				if _, err := service.New(s.Config).Accept(t.Context(), who, ident); err == nil {
					accepted.Add(1)
				} else if fault.CodeOf(err) != fault.OverQuota {
					t.Errorf("%s: got %v", policy, err)
				}
			})
		}
		var group sync.WaitGroup
		for _, accept := range accepts {
			group.Go(accept)
		}
		if group.Wait(); accepted.Load() != 7 {
			t.Errorf("%s: %d were accepted, want 7", policy, accepted.Load())
		}
	}
}

func onItsOwnDay(i int) string { return fmt.Sprintf("datetime: {start: 2027-03-%02dT12:00Z}", 1+i%31) }

func TestAJobGivesBackWhatItDidNotUse(t *testing.T) {
	s := withPolicy(t, "policy: {cores: 8}\nbudget: 0.2")
	expect := func(when, want string) {
		t.Helper()
		q := testkit.Must(s.Quota(t.Context(), owner))
		if got := fmt.Sprint(q.Cores.Used, q.Waiting.Used, q.Monthly.Used, q.Budget.Used); got != want {
			t.Errorf("%s: got cores, waiting, money and budget %s, want %s", when, got, want)
		}
	}
	ident, unwanted := mustBook(s, ""), mustBook(s, tonight)
	expect("booked", "1 2 0.09 0.09")
	testkit.Must(s.Cancel(t.Context(), owner, unwanted))
	s.Look(unwanted)
	agent := s.Start(ident)
	testkit.Must(s.Shorten(t.Context(), owner, ident, 40*time.Minute))
	s.Look(ident)
	expect("running, and shortened", "1 0 0.03 0.03")
	s.Clock.Advance(20 * time.Minute)
	testkit.Must(s.Shorten(t.Context(), owner, ident, time.Second))
	s.Look(ident)
	expect("shortened to less than it has run", "1 0 0.015 0.015")
	agent.Exit(0, nil)
	testkit.Check(t, s.Delete(t.Context(), owner, ident))
	s.Look(ident)
	expect("ended, and deleted", "0 0 0.015 0.015")
}

func TestABudgetCanBeSpentToItsLastUnit(t *testing.T) {
	testkit.Property(t, 200, func(t *rapid.T) {
		var spent quota.Budget
		limit := quota.Money(rapid.IntRange(1, 100).Draw(t, "limit"))
		for spent.Total() < limit {
			amount := quota.Money(rapid.IntRange(1, int(limit-spent.Total())).Draw(t, "amount"))
			shares := spent.Spread(amount, limit, rapid.IntRange(0, 7).Draw(t, "first"))
			for i, share := range shares {
				spent[i] += share
			}
			if shares.Total() != amount {
				t.Fatalf("%d was spread as %v", amount, shares)
			}
		}
		if more := spent.Spread(1, limit, 0); more.Total() != 0 {
			t.Fatalf("the parts %v have room beyond the limit", spent)
		}
	})
}
