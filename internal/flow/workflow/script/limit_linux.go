//go:build !race

package script

import "syscall"

// limitMemory has the kernel refuse what one huge allocation could take before watchMemory next looks. The margin is for the runtime.
func limitMemory() {
	const limit = MaxMemory + 192<<20
	_ = syscall.Setrlimit(syscall.RLIMIT_DATA, &syscall.Rlimit{Cur: limit, Max: limit}) // it fails only if the limit is lower already
}
