package offer

import (
	"fmt"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
)

// An ident is random text of its own followed by the ident of its Set, so that it
// leads to the set without an index and does not give its siblings away.
const ownLength = 12

// Set is the offers made for one request, of which at most one is accepted.
type Set struct {
	Ident   string           `json:"ident"`
	Owner   string           `json:"owner"`
	Created time.Time        `json:"created"`
	Request document.Request `json:"request"`
	// Sealed are the request's secrets. They pass to the job when an offer is accepted.
	Sealed document.Sealed `json:"sealed,omitzero"`
	Offers []Offer         `json:"offers"`
}

// Offer is terms with a name and an answer.
type Offer struct {
	Ident string `json:"ident"`
	Name  string `json:"name"`
	Terms
	// TriggerKeys has the secret part of the endpoint of each of the request's triggers.
	TriggerKeys []string `json:"triggerkeys,omitempty"`
	// Answer is empty until the offer is accepted or rejected.
	Answer   document.OfferStatus `json:"answer,omitempty"`
	Answered time.Time            `json:"answered,omitzero"`
}

// NewSet names the terms. random returns an ident that cannot be guessed.
func NewSet(owner string, request document.Request, terms []Terms, now time.Time, random func() string) Set {
	s := Set{Ident: SetOf(random()), Owner: owner, Created: now, Request: request}
	for i, t := range terms {
		o := Offer{Ident: random()[:ownLength] + s.Ident, Name: fmt.Sprintf("offer-%03d", i+1), Terms: t}
		for range request.Triggers {
			o.TriggerKeys = append(o.TriggerKeys, random())
		}
		s.Offers = append(s.Offers, o)
	}
	return s
}

// SetOf returns the ident of the set that an offer's ident belongs to.
func SetOf(ident string) string { return ident[min(len(ident), ownLength):] }

// Status returns what has become of the offer by now.
func (o Offer) Status(now time.Time) document.OfferStatus {
	switch {
	case o.Answer != "":
		return o.Answer
	case now.After(o.Expires):
		return document.OfferExpired
	}
	return document.OfferOpen
}

// Expires returns when the last of its offers does.
func (s *Set) Expires() time.Time {
	return slices.MaxFunc(s.Offers, func(a, b Offer) int { return a.Expires.Compare(b.Expires) }).Expires
}

// Find returns the offer with that ident, or nil.
func (s *Set) Find(ident string) *Offer {
	if i := slices.IndexFunc(s.Offers, func(o Offer) bool { return o.Ident == ident }); i >= 0 {
		return &s.Offers[i]
	}
	return nil
}

// Accept marks an offer of the set that is not yet accepted, and rejects its siblings.
func (s *Set) Accept(o *Offer, now time.Time) error {
	for _, sibling := range s.Offers {
		if sibling.Answer == document.OfferAccepted {
			return fault.New(fault.SiblingTaken, "%s of the same request was already accepted; send the request again for a second job", sibling.Name)
		}
	}
	if err := o.CheckOpen(now); err != nil {
		return err
	}
	for i := range s.Offers {
		if sibling := &s.Offers[i]; sibling.Answer == "" {
			sibling.Answer, sibling.Answered = document.OfferRejected, now
		}
	}
	o.Answer = document.OfferAccepted
	return nil
}

// Reject marks the offer as unwanted. Rejecting it again changes nothing.
func (o *Offer) Reject(now time.Time) error {
	if o.Answer == document.OfferRejected {
		return nil
	}
	if err := o.CheckOpen(now); err != nil {
		return err
	}
	o.Answer, o.Answered = document.OfferRejected, now
	return nil
}

// CheckOpen says why the offer can no longer be answered or changed, if it cannot.
func (o Offer) CheckOpen(now time.Time) error {
	switch o.Status(now) {
	case document.OfferExpired:
		return fault.New(fault.Expired, "the offer expired at %s; send the request again", iso8601.Format(o.Expires))
	case document.OfferRejected:
		return fault.New(fault.WrongStatus, "the offer was rejected; send the request again")
	case document.OfferAccepted:
		return fault.New(fault.WrongStatus, "the offer was accepted; cancel its job instead")
	}
	return nil
}
