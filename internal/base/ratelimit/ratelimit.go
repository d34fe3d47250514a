// Package ratelimit limits how often each of many callers may do something, and how much at one time.
package ratelimit

import (
	"math"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"

	"github.com/execplan/execplan/internal/base/fault"
)

// remembered bounds the memory of a Throttle. The caller that was longest quiet is forgotten.
const remembered = 20_000

// Limiter counts in this process alone. The zero Limiter is ready.
type Limiter struct {
	mutex   sync.Mutex
	buckets *simplelru.LRU[string, *rate.Limiter]
}

// Take counts one of what a caller does, or refuses it. A minute's worth may come at once.
func (t *Limiter) Take(caller string, perMinute float64, what string, now time.Time) error {
	return t.count(1, caller, perMinute, what, now)
}

// Check refuses as Take would, and counts nothing.
func (t *Limiter) Check(caller string, perMinute float64, what string, now time.Time) error {
	return t.count(0, caller, perMinute, what, now)
}

func (t *Limiter) count(n int, caller string, perMinute float64, what string, now time.Time) error {
	if math.IsInf(perMinute, 1) {
		return nil
	}
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if t.buckets == nil {
		t.buckets, _ = simplelru.NewLRU[string, *rate.Limiter](remembered, nil) // which fails only for no size
	}
	limit, burst := rate.Limit(perMinute/60), int(math.Ceil(perMinute))
	bucket, known := t.buckets.Get(caller)
	if !known {
		bucket = rate.NewLimiter(limit, burst)
		t.buckets.Add(caller, bucket)
	} else if bucket.Limit() != limit {
		bucket.SetLimitAt(now, limit)
		bucket.SetBurstAt(now, burst)
	}
	if bucket.TokensAt(now) >= 1 && bucket.AllowN(now, n) {
		return nil
	}
	return fault.Later(int(math.Ceil((1-bucket.TokensAt(now))/float64(limit))), "the limit is %g %s a minute", perMinute, what)
}

// Network names the caller at a remote address. One holder of IPv6 addresses has a whole /64 of them.
func Network(remote string) string {
	peer, _ := netip.ParseAddrPort(remote)
	addr := peer.Addr().Unmap().WithZone("")
	return netip.PrefixFrom(addr, min(addr.BitLen(), 64)).Masked().String()
}
