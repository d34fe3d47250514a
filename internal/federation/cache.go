package federation

import (
	"sync"
	"time"
)

// cacheLifetime is the age at which a cached value is loaded again.
const cacheLifetime = time.Second

// cache holds one value for a short time, so that not every request has to read the store.
type cache[T any] struct {
	mutex    sync.Mutex
	value    T
	loadedAt time.Time
}

// get returns the value, and calls load first if the value is too old. Callers share the value and must not change it.
func (c *cache[T]) get(now time.Time, load func() (T, error)) (T, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()

	if now.Sub(c.loadedAt) < cacheLifetime {
		return c.value, nil
	}

	value, err := load()
	if err != nil {
		return value, err
	}
	c.value = value
	c.loadedAt = now
	return value, nil
}

// invalidate makes the next call of get load the value again.
func (c *cache[T]) invalidate() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.loadedAt = time.Time{}
}
