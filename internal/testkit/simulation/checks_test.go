package simulation

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// The checks keep books of their own, from what users were offered, what is written and what really runs.
// They use none of the planner's calendars or ledgers. State changes only in a step, so a check at each change is one after every step.

// facts are what is known of one offer, and of its job.
type facts struct {
	offer.Offer
	owner     string
	triggered bool
	callouts  int
	// siblings is shared by the offers of one request, and counts those that have become jobs.
	siblings *int

	stored   stored
	statuses []document.Status
	heard    map[string][]document.Status
	// called says that its trigger was told to start it, and stricken that a machine of its was lost or hung. setback is when a launch last came to nothing.
	called, deleted, stricken, succeeded bool
	setback                              time.Time
	starts, overlooked                   int
	money                                float64
}

// stored is what the checks read of a job's record.
type stored struct {
	Status             document.Status
	Booked             calendar.Booking
	Reserved           int64
	Reason             struct{ Code document.Code }
	Triggered, Started time.Time
	Ended              time.Time
}

// minute is one of a pool's or a user's.
type minute struct {
	whose string
	at    calendar.Minute
}

type ledger struct {
	facts map[string]*facts
	// booked has a user's accelerators in place of memory.
	booked   map[minute]calendar.Load
	bookings int
	inUse    map[string]calendar.Load
	hanging  []*agent
	waiting  map[string]int
	reserved map[string]int64
	// spent is by a month and a user, or by the month alone.
	spent map[string]float64
}

func newLedger() ledger {
	return ledger{
		facts: map[string]*facts{}, booked: map[minute]calendar.Load{}, inUse: map[string]calendar.Load{}, waiting: map[string]int{}, reserved: map[string]int64{}, spent: map[string]float64{},
	}
}

func (w *world) idle() bool { return w.bookings == 0 && len(w.tasks) == 0 }

func (w *world) offered(set offer.Set) {
	siblings := 0
	for _, o := range set.Offers {
		w.facts[o.Ident] = &facts{
			Offer: o, owner: set.Owner, triggered: set.Request.HasStartTrigger(), callouts: len(set.Request.Callouts), siblings: &siblings, heard: map[string][]document.Status{},
		}
	}
}

func (w *world) excuse(ident, why string) {
	w.note(ident, "%s", why)
	f := w.facts[ident]
	f.setback, f.stricken = w.now, f.stricken || why != "no capacity"
}

// outage is how many of the planner's looks at a job that is due must be struck down before it may miss its start.
// With no such bound a long enough run fails any planner, by bad luck alone.
const outage = 5

func (w *world) overlook(f *facts) {
	if f.stored.Status == document.Pending && (f.called || !f.triggered) && w.now.After(f.Start.Start.Add(-f.Timing.Lead.Std())) {
		f.overlooked++
	}
}

// tooLateToRetry reports whether its last setback left no time for another launch. It may take a
// sweep to notice one, and another to act after the pause, and one more for each look that was struck down.
func (f *facts) tooLateToRetry() bool {
	needs := f.Timing.Lead.Std() + time.Duration(3+f.overlooked)*time.Minute
	due := f.Start.End
	if f.triggered { // the allowance counts from the call
		due = slices.MaxFunc([]time.Time{f.Start.Start, f.stored.Triggered}, time.Time.Compare)
	}
	return f.setback.Add(needs).After(due.Add(f.Timing.Allowance.Std()))
}

// checkAnswer holds the answer to an accept against what was stored. A job that its user has deleted is not found.
func (w *world) checkAnswer(ident string, refusal error) {
	if exists := w.facts[ident].stored.Status != ""; exists != (refusal == nil) && (!w.facts[ident].deleted || fault.CodeOf(refusal) != fault.NotFound) {
		w.fail("job %s: accepting gave %v, and the job exists: %v", ident, refusal, exists)
	}
}

var order = []document.Status{"", document.Pending, document.Running}

func (w *world) checkWrite(changes []store.Change) {
	for _, c := range changes {
		ident, isJob := jobstore.JobOf(c.Key)
		if f := w.facts[ident]; isJob && c.Delete && (!f.stored.Status.Ended() || f.stored.Booked != calendar.Booking{}) {
			w.fail("job %s was purged while it was %s, or held capacity", ident, f.stored.Status)
		} else if isJob && !c.Delete {
			var record struct{ Record stored }
			testkit.Check(w.t, json.Unmarshal(c.Value, &record))
			w.note(ident, "stored %s", c.Value)
			w.checkStatus(f, record.Record)
			w.checkBooking(f, record.Record)
			f.stored = record.Record
		}
	}
}

