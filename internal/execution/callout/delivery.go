package callout

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// Timeout is how long a receiver has to answer.
	Timeout = 10 * time.Second
	// leaseDuration keeps a second sender away from a message that is being sent.
	// If the first sender crashes, this is also the wait before the next attempt.
	leaseDuration = Timeout + 5*time.Second

	// RetryPeriod is how long a message is retried, counted from its first attempt.
	RetryPeriod = 24 * time.Hour
	// refusalRetryPeriod is how long a message is retried while the receiver is up and refuses it.
	// It is short because the later messages of the callout wait for this one.
	refusalRetryPeriod = 15 * time.Minute

	// maxErrorBytes is how much of an error is stored with the job.
	maxErrorBytes = 300
)

var backoff = retry.Backoff{First: 500 * time.Millisecond, Longest: 5 * time.Minute}

// Delivery tracks the one message that a callout must send for one change of a job's status.
type Delivery struct {
	// Callout is an index into the request's callouts.
	Callout int `json:"callout"`
	// Status is the job's new status, and Changed is when the job reached it.
	Status  document.Status `json:"status"`
	Changed time.Time       `json:"changed"`

	State    document.DeliveryState `json:"state"`
	Attempts int                    `json:"attempts,omitempty"`
	// FirstAttempt is the time of the first attempt.
	FirstAttempt time.Time `json:"first,omitzero"`
	// RefusedSince is when the receiver began to refuse the message. It is zero unless the last attempt was refused.
	RefusedSince time.Time `json:"refused,omitzero"`
	// NextAttempt is the earliest time for the next attempt. Once the delivery has ended, this field holds the time of the end.
	NextAttempt time.Time `json:"next,omitzero"`
	// Error is the cause of the last failed attempt.
	Error string `json:"error,omitempty"`
}

// ID returns the message's id, which is the same on every attempt. It is a hash, so it does not reveal the job's ident.
func (d Delivery) ID(jobIdent string) string {
	hash := sha256.Sum256(fmt.Appendf(nil, "%s/%d/%s", jobIdent, d.Callout, d.Status))
	return fmt.Sprintf("msg_%.16x", hash) // This prints the first 16 bytes of the hash, as 32 hexadecimal digits.
}

// Message is what is sent to a receiver.
type Message struct {
	ID string
	document.Call
	document.CalloutSecrets
	Body []byte
	// Elapsed is how much of the Timeout has already passed when the sender is given the message.
	Elapsed time.Duration
}

// Verdict says how an attempt ended.
type Verdict int

const (
	// Delivered means that the receiver took the message.
	Delivered Verdict = iota
	// Unavailable means that the receiver is down, slow, busy or not ready.
	Unavailable
	// Refused means that the receiver answered with a refusal.
	// The refusal may be the receiver's own mistake, so the message is retried for a short time.
	Refused
	// Undeliverable means that the message can never be delivered.
	Undeliverable
)

// Result is the outcome of one attempt.
type Result struct {
	Verdict Verdict
	Error   string
	// RetryAfter is how long the receiver asked the sender to wait.
	RetryAfter time.Duration
}

// Begin records that an attempt starts now.
func (d *Delivery) Begin(now time.Time) {
	d.Attempts++
	if d.FirstAttempt.IsZero() {
		d.FirstAttempt = now
	}
	d.NextAttempt = now.Add(leaseDuration)
}

// End records the result of an attempt. It either ends the delivery or sets the time of the next attempt.
func (d *Delivery) End(result Result, now time.Time) {
	if result.Verdict == Delivered {
		d.State = document.DeliveryDone
		d.NextAttempt = now
		return
	}
	d.Error = fault.Truncate(result.Error, maxErrorBytes)

	// A receiver that names a time to come back is asking for a delay, so that does not count as a refusal.
	isRefusal := result.Verdict == Refused && result.RetryAfter <= 0
	if !isRefusal {
		d.RefusedSince = time.Time{}
	} else if d.RefusedSince.IsZero() {
		d.RefusedSince = now
	}

	if d.shouldGiveUp(result, now) {
		d.State = document.DeliveryFailed
		d.NextAttempt = now
		return
	}
	pause := max(backoff.After(d.Attempts), result.RetryAfter)
	d.NextAttempt = now.Add(pause)
}

func (d *Delivery) shouldGiveUp(result Result, now time.Time) bool {
	if result.Verdict == Undeliverable {
		return true
	}
	if !d.RefusedSince.IsZero() && now.Sub(d.RefusedSince) >= refusalRetryPeriod {
		return true
	}
	timeLeft := d.FirstAttempt.Add(RetryPeriod).Sub(now)
	return timeLeft <= 0 || result.RetryAfter > timeLeft
}
