package document

import "time"

// Overview is the state of a planner, of its pools, and of all that it depends on.
type Overview struct {
	Name      string      `json:"name"`
	Currency  string      `json:"currency"`
	Pools     []PoolState `json:"pools"`
	Upstreams []Health    `json:"upstreams"`
	Services  []Health    `json:"services"`
}

// PoolState is a pool's fixed properties, and what is booked of it. It tells of no job.
type PoolState struct {
	Name         string   `json:"name"`
	Archs        []string `json:"arch"`
	Accelerators []string `json:"accelerators,omitempty"`
	Capacity     Amount   `json:"capacity"`
	Booked       Amount   `json:"booked"`
	// Hours has the most that is booked in each hour, from this one on, if that was asked for.
	Hours []Amount `json:"hours,omitempty"`
}

// Amount is cores, and GiB of memory and of disk. A capacity with no memory does not count it.
type Amount struct {
	Cores  float64 `json:"cores"`
	Memory float64 `json:"memory"`
	Disk   float64 `json:"disk"`
}

// Health is the state of one service: OK, or else its Error and when it is tried again.
type Health struct {
	Name  string    `json:"name"`
	Kind  string    `json:"kind"`
	OK    bool      `json:"ok"`
	Error string    `json:"error,omitempty"`
	Retry time.Time `json:"retry,omitzero"`
	Note  string    `json:"note,omitempty"`
}