func (w *world) checkStatus(f *facts, now stored) {
	was := f.stored.Status
	switch {
	case now.Status == was:
		return
	case was.Ended() || !now.Status.Ended() && slices.Index(order, now.Status) < slices.Index(order, was):
		w.fail("job %s: its status went back from %s to %s", f.Ident, was, now.Status)
	case was == "":
		w.counts["accepted"]++
		if *f.siblings++; *f.siblings > 1 || w.now.After(f.Expires.Add(maxSkew+time.Minute)) {
			w.fail("job %s was accepted beside a sibling, or long after its offer expired", f.Ident)
		} else if w.waiting[f.owner]++; w.waiting[f.owner] > userWaiting {
			w.fail("%s is over the quota, with %d jobs waiting", f.owner, w.waiting[f.owner])
		}
		w.spend(f, f.Cost().Max)
	case was == document.Pending:
		w.waiting[f.owner]--
	}
	if f.statuses = append(f.statuses, now.Status); !now.Status.Ended() {
		return
	}
	w.counts[strings.TrimSpace("ended "+string(now.Status)+" "+string(now.Reason.Code))]++
	if w.spend(f, 0); !now.Started.IsZero() {
		w.spend(f, min(f.PriceOf(now.Ended.Sub(now.Started)), f.PriceOf(time.Minute))) // at the least, if it was shortened
	}
	switch code := now.Reason.Code; {
	case now.Status == document.Completed && !f.succeeded:
		w.fail("job %s is COMPLETED, and its code did not succeed or its outputs were not saved", f.Ident)
	case code == document.MissedStart && f.tooLateToRetry():
	case code == document.MissedStart && f.overlooked >= outage:
		w.counts["missed in an outage of the planner"]++
	case code == document.MissedStart:
		w.fail("job %s missed its start, though there was time to launch it", f.Ident)
	case (code == document.Lost || code == document.StageOut) && !f.stricken:
		w.fail("job %s failed with %s, though its machine was sound", f.Ident, code)
	}
}

func (w *world) spend(f *facts, money float64) {
	month := string(quota.MonthOf(f.Start.Start))
	for whose, limit := range map[string]float64{month: budget, month + f.owner: userMoney} {
		if w.spent[whose] += money - f.money; w.spent[whose] > limit+1e-4 {
			w.fail("%s is over its money, with %g of %g", whose, w.spent[whose], limit)
		}
	}
	f.money = money
}

func exceeds(load, limit calendar.Load) bool {
	return load.Millicores > limit.Millicores || load.MiB > limit.MiB || load.DiskMiB > limit.DiskMiB
}

func (w *world) capacity(name string) calendar.Load {
	pool, _ := w.catalogue.Pool(name)
	memory := int64(pool.Capacity.Memory * 1024)
	if memory == 0 {
		memory = 1 << 40
	}
	return calendar.Load{Millicores: int64(pool.Capacity.Cores * 1000), MiB: memory, DiskMiB: int64(pool.Disk.Capacity * 1024)}
}

func (w *world) checkBooking(f *facts, now stored) {
	if w.reserved[f.owner] += now.Reserved - f.stored.Reserved; w.reserved[f.owner] > userStorage<<30 {
		w.fail("%s is over the quota, with %d bytes of storage held", f.owner, w.reserved[f.owner])
	}
	if now.Booked == f.stored.Booked {
		return
	}
	for sign, b := range []calendar.Booking{f.stored.Booked, now.Booked} {
		own := calendar.Load{Millicores: b.Millicores, MiB: int64(f.Device.Count)}
		if b == (calendar.Booking{}) {
			continue
		} else if w.bookings += 2*sign - 1; sign == 0 {
			b.Load, own = b.Negated(), own.Negated()
		}
		w.hold(b.Pool, "pool", b.Span, b.Load, w.capacity(b.Pool))
		w.hold(f.owner, "quota", b.Span, own, calendar.Load{Millicores: userCores * 1000, MiB: userAccelerators})
	}
}

func (w *world) hold(whose, kind string, span calendar.Span, load, limit calendar.Load) {
	full := false
	for at := span.From; at < span.To; at++ {
		sum := w.booked[minute{whose, at}].Plus(load)
		if w.booked[minute{whose, at}], full = sum, full || sum.Millicores == limit.Millicores; exceeds(sum, limit) {
			w.fail("the %s of %s is overbooked at %s, with %+v", kind, whose, at.Time().Format(time.TimeOnly), sum)
			return
		}
	}
	if full {
		w.counts[kind+" full"]++
	}
}

