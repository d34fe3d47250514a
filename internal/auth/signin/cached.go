package signin

import (
	"sync"
	"time"
)

// failureCacheTime is how long a failed fetch is remembered, so that a source that is down is not asked on every call.
const failureCacheTime = 2 * time.Second

// cached holds a value that is fetched again when it is too old. Callers who arrive during a fetch wait for it.
type cached[T any] struct {
	mutex sync.Mutex
	// value is from the last fetch that succeeded. err and fetchedAt are from the last fetch.
	value     T
	err       error
	fetchedAt time.Time
}

// get returns the value. It first calls fetch if there has been no fetch yet, or if the last fetch is at least maxAge old.
// If the last fetch failed, get returns its error and the last good value, and maxAge is at most failureCacheTime.
func (c *cached[T]) get(now time.Time, maxAge time.Duration, fetch func() (T, error)) (T, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	if c.err != nil {
		maxAge = min(maxAge, failureCacheTime)
	}
	if !c.fetchedAt.IsZero() && now.Sub(c.fetchedAt) < maxAge {
		return c.value, c.err
	}

	started := time.Now()
	value, err := fetch()
	// The age counts from the end of the fetch. Otherwise a slow failure would be too old at once, and be repeated.
	c.fetchedAt = now.Add(time.Since(started))
	c.err = err
	if err == nil {
		c.value = value
	}
	return c.value, c.err
}
