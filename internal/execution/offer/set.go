package offer

import (
	"fmt"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
)

// identPrefixLength is how many random characters an offer's ident starts with. The rest is the ident of its Set.
// So an ident leads to its set without an index, and does not reveal the idents of the set's other offers.
const identPrefixLength = 12

// Set holds the offers that were made for one request. At most one of them is accepted.
type Set struct {
	Ident string `json:"ident"`
	// Owner is the user who asked, as identity.Identity.User names them. If the request proved several identities, it is the first.
	Owner   string           `json:"owner"`
	Created time.Time        `json:"created"`
	Request document.Request `json:"request"`
	// Sealed holds the request's secrets, encrypted. They pass to the job when an offer is accepted.
	Sealed document.Sealed `json:"sealed,omitzero"`
	Offers []Offer         `json:"offers"`
}

// Offer is one of a Set's offers: the Terms that were proposed, and whether the user has accepted or rejected them.
type Offer struct {
	Ident string `json:"ident"`
	Name  string `json:"name"`
	Terms
	// TriggerKeys has one key for each of the request's triggers. The key is the secret part of the trigger's URL.
	TriggerKeys []string `json:"triggerkeys,omitempty"`
	// Answer is empty until the offer is accepted or rejected.
	Answer   document.OfferStatus `json:"answer,omitempty"`
	Answered time.Time            `json:"answered,omitzero"`
}

// NewSet makes one offer from each of allTerms. randomIdent must return idents that cannot be guessed.
func NewSet(owner string, request document.Request, allTerms []Terms, now time.Time, randomIdent func() string) Set {
	// The set's ident is a random ident without its prefix, so that the ident of each offer is as long as a whole random ident.
	set := Set{Ident: SetIdentOf(randomIdent()), Owner: owner, Created: now, Request: request}
	for i, terms := range allTerms {
		offer := Offer{
			Ident: randomIdent()[:identPrefixLength] + set.Ident,
			Name:  fmt.Sprintf("offer-%03d", i+1),
			Terms: terms,
		}
		for range request.Triggers {
			offer.TriggerKeys = append(offer.TriggerKeys, randomIdent())
		}
		set.Offers = append(set.Offers, offer)
	}
	return set
}

// SetIdentOf returns the ident of the set that the offer with this ident belongs to.
func SetIdentOf(ident string) string { return ident[min(len(ident), identPrefixLength):] }

// Expires returns when the last of the set's offers expires.
func (s *Set) Expires() time.Time {
	last := slices.MaxFunc(s.Offers, func(a, b Offer) int { return a.Expires.Compare(b.Expires) })
	return last.Expires
}

// Find returns the offer with the given ident, or nil.
func (s *Set) Find(ident string) *Offer {
	i := slices.IndexFunc(s.Offers, func(offer Offer) bool { return offer.Ident == ident })
	if i < 0 {
		return nil
	}
	return &s.Offers[i]
}

// Accept marks one offer as accepted, and rejects the others. chosen must come from Find, and must not be accepted yet.
func (s *Set) Accept(chosen *Offer, now time.Time) error {
	for _, offer := range s.Offers {
		if offer.Answer == document.OfferAccepted {
			return fault.New(fault.SiblingTaken,
				"%s of the same request was already accepted; send the request again for a second job", offer.Name)
		}
	}
	if err := chosen.CheckOpen(now); err != nil {
		return err
	}

	for i := range s.Offers {
		if s.Offers[i].Answer == "" {
			s.Offers[i].setAnswer(document.OfferRejected, now)
		}
	}
	chosen.setAnswer(document.OfferAccepted, now)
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
	o.setAnswer(document.OfferRejected, now)
	return nil
}

func (o *Offer) setAnswer(answer document.OfferStatus, now time.Time) {
	o.Answer = answer
	o.Answered = now
}

// Status returns the offer's status at the time now.
func (o Offer) Status(now time.Time) document.OfferStatus {
	switch {
	case o.Answer != "":
		return o.Answer
	case now.After(o.Expires):
		return document.OfferExpired
	}
	return document.OfferOpen
}

// CheckOpen returns an error for the user if the offer can no longer be answered or changed.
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
