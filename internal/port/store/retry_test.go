package store_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/execplan/execplan/internal/fault"
	"github.com/execplan/execplan/internal/port/store"
)

func TestRetryEasesOffASlowStoreThenFavoursTheOldThenGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		var attempts [4]int // in each 8 seconds
		err := store.Retry(t.Context(), func() error {
			attempts[time.Since(began)/(8*time.Second)]++
			time.Sleep(50 * time.Millisecond)
			return store.ErrConflict
		})
		if attempts[0] > 25 || attempts[2] < 30 {
			t.Errorf("got %v attempts, want at most 25 at first, and then at least 30", attempts)
		}
		if took := time.Since(began); fault.CodeOf(err) != fault.Unavailable || took > 29*time.Second {
			t.Errorf("got %v after %v, want a refusal before the gateway's 29 s", err, took)
		}
	})
}
