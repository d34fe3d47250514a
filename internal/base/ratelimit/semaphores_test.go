package ratelimit_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/execplan/execplan/internal/base/ratelimit"
)

func TestACallerWaitsForItsOwnTurnsAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var semaphores ratelimit.Semaphores
		take := func(caller string) (func(), error) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			return semaphores.Acquire(ctx, caller, 1)
		}

		release, _ := take("vera")
		if _, err := take("vera"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a second turn: got %v", err)
		}
		if _, err := take("fritz"); err != nil {
			t.Errorf("another caller's turn: got %v", err)
		}

		time.AfterFunc(time.Second, release)
		if _, err := take("vera"); err != nil {
			t.Errorf("once the first has ended: got %v", err)
		}
	})
}
