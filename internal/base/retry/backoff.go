package retry

import (
	"time"

	"github.com/cenkalti/backoff/v5"
)

// Backoff is a series of pauses. It begins with First, and doubles after each failure until it reaches Longest.
//
// It keeps no state. The caller counts the failures, so a count can be stored in a record and outlive the process.
type Backoff struct {
	First   time.Duration
	Longest time.Duration
}

// Background is the series for work that no caller is waiting for.
var Background = Backoff{First: time.Second, Longest: 5 * time.Minute}

// After returns the pause that follows the given number of failures in a row. For 0 or 1 failures, the pause is First.
func (b Backoff) After(failures int) time.Duration {
	return b.pause(failures, 0)
}

// RandomAfter returns a random pause between zero and After(failures).
// It is for callers that fail together, and would fail again if they came back together.
func (b Backoff) RandomAfter(failures int) time.Duration {
	// With a factor of one, the library picks a pause between zero and twice the interval.
	return b.pause(failures, 1) / 2
}

// maxDoublings bounds the loop in pause. After this many doublings, even a nanosecond has grown to the longest possible duration.
const maxDoublings = 64

// pause returns the pause after some failures. It varies at random, up or down, by at most the fraction randomization.
func (b Backoff) pause(failures int, randomization float64) time.Duration {
	series := backoff.ExponentialBackOff{
		InitialInterval:     min(b.First, b.Longest),
		MaxInterval:         b.Longest,
		Multiplier:          2,
		RandomizationFactor: randomization,
	}
	for range min(failures-1, maxDoublings) {
		series.NextBackOff()
	}
	return series.NextBackOff()
}

// Poll returns how long to pause before asking again about something. quiet is how long that thing has been unchanged.
// The pause is a tenth of quiet, but at least 50 ms and at most a minute.
func Poll(quiet time.Duration) time.Duration {
	const shortest = 50 * time.Millisecond
	return min(max(quiet/10, shortest), time.Minute)
}
