package simulation

import (
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

// observations are the records that the checks keep for themselves.
//
// They come from what users were offered, what is written to the store, and what really runs. They never come from the
// planner's calendars or ledgers, since those are under test. The checks run at each change of state. State changes only
// within a step, so that is as good as checking after every step.
type observations struct {
	// jobs has an entry for each offer that a user has seen, by its ident.
	jobs map[string]*jobFacts

	// booked is the load that is booked for each pool and each user, minute by minute.
	// In a user's load, the field MiB counts accelerators.
	booked map[bookingKey]calendar.Load
	// activeBookings counts the jobs that hold a booking.
	activeBookings int
	// inUse is the load of the running containers, by pool.
	inUse map[string]calendar.Load
	// hungAgents are the agents that have hung, and whose containers may still run.
	hungAgents []*agent

	// waitingJobs counts each user's jobs that are accepted and have not started.
	waitingJobs map[string]int
	// reservedBytes is the storage that is reserved for each user's jobs.
	reservedBytes map[string]int64
	// spent is the money that is charged to each account.
	spent map[account]float64
}

// bookingKey names one minute of a pool or a user.
type bookingKey struct {
	holder string
	minute calendar.Minute
}

// account names the money of one month. An empty user stands for the budget of all users.
type account struct {
	month string
	user  string
}

func newObservations() observations {
	return observations{
		jobs:          map[string]*jobFacts{},
		booked:        map[bookingKey]calendar.Load{},
		inUse:         map[string]calendar.Load{},
		waitingJobs:   map[string]int{},
		reservedBytes: map[string]int64{},
		spent:         map[account]float64{},
	}
}

// jobFacts is what the checks know about one offer, and about its job if it is accepted.
type jobFacts struct {
	offer.Offer
	owner           string
	waitsForTrigger bool
	calloutCount    int
	// acceptedInSet counts the offers of the same request that have become jobs. Those offers share the counter.
	acceptedInSet *int

	// stored is the job's record as it was last written. It is zero until the offer is accepted.
	stored storedJob
	// statuses lists the statuses that the job has had, in order.
	statuses []document.Status
	// received lists, for each of the job's callouts, the statuses that its receiver has got, without repeats.
	received map[string][]document.Status
	// charged is the money that the job counts for at present.
	charged float64

	// startRequested says that somebody has called the job's trigger to start it.
	startRequested bool
	// deleted says that the user has asked to delete the job.
	deleted bool
	// containerStarts counts how often the user's code has started.
	containerStarts int
	// succeeded says that the user's code has exited with 0, and that its output was saved.
	succeeded bool

	// machineFailed says that one of the job's machines was lost, or that one of its agents hung.
	machineFailed bool
	// lastSetback is when a launch last came to nothing.
	lastSetback time.Time
	// failedReconciles counts the planner's attempts to reconcile the job that failed while the job was due to launch.
	failedReconciles int
}

// storedJob holds the fields of a job's stored record that the checks read. They are decoded from JSON by name.
type storedJob struct {
	Status    document.Status
	Booked    calendar.Booking
	Reserved  int64
	Reason    struct{ Code document.Code }
	Triggered time.Time
	Started   time.Time
	Ended     time.Time
}

func (s storedJob) exists() bool {
	return s.Status != ""
}

func (s storedJob) hasBooking() bool {
	return s.Booked != calendar.Booking{}
}

func (w *world) recordOffers(set offer.Set) {
	acceptedInSet := new(0)
	for _, offered := range set.Offers {
		w.jobs[offered.Ident] = &jobFacts{
			Offer:           offered,
			owner:           set.Owner,
			waitsForTrigger: set.Request.HasStartTrigger(),
			calloutCount:    len(set.Request.Callouts),
			acceptedInSet:   acceptedInSet,
			received:        map[string][]document.Status{},
		}
	}
}

// recordSetback notes that a launch has come to nothing. That may excuse a missed start.
func (w *world) recordSetback(ident, cause string) {
	w.trace(ident, "%s", cause)
	w.jobs[ident].lastSetback = w.now
}

// recordMachineFailure notes a setback that also excuses the loss of the job, or of its output.
func (w *world) recordMachineFailure(ident, cause string) {
	w.recordSetback(ident, cause)
	w.jobs[ident].machineFailed = true
}

// recordFailedReconcile notes that a fault has kept the planner from reconciling a job.
// It counts only if the job was due to launch.
func (w *world) recordFailedReconcile(job *jobFacts) {
	mayStart := job.stored.Status == document.Pending && (job.startRequested || !job.waitsForTrigger)
	launchTime := job.Start.Start.Add(-job.Timing.Lead.Std())
	if mayStart && w.now.After(launchTime) {
		job.failedReconciles++
	}
}
