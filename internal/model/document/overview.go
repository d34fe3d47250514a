package document

import "time"

// Overview is the state of a planner, of its pools, and of everything that it depends on.
type Overview struct {
	Name      string      `json:"name"`      // Name is the planner's name.
	Currency  string      `json:"currency"`  // Currency is the unit of the planner's prices.
	Pools     []PoolState `json:"pools"`     // Pools are the groups of machines that run jobs.
	Upstreams []Health    `json:"upstreams"` // Upstreams are the other planners that this planner asks for offers.
	Services  []Health    `json:"services"`  // Services are the store, the runner and the background work.
}

// PoolState shows what a pool has, and how much of that is booked. It reveals nothing about any single job.
type PoolState struct {
	Name         string   `json:"name"`                   // Name is the pool's name.
	Archs        []string `json:"arch"`                   // Archs are the pool's processor architectures.
	Accelerators []string `json:"accelerators,omitempty"` // Accelerators name the pool's kinds of GPU and FPGA.
	Capacity     Amount   `json:"capacity"`               // Capacity is the most that can be booked at one time.
	Booked       Amount   `json:"booked"`                 // Booked is what is booked at present.
	// Hours has the peak of the bookings in each hour, starting with the current hour.
	// It is filled in only if the call to /status has the parameter HOURS.
	Hours []Amount `json:"hours,omitempty"`
}

// Amount is a quantity of computing resources.
type Amount struct {
	Cores  float64 `json:"cores"`  // Cores may be a fraction.
	Memory float64 `json:"memory"` // Memory is in GiB. In a capacity, zero means that memory is not counted.
	Disk   float64 `json:"disk"`   // Disk is in GiB.
}

// Health is the state of one dependency of the planner.
type Health struct {
	Name  string    `json:"name"`            // Name says which dependency this is.
	Kind  string    `json:"kind"`            // Kind says what sort of dependency this is, such as "store" or "pipe".
	OK    bool      `json:"ok"`              // OK says whether the dependency works.
	Error string    `json:"error,omitempty"` // Error says what is wrong, if OK is false.
	Retry time.Time `json:"retry,omitzero"`  // Retry is when the dependency is tried again after an error.
	Note  string    `json:"note,omitempty"`  // Note adds details for people.
}
