// Package ratelimit limits how often each of many callers may do something, and how many things each may do at one time.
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

// maxCallers bounds the memory of a Limiter. Past this number, the Limiter forgets the caller that has been quiet the longest.
const maxCallers = 20_000

// Limiter keeps a token bucket for each caller. It counts only the calls that this process sees.
// A bucket fills with tokens at the allowed rate, up to one minute's worth, and each action takes one token.
// The zero Limiter is ready for use.
type Limiter struct {
	mutex   sync.Mutex
	buckets *simplelru.LRU[string, *rate.Limiter]
}

// Take counts one action of a caller, or refuses it if the caller is over the limit. A caller may use the allowance
// of a whole minute at once. what names the actions in the refusal, such as "calls". An infinite perMinute means no limit.
func (l *Limiter) Take(caller string, perMinute float64, what string, now time.Time) error {
	return l.takeTokens(1, caller, perMinute, what, now)
}

// Check refuses as Take would, but counts nothing.
func (l *Limiter) Check(caller string, perMinute float64, what string, now time.Time) error {
	return l.takeTokens(0, caller, perMinute, what, now)
}

// takeTokens takes count tokens from the caller's bucket. It refuses if the bucket has less than one token, even if count is zero.
func (l *Limiter) takeTokens(count int, caller string, perMinute float64, what string, now time.Time) error {
	if math.IsInf(perMinute, 1) {
		return nil
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()

	bucket := l.bucketOf(caller, perMinute, now)
	tokens := bucket.TokensAt(now)
	if tokens >= 1 && bucket.AllowN(now, count) {
		return nil
	}

	secondsToNextToken := math.Ceil((1 - tokens) / float64(bucket.Limit()))
	return fault.RateLimited(int(secondsToNextToken), "the limit is %g %s a minute", perMinute, what)
}

// bucketOf returns the caller's bucket, set to the given rate. The mutex must be held.
func (l *Limiter) bucketOf(caller string, perMinute float64, now time.Time) *rate.Limiter {
	if l.buckets == nil {
		// NewLRU fails only if the size is not positive.
		l.buckets, _ = simplelru.NewLRU[string, *rate.Limiter](maxCallers, nil)
	}
	perSecond := rate.Limit(perMinute / time.Minute.Seconds())
	burst := int(math.Ceil(perMinute))

	bucket, known := l.buckets.Get(caller)
	if !known {
		bucket = rate.NewLimiter(perSecond, burst)
		l.buckets.Add(caller, bucket)
	}
	if bucket.Limit() != perSecond {
		bucket.SetLimitAt(now, perSecond)
		bucket.SetBurstAt(now, burst)
	}
	return bucket
}

// ipv6NetworkBits is the length of the prefix that one holder of IPv6 addresses gets.
const ipv6NetworkBits = 64

// NetworkOf returns a name for the caller at a remote address and port. For IPv4 the name stands for the address.
// For IPv6 it stands for the /64 network, because one caller can use any address in it.
func NetworkOf(remote string) string {
	peer, _ := netip.ParseAddrPort(remote) // All addresses that cannot be parsed share one name.
	addr := peer.Addr().Unmap().WithZone("")
	bits := min(addr.BitLen(), ipv6NetworkBits)
	return netip.PrefixFrom(addr, bits).Masked().String()
}
