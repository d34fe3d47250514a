package simulation

import (
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
)

const (
	millicoresPerCore = 1000
	mibPerGiB         = 1024
	bytesPerGiB       = 1 << 30
	// unlimitedMiB is the limit on memory in a pool that does not count memory.
	unlimitedMiB = 1 << 40
)

// userLimit is the most that one user may have booked for any minute. Its field MiB counts accelerators.
var userLimit = calendar.Load{Millicores: maxUserCores * millicoresPerCore, MiB: maxUserAccelerators}

func exceeds(load, limit calendar.Load) bool {
	return load.Millicores > limit.Millicores || load.MiB > limit.MiB || load.DiskMiB > limit.DiskMiB
}

func (w *world) poolCapacity(name string) calendar.Load {
	pool, _ := w.catalogue.Pool(name)
	capacity := calendar.Load{
		Millicores: int64(pool.Capacity.Cores * millicoresPerCore),
		MiB:        int64(pool.Capacity.Memory * mibPerGiB),
		DiskMiB:    int64(pool.Disk.Capacity * mibPerGiB),
	}
	if capacity.MiB == 0 {
		capacity.MiB = unlimitedMiB
	}
	return capacity
}

func (w *world) checkReservedStorage(job *jobFacts, record storedJob) {
	w.reservedBytes[job.owner] += record.Reserved - job.stored.Reserved
	if w.reservedBytes[job.owner] > maxUserStorageGiB*bytesPerGiB {
		w.fail("%s is over the quota, with %d bytes of storage held", job.owner, w.reservedBytes[job.owner])
	}
}

// checkBookingChange replaces a job's old booking by its new booking, and checks the pool's capacity and the user's limits.
func (w *world) checkBookingChange(job *jobFacts, record storedJob) {
	if record.Booked == job.stored.Booked {
		return
	}
	if job.stored.hasBooking() {
		w.activeBookings--
		released := job.stored.Booked
		released.Load = released.Negated()
		w.addBooking(job.owner, released, -job.Device.Count)
	}
	if record.hasBooking() {
		w.activeBookings++
		w.addBooking(job.owner, record.Booked, job.Device.Count)
	}
}

// addBooking adds a booking to its pool and to its user. Negative amounts release a booking.
func (w *world) addBooking(user string, booking calendar.Booking, accelerators int) {
	w.addLoad("pool", booking.Pool, booking.Span, booking.Load, w.poolCapacity(booking.Pool))

	userLoad := calendar.Load{Millicores: booking.Millicores, MiB: int64(accelerators)}
	w.addLoad("quota", user, booking.Span, userLoad, userLimit)
}

// addLoad adds load to each minute of span, and checks the sum against limit.
// holder is the name of a pool or a user, and kind is "pool" or "quota" to match.
func (w *world) addLoad(kind, holder string, span calendar.Span, load, limit calendar.Load) {
	reachedLimit := false
	for minute := span.From; minute < span.To; minute++ {
		key := bookingKey{holder: holder, minute: minute}
		total := w.booked[key].Plus(load)
		w.booked[key] = total
		if exceeds(total, limit) {
			w.fail("the %s of %s is overbooked at %s, with %+v", kind, holder, minute.Time().Format(time.TimeOnly), total)
			return
		}
		if total.Millicores == limit.Millicores {
			reachedLimit = true
		}
	}
	if reachedLimit {
		w.counts[kind+" full"]++
	}
}

// startContainer notes that an agent has started the user's code, and checks that the offer allowed that.
func (w *world) startContainer(a *agent) {
	job := w.jobs[a.task.Job]
	pool := job.Platform.Pool
	w.trace(job.Ident, "the container starts")
	a.containerRunning = true
	job.containerStarts++
	w.inUse[pool] = w.inUse[pool].Plus(job.Max.Load())

	earliest := job.Start.Start.Add(-maxSkew)
	latest := job.Start.End.Add(job.Timing.Allowance.Std() + maxSkew)
	unexcusedLoad := w.inUse[pool].Plus(w.overdueLoad(pool).Negated())
	switch {
	case job.containerStarts > 1:
		w.fail("job %s was started twice", job.Ident)
	case w.now.Before(earliest) || w.now.After(latest):
		w.fail("job %s started outside its offer, which was %s", job.Ident, job.Start)
	case job.waitsForTrigger && !job.startRequested:
		w.fail("job %s started before its trigger was called", job.Ident)
	case exceeds(unexcusedLoad, w.poolCapacity(pool)):
		w.fail("the pool %s runs more than it has: %+v", pool, w.inUse[pool])
	case job.waitsForTrigger:
		w.counts["started by a trigger"]++
	}
}

// overdueLoad returns the load of a pool's containers that run past their bookings because their agents hang.
//
// The planner removes such a task by force, half a teardown time after it first notices. Faults can delay that.
// The jobs that follow must still start on time, so they may run beside the overdue container.
func (w *world) overdueLoad(pool string) calendar.Load {
	w.hungAgents = slices.DeleteFunc(w.hungAgents, func(a *agent) bool { return !a.containerRunning })

	var load calendar.Load
	for _, a := range w.hungAgents {
		job := w.jobs[a.task.Job]
		booking := job.stored.Booked
		if booking.Pool == pool && w.now.After(booking.To.Time()) {
			load = load.Plus(job.Max.Load())
		}
	}
	return load
}

// stopContainer notes that the user's code has stopped, and checks that it ran within its booking.
// The container of an agent that hangs may be late; see overdueLoad.
func (w *world) stopContainer(a *agent) {
	if !a.containerRunning {
		return
	}
	job := w.jobs[a.task.Job]
	pool := job.Platform.Pool
	a.containerRunning = false
	w.inUse[pool] = w.inUse[pool].Plus(job.Max.Load().Negated())

	isLate := w.now.After(job.stored.Booked.To.Time())
	if !job.stored.hasBooking() || (isLate && !a.hung) {
		w.fail("job %s ran on after its capacity was given back: %+v", job.Ident, job.stored.Booked)
	}
}
