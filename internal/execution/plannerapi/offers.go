package plannerapi

import (
	"net/http"

	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
)

func (a *API) getOffer(c *httpapi.Call) error {
	found, err := a.find(c)
	if err != nil {
		return err
	}
	offer, err := found.offer()
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, offer)
}

// postOffer accepts or rejects an offer.
func (a *API) postOffer(c *httpapi.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	status, err := request.ReadStatus(body, string(document.OfferAccepted), string(document.OfferRejected))
	if err != nil {
		return err
	}

	return a.findAndDo(c, func(found target) error {
		offer, err := found.answer(document.OfferStatus(status))
		if err != nil {
			return err
		}
		return c.Reply(http.StatusOK, offer)
	})
}

// WithFreshOffers adds offers to the refusal of an offer whose slot is gone: another job took its capacity before it was accepted.
// The fresh offers come from planning the same request again. The problem document, which is the body of the error reply, shows them.
func WithFreshOffers(refusal error, offers []document.Offer) error {
	return freshOffersError{refusal: refusal, offers: offers}
}

// freshOffersError is a refusal that carries offers. It is a separate type, because a fault.Error cannot hold documents.
type freshOffersError struct {
	refusal error
	offers  []document.Offer
}

func (e freshOffersError) Error() string { return e.refusal.Error() }

func (e freshOffersError) Unwrap() error { return e.refusal }

// ExtendProblem implements httpapi.ProblemExtender.
func (e freshOffersError) ExtendProblem(problem *document.Problem) { problem.Offers = e.offers }
