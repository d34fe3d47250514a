package store

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
)

const (
	// RetryTimeout is how long a call is retried before it fails. It is shorter than API Gateway's timeout of 29 seconds.
	RetryTimeout = 25 * time.Second
	// LongestPause is the longest wait between two attempts.
	LongestPause = RetryTimeout / 4

	// shortPausesAfter is how long a call is retried before it goes back to the short pauses that it began with.
	shortPausesAfter = RetryTimeout / 2
	// A pause lasts at most the duration of the failed attempt times a factor, which grows from firstPauseFactor to maxPauseFactor.
	firstPauseFactor = 4
	maxPauseFactor   = 256
)

// pacing says how the pauses between attempts grow. Its values, and the constants above, were tuned by measurement.
//
// It is not a retry.Backoff, whose pauses are fixed in advance. Callers that retry faster than the store can answer
// slow each other down, and a slower attempt is more likely to conflict. So a pause is a random time, whose limit depends
// on how long the failed attempt took. The limit is four times that duration at first, and grows after each conflict.
//
// That rule alone would starve an unlucky caller, which would try ever less often while new callers try quickly.
// So after half of the timeout, a call goes back to the shortest pauses.
type pacing struct {
	// growth is the number by which the pause factor (see firstPauseFactor) is multiplied after each conflict.
	growth   int
	maxPause time.Duration
}

// RetryOnConflict calls attempt until it returns something other than ErrConflict, and returns that result.
// If conflicts go on for RetryTimeout, it returns a fault with the code Unavailable.
func RetryOnConflict(ctx context.Context, attempt func() error) error {
	return pacing{growth: 2, maxPause: LongestPause / 3}.run(ctx, attempt)
}

// RetryUnderContention is like RetryOnConflict, for an item that dozens of callers may want to change at once.
// Its pauses grow faster and get longer, so the callers as a group finish sooner, though a single caller may wait longer.
// Do not use it where a running job waits for the result.
func RetryUnderContention(ctx context.Context, attempt func() error) error {
	return pacing{growth: 8, maxPause: LongestPause}.run(ctx, attempt)
}

func (p pacing) run(ctx context.Context, attempt func() error) error {
	callStart := time.Now()
	factor := firstPauseFactor
	for {
		attemptStart := time.Now()
		if err := attempt(); !errors.Is(err, ErrConflict) {
			return err
		}

		elapsed := time.Since(callStart)
		if elapsed >= RetryTimeout {
			return fault.New(fault.Unavailable, "too many others are changing the same records; try again")
		}
		if elapsed > shortPausesAfter {
			factor = firstPauseFactor
		}

		attemptDuration := max(time.Since(attemptStart), time.Millisecond)
		pauseLimit := min(attemptDuration*time.Duration(factor), p.maxPause, RetryTimeout-elapsed)
		if err := retry.Sleep(ctx, rand.N(pauseLimit)); err != nil {
			return err
		}
		factor = min(factor*p.growth, maxPauseFactor)
	}
}
