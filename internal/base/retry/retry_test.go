package retry_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/testkit"
)

func TestPausesDoubleUpToTheLongest(t *testing.T) {
	series := retry.Backoff{First: time.Second, Longest: 10 * time.Second}
	wanted := map[int]time.Duration{
		0:           time.Second,
		1:           time.Second,
		2:           2 * time.Second,
		4:           8 * time.Second,
		5:           10 * time.Second,
		math.MaxInt: 10 * time.Second,
	}
	for failures, want := range wanted {
		testkit.Equal(t, fmt.Sprintf("the pause after %d failures", failures), series.After(failures), want)
	}

	capped := retry.Backoff{First: time.Minute, Longest: time.Second}
	testkit.Equal(t, "a first pause that is above the longest", capped.After(1), time.Second)
}

func TestRandomPausesSpreadBelowThePlainPause(t *testing.T) {
	series := retry.Backoff{First: time.Second, Longest: time.Minute}
	seconds := map[time.Duration]bool{}
	for range 1000 {
		pause := series.RandomAfter(3)
		if pause < 0 || pause > 4*time.Second {
			t.Fatalf("the pause after 3 failures is %s, want at most 4s", pause)
		}
		seconds[pause.Truncate(time.Second)] = true
	}
	if len(seconds) < 4 {
		t.Errorf("1,000 pauses fell only in the seconds %v, want all four", seconds)
	}
}

func TestAFinalErrorKeepsItsTextAndItsCause(t *testing.T) {
	err := fmt.Errorf("read: %w", retry.Final(io.EOF))
	testkit.Equal(t, "the text", err.Error(), "read: EOF")
	testkit.Equal(t, "IsFinal", retry.IsFinal(err), true)
	testkit.Equal(t, "errors.Is", errors.Is(err, io.EOF), true)
	testkit.Equal(t, "IsFinal of an unmarked error", retry.IsFinal(io.EOF), false)
	testkit.Check(t, retry.Final(nil))
}

func TestSleepEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := retry.Sleep(ctx, time.Hour); !errors.Is(err, context.Canceled) {
		t.Errorf("Sleep returned %v, want context.Canceled", err)
	}
}