func (w *world) startContainer(a *agent) {
	f := w.facts[a.badge.Job]
	w.note(f.Ident, "the container starts")
	a.running, w.inUse[f.Platform.Pool] = true, w.inUse[f.Platform.Pool].Plus(f.Max.Load())
	switch f.starts++; {
	case f.starts > 1:
		w.fail("job %s was started twice", f.Ident)
	case w.now.Before(f.Start.Start.Add(-maxSkew)), w.now.After(f.Start.End.Add(f.Timing.Allowance.Std() + maxSkew)):
		w.fail("job %s started outside its offer, which was %s", f.Ident, f.Start)
	case f.triggered && !f.called:
		w.fail("job %s started before its trigger was called", f.Ident)
	case exceeds(w.inUse[f.Platform.Pool].Plus(w.overstaying(f.Platform.Pool).Negated()), w.capacity(f.Platform.Pool)):
		w.fail("the pool %s runs more than it has: %+v", f.Platform.Pool, w.inUse[f.Platform.Pool])
	case f.triggered:
		w.counts["started by a trigger"]++
	}
}

// overstaying is what runs on past its booking because its agent hangs. The force comes half a teardown after
// the planner's first look, so looks that are lost delay it, and the jobs that follow keep their starts by running beside it.
func (w *world) overstaying(pool string) (load calendar.Load) {
	w.hanging = slices.DeleteFunc(w.hanging, func(a *agent) bool { return !a.running })
	for _, a := range w.hanging {
		if f := w.facts[a.badge.Job]; f.stored.Booked.Pool == pool && w.now.After(f.stored.Booked.To.Time()) {
			load = load.Plus(f.Max.Load())
		}
	}
	return load
}

// stopContainer checks that it has run within its booking. Only force ends that of an agent which hangs, and faults can delay that.
func (w *world) stopContainer(a *agent) {
	f := w.facts[a.badge.Job]
	if !a.running {
		return
	}
	a.running, w.inUse[f.Platform.Pool] = false, w.inUse[f.Platform.Pool].Plus(f.Max.Load().Negated())
	if b := f.stored.Booked; b == (calendar.Booking{}) || w.now.After(b.To.Time()) && !a.hung {
		w.fail("job %s ran on after its capacity was given back: %+v", f.Ident, b)
	}
}

// checkCallout wants each status of a job in order. One may come twice, but never after a later one.
func (w *world) checkCallout(ident, callout, status string) {
	f := w.facts[ident]
	heard := slices.Concat(f.heard[callout], []document.Status{document.Status(status)})
	if f.heard[callout] = slices.Compact(heard); len(f.heard[callout]) < len(heard) {
		w.counts["callout repeated"]++
	}
	if heard = f.heard[callout]; len(heard) > len(f.statuses) || !slices.Equal(heard, f.statuses[:len(heard)]) {
		w.fail("job %s: a receiver has heard %v, and it was %v", ident, heard, f.statuses)
	}
}

func (w *world) checkEnd() {
	for ident, f := range w.facts {
		if f.stored.Status != "" && !f.stored.Status.Ended() {
			w.fail("job %s has not ended, and is %s", ident, f.stored.Status)
		}
		whole := 0
		for _, heard := range f.heard {
			if len(heard) == len(f.statuses) {
				whole++
			}
		}
		if f.stored.Status != "" && whole != f.callouts {
			w.fail("job %s owes callouts: of %d, the receivers have heard %v, and it was %v", ident, f.callouts, f.heard, f.statuses)
		}
	}
	if len(w.tasks)+len(w.wakeUps)+len(w.blobs.Keys()) > 0 {
		w.fail("left over: the tasks %v, the wake-ups %v and the blobs %v", w.tasks, w.wakeUps, w.blobs.Keys())
	}
	used := map[string]int64{}
	for _, item := range w.store.All() {
		var ledger quota.Ledger
		var bytes int64
		switch kind, rest, _ := strings.Cut(item.Partition, "/"); {
		case kind == "calendar" && testkit.Must(calendar.Unpack(item.Value)).Empty():
		case kind == "ledger" && store.Decode(item, &ledger) == nil && len(ledger.Holds) == 0:
		case kind == "usage" && store.Decode(item, &bytes) == nil:
			used[rest[:strings.LastIndex(rest, "/")]] += bytes
		case kind == "node" && item.Sort == "jobs", kind == "budget", !item.Expires.IsZero() && kind != "calendar":
		default:
			w.fail("left over: the item %v, which is %.200q", item.Key, item.Value)
		}
	}
	for owner, bytes := range used {
		if bytes != tree.NodeBytes {
			w.fail("%s is charged for %d bytes, and has one empty folder", owner, bytes)
		}
	}
}
