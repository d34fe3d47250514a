//go:build !linux || race

package script

// limitMemory leaves it to watchMemory. Other systems do not enforce such a limit, and the race detector's own memory would pass it.
func limitMemory() {}
