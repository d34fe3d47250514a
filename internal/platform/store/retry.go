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
	// Patience is how long Retry goes on. It is less than API Gateway's.
	Patience = 25 * time.Second
	// LongestPause is the most that it waits between two attempts.
	LongestPause = Patience / 4
	// seniority is the age at which a call is old.
	seniority = Patience / 2
)

// RetryOnConflict runs attempt until it ends without ErrConflict.
func RetryOnConflict(ctx context.Context, attempt func() error) error {
	return retryWithPauses(ctx, 2, LongestPause/3, attempt)
}

// RetryUnderContention is Retry for an item that dozens may want at once, by a caller whom no running job waits for.
// It steps back faster and further, so that the crowd as a whole gets through sooner.
func RetryUnderContention(ctx context.Context, attempt func() error) error {
	return retryWithPauses(ctx, 8, LongestPause, attempt)
}

// Rivals that come back faster than the store can answer slow each other down, and a slower attempt is likelier to conflict.
// So a pause is measured in attempts: up to four of them at first, and then growth times as many each time. That alone would
// starve the unlucky, who come back ever less often than newcomers do, so an old call goes back to short pauses.
func retryWithPauses(ctx context.Context, growth int, longest time.Duration, attempt func() error) error {
	first := time.Now()
	for attempts := 4; ; attempts = min(attempts*growth, 256) {
		began := time.Now()
		if err := attempt(); !errors.Is(err, ErrConflict) {
			return err
		}
		age := time.Since(first)
		if age >= Patience {
			return fault.New(fault.Unavailable, "too many others are changing the same records; try again")
		} else if age > seniority {
			attempts = 4
		}
		if err := retry.Sleep(ctx, rand.N(min(max(time.Since(began), time.Millisecond)*time.Duration(attempts), longest, Patience-age))); err != nil {
			return err
		}
	}
}
