package store

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/execplan/execplan/internal/fault"
	"github.com/execplan/execplan/internal/pause"
)

const (
	// Patience is how long Retry goes on. It is less than API Gateway's.
	Patience     = 25 * time.Second
	longestPause = Patience / 12
	// seniority is the age at which a call is old.
	seniority = Patience / 3
)

// Retry runs attempt until it ends without ErrConflict.
//
// Rivals that come back faster than the store can answer slow each other down, and a slower attempt is likelier to conflict.
// So a pause is measured in attempts: up to four of them at first, and then twice as many each time. That alone would
// starve the unlucky, who come back ever less often than newcomers do, so an old call goes back to short pauses.
func Retry(ctx context.Context, attempt func() error) error {
	first := time.Now()
	for n := 1; ; n++ {
		began := time.Now()
		if err := attempt(); !errors.Is(err, ErrConflict) {
			return err
		}
		attempts := 2 << min(n, 7)
		switch age := began.Sub(first); {
		case age > Patience:
			return fault.New(fault.Unavailable, "too many others are changing the same records; try again")
		case age > seniority:
			attempts = 4
		}
		if err := pause.For(ctx, rand.N(min(max(time.Since(began), time.Millisecond)*time.Duration(attempts), longestPause))); err != nil {
			return err
		}
	}
}
