package catalogue

import (
	"fmt"
	"math"

	"github.com/execplan/execplan/internal/execution/calendar"
)

// Size is a number of cores and an amount of memory in GiB.
type Size struct {
	Cores  float64 `json:"cores"`
	Memory float64 `json:"memory"`
}

// Smallest is the smallest size in which a container can start.
var Smallest = Size{Cores: 0.1, Memory: 1.0 / 32}

// Unlimited is larger than every real size. As a maximum, it means that there is no maximum.
var Unlimited = Size{Cores: math.Inf(1), Memory: math.Inf(1)}

// String describes the size for a message.
func (s Size) String() string {
	if s.Cores == 1 {
		return fmt.Sprintf("1 core and %.6g GiB", s.Memory)
	}
	return fmt.Sprintf("%.6g cores and %.6g GiB", s.Cores, s.Memory)
}

// Within reports whether s is at most limit, in both cores and memory.
func (s Size) Within(limit Size) bool { return s.Cores <= limit.Cores && s.Memory <= limit.Memory }

// AtLeast returns s with its cores and its memory each raised to floor, if they are below it.
func (s Size) AtLeast(floor Size) Size {
	return Size{Cores: max(s.Cores, floor.Cores), Memory: max(s.Memory, floor.Memory)}
}

// AtMost returns s with its cores and its memory each lowered to limit, if they are above it.
func (s Size) AtMost(limit Size) Size {
	return Size{Cores: min(s.Cores, limit.Cores), Memory: min(s.Memory, limit.Memory)}
}

const (
	millicoresPerCore = 1000
	mibPerGiB         = 1024
)

// Load converts the size to the whole units that a calendar counts. It rounds up.
func (s Size) Load() calendar.Load {
	return calendar.Load{Millicores: roundUp(s.Cores * millicoresPerCore), MiB: roundUp(s.Memory * mibPerGiB)}
}

// roundUp rounds up to a whole number, but ignores the tiny errors of floating point.
// Otherwise a product that should be 300, and comes out just above it, would count as 301.
func roundUp(value float64) int64 {
	const tolerance = 1e-6
	return int64(math.Ceil(value - tolerance))
}
