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
		var attempts [4]int // Each element counts the attempts of 8 seconds.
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
			if time.Since(ended) > 2100*time.Millisecond || time.Since(began) > store.RetryTimeout {
				t.Errorf("an attempt began at %v, after a pause of %v", time.Since(began), time.Since(ended))
			}
			time.Sleep(2 * time.Second)
			ended = time.Now()
			return store.ErrConflict
		})
	})
}

// slowStore holds the version of one item. It takes 25 ms for a read and a write, one call at a time,
// as DynamoDB Local does on a slow machine.
type slowStore struct {
	// lock is a channel because virtual time stands still while a goroutine waits for a mutex.
	lock    chan struct{}
	version int
}

const slowCallDuration = 12500 * time.Microsecond

func (s *slowStore) read() int {
	s.lock <- struct{}{}
	defer func() { <-s.lock }()
	time.Sleep(slowCallDuration)
	return s.version
}

func (s *slowStore) write(version int) error {
	s.lock <- struct{}{}
	defer func() { <-s.lock }()
	time.Sleep(slowCallDuration)
	if version != s.version {
		return store.ErrConflict
	}
	s.version++
	return nil
}

func TestRivalsForOneItemKeepAThirdOfASlowStoresRateAndNoneGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const changes = 1000
		slow := &slowStore{lock: make(chan struct{}, 1)}
		change := func() error { return slow.write(slow.read()) }

		took := apitest.RunLoad(changes, func(_, _ int) {
			if err := store.RetryUnderContention(t.Context(), change); err != nil {
				t.Error(err)
			}
		})

		const sequential = changes * 2 * slowCallDuration
		if took > 3*sequential {
			t.Errorf("they took %v of virtual time, against %v one after another", took, sequential)
		}
	})
}
