package store_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

func TestRetryEasesOffASlowStoreThenFavoursTheOldThenGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		var attempts [4]int // in each 8 seconds
		err := store.RetryOnConflict(t.Context(), func() error {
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

func TestASlowAttemptIsRepeatedSoonAndNeverPastThePatience(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		ended := began
		_ = store.RetryOnConflict(t.Context(), func() error {
			if time.Since(ended) > 2100*time.Millisecond || time.Since(began) > store.Patience {
				t.Errorf("an attempt began at %v, after a pause of %v", time.Since(began), time.Since(ended))
			}
			time.Sleep(2 * time.Second)
			ended = time.Now()
			return store.ErrConflict
		})
	})
}

// The store takes 25 ms for a read and a write, one call at a time, as DynamoDB Local does on a slow machine.
func TestRivalsForOneItemKeepAThirdOfASlowStoresRateAndNoneGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const changes, callTakes = 1000, 12500 * time.Microsecond
		turn, version := make(chan struct{}, 1), 0
		call := func(effect func()) {
			turn <- struct{}{}
			time.Sleep(callTakes)
			effect()
			<-turn
		}
		took := apitest.Load(changes, func(_, _ int) {
			if err := store.RetryUnderContention(t.Context(), func() (err error) {
				var read int
				call(func() { read = version })
				call(func() {
					if err = store.ErrConflict; read == version {
						version, err = version+1, nil
					}
				})
				return err
			}); err != nil {
				t.Error(err)
			}
		})
		if bare := changes * 2 * callTakes; took > 3*bare {
			t.Errorf("they took %v of virtual time, against %v one after another", took, bare)
		}
	})
}
