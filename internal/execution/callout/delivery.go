package callout

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// Timeout is how long a receiver has to answer.
	Timeout = 10 * time.Second
	// lease keeps a second sender off a message that is on its way. After a crash it is the wait before the next try.
	lease = Timeout + 5*time.Second

	// Patience is for how long a message is tried, from its first try.
	Patience = 24 * time.Hour
	// RefusedPatience is the same for a receiver that is up and says no. The messages behind it should not wait a day.
	RefusedPatience = 15 * time.Minute

	firstPause, longestPause = 500 * time.Millisecond, 5 * time.Minute
)

// Delivery is the one message that a callout owes for one change of status.
type Delivery struct {
	// Callout is an index into the request's callouts.
	Callout int             `json:"callout"`
	Status  document.Status `json:"status"`
	Changed time.Time       `json:"changed"`

	State    document.DeliveryState `json:"state"`
	Attempts int                    `json:"attempts,omitempty"`
	First    time.Time              `json:"first,omitzero"`
	// Refused is when the receiver began to say no, if it has said nothing else since.
	Refused time.Time `json:"refused,omitzero"`
	// Next is when it may be tried again or, once it is over, when that was.
	Next  time.Time `json:"next,omitzero"`
	Error string    `json:"error,omitempty"`
}

// ID returns the message's id, which is the same on every try and does not give the job's ident away.
func (d Delivery) ID(job string) string {
	return fmt.Sprintf("msg_%.16x", sha256.Sum256(fmt.Appendf(nil, "%s/%d/%s", job, d.Callout, d.Status)))
}

// Begin records that a try starts now.
func (d *Delivery) Begin(now time.Time) {
	d.Attempts++
	d.First, d.Next = cmp.Or(d.First, now), now.Add(lease)
}

// Message is what is sent.
type Message struct {
	ID string
	document.Call
	document.CalloutSecrets
	Body []byte
	// Spent is how much of the Timeout has gone before it is sent.
	Spent time.Duration
}

// Verdict is how a try ended.
type Verdict int

// The verdicts.
const (
	Delivered Verdict = iota
	Unheard           // the receiver is down, slow, busy, or not ready
	Refused           // it answered no, though that may be a slip of its own
	Hopeless          // it will never be delivered
)

// Result is what came of one try.
type Result struct {
	Verdict Verdict
	Error   string
	// RetryAfter is how long the receiver asked to be left alone.
	RetryAfter time.Duration
}

// End records the result of a try.
func (d *Delivery) End(r Result, now time.Time) {
	if r.Verdict == Delivered {
		d.State, d.Next = document.DeliveryDone, now
		return
	}
	if d.Refused = cmp.Or(d.Refused, now); r.Verdict != Refused || r.RetryAfter > 0 {
		d.Refused = time.Time{}
	}
	last, refusedEnough := d.First.Add(Patience), !d.Refused.IsZero() && now.Sub(d.Refused) >= RefusedPatience
	d.Error, d.Next = fault.Clip(r.Error, 300), now.Add(max(min(firstPause<<min(d.Attempts-1, 20), longestPause), r.RetryAfter))
	if r.Verdict == Hopeless || refusedEnough || !now.Before(last) || now.Add(r.RetryAfter).After(last) {
		d.State, d.Next = document.DeliveryFailed, now
	}
}
