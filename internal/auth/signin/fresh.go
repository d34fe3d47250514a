package signin

import (
	"sync"
	"time"
)

// fresh is a value that is fetched again when it is old. Callers who come during a fetch share its result.
type fresh[T any] struct {
	mutex   sync.Mutex
	value   T
	err     error
	fetched time.Time
}

// retryAfter keeps a source that is failing from being asked on every call.
const retryAfter = 2 * time.Second

// get returns the last value that was fetched, and the error of the last fetch.
func (f *fresh[T]) get(now time.Time, maxAge time.Duration, fetch func() (T, error)) (T, error) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.err != nil {
		maxAge = min(maxAge, retryAfter)
	}
	if f.fetched.IsZero() || now.Sub(f.fetched) >= maxAge {
		began := time.Now()
		value, err := fetch()
		if f.fetched, f.err = now.Add(time.Since(began)), err; err == nil {
			f.value = value
		}
	}
	return f.value, f.err
}
