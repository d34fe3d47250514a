//go:build !linux || race

package script

// limitMemory does nothing here, so only watchMemory limits a worker. Systems other than Linux do not enforce
// RLIMIT_DATA, and the race detector's own memory would exceed the limit.
func limitMemory() {}
