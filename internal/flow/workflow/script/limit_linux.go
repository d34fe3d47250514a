//go:build !race

package script

import "syscall"

// runtimeMemoryMargin is the memory that the Go runtime may use on top of the code's MaxMemory.
const runtimeMemoryMargin = 192 << 20

// limitMemory makes the kernel refuse a huge allocation, which could otherwise succeed between two checks by watchMemory.
func limitMemory() {
	const limit = MaxMemory + runtimeMemoryMargin
	// RLIMIT_DATA limits the process's private writable memory, which includes Go's heap.
	// The call fails only if the limit is already lower.
	_ = syscall.Setrlimit(syscall.RLIMIT_DATA, &syscall.Rlimit{Cur: limit, Max: limit})
}
