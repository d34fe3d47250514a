package vospaceapi

import (
	"encoding/xml"
	"fmt"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/httpapi/uwsroutes"
	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// uwsBinding returns the handlers that serve a caller's transfers as UWS jobs.
func (s *Service) uwsBinding(who caller) uwsroutes.Binding {
	return uwsroutes.Binding{Jobs: transferJobs{service: s, who: who}, ReplyXML: replyXML}
}

// viaUWS returns a handler that leaves the call to one method of the binding.
func (s *Service) viaUWS(method func(uwsroutes.Binding, *httpapi.Call) error) handler {
	return func(c *httpapi.Call, who caller) error { return method(s.uwsBinding(who), c) }
}

// setPhase runs or aborts a transfer. It ignores all parameters but PHASE. So it reads the form itself, and does not leave
// that to the UWS binding, which refuses unknown parameters and reads others that a transfer does not have.
func (s *Service) setPhase(c *httpapi.Call, who caller) error {
	_, params, err := readTransferOrForm(c)
	if err != nil {
		return err
	}

	phase := strings.ToUpper(params.Get("PHASE"))
	changes := uwsroutes.Changes{Run: phase == "RUN", Abort: phase == "ABORT"}
	if !changes.Run && !changes.Abort {
		return vos.InvalidArgument.New("PHASE %s is not RUN or ABORT", fault.Quote(phase))
	}
	return s.uwsBinding(who).Apply(c, changes)
}

// transferJobs implements uwsroutes.Jobs for the transfers of one caller.
type transferJobs struct {
	service *Service
	who     caller
}

// Read implements uwsroutes.Jobs.
func (t transferJobs) Read(c *httpapi.Call, full bool) (uws.Job, error) {
	transfer, err := t.service.findTransfer(c, t.who)
	if err != nil {
		return uws.Job{}, err
	}

	described := uws.Job{
		ID:                transfer.ID,
		Owner:             transfer.Owner,
		Phase:             uws.Phase(transfer.Phase),
		Created:           transfer.Created,
		Started:           transfer.Started,
		Ended:             transfer.Ended,
		Quote:             transfer.Ended, // UWS's quote is the expected end. The service makes no forecast.
		ExecutionDuration: tree.EndpointLifetime,
		Destruction:       transfer.Destruction(),
	}
	if transfer.Phase == tree.Failed {
		described.Error = &uws.ErrorReport{Summary: transfer.Fault.Error(), Detail: transfer.Fault.Error()}
	}
	if !full {
		return described, nil
	}

	described.Results = t.results(transfer)
	described.Info, err = xml.Marshal(t.service.transferDocument(transfer))
	if err != nil {
		return uws.Job{}, fmt.Errorf("write transfer %s as XML: %w", transfer.ID, err)
	}
	return described, nil
}

func (t transferJobs) results(transfer tree.Transfer) []uws.Result {
	switch {
	case transfer.Phase == tree.Pending:
		return nil
	case transfer.Kind == tree.Upload, transfer.Kind == tree.Download:
		return []uws.Result{{ID: "transferDetails", Href: t.who.detailsURL(transfer.ID)}}
	case transfer.Phase != tree.Completed:
		return nil
	case transfer.Kind == tree.Removal:
		// CADC's client reads the number of successful deletions from this result. The Href is not a link, but "final:" and
		// that number. The number is always 1, because a removal unlinks a whole tree in one step.
		return []uws.Result{{ID: "successcount", Href: "final:1"}}
	default:
		// A move or a copy has completed. The result is the URI of the node at the destination.
		return []uws.Result{{ID: "destination", Href: transfer.Destination.URI(t.service.Authority)}}
	}
}

// Change implements uwsroutes.Jobs. Only the phase of a transfer can change.
func (t transferJobs) Change(c *httpapi.Call, changes uwsroutes.Changes) error {
	id := c.Request.PathValue("id")
	if changes.Abort {
		return t.service.Space.Abort(c.Context(), t.who.user, id)
	}

	transfer, err := t.service.Space.Run(c.Context(), t.who.user, id)
	if err != nil {
		return err
	}
	t.service.ensureFetch(c.Context(), transfer)
	return nil
}

// Delete implements uwsroutes.Jobs. It only aborts the transfer, whose record expires by itself.
func (t transferJobs) Delete(c *httpapi.Call) error {
	return t.service.Space.Abort(c.Context(), t.who.user, c.Request.PathValue("id"))
}

// URLs implements uwsroutes.Jobs. There is no list of transfers.
func (t transferJobs) URLs(c *httpapi.Call) (jobURL, listURL string) {
	return t.who.transferURL(c.Request.PathValue("id")), ""
}
