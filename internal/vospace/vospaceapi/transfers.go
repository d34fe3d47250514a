package vospaceapi

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/vospace/tree"
)

func (c *call) jobURL(x tree.Transfer) string { return c.Base + "/transfers/" + x.ID }

// readTransfer reads a body that is a transfer document, or else the parameters of a form. The query's are added to both.
func (c *call) readTransfer() (doc *vos.Transfer, p url.Values, _ error) {
	body, err := c.body()
	if err != nil {
		return nil, nil, err
	}
	if bytes.ContainsRune(body[:min(len(body), 100)], '<') {
		if doc = new(vos.Transfer); decode(body, doc) != nil {
			return nil, nil, decode(body, doc)
		}
		body = nil
	}
	p, err = parameters(c, body)
	return doc, p, err
}

// negotiate serves a synchronous transfer. A document is answered through its job, and parameters at once.
func (s *Service) negotiate(c *call) error {
	doc, p, err := c.readTransfer()
	if err != nil {
		return err
	}
	throughJob := doc != nil
	if !throughJob {
		doc = &vos.Transfer{Target: p.Get("TARGET"), Direction: p.Get("DIRECTION")}
		for _, uri := range p["PROTOCOL"] {
			doc.Protocols = append(doc.Protocols, vos.Protocol{URI: uri})
		}
		if p.Has("VIEW") {
			doc.View = &vos.View{URI: p.Get("VIEW")}
		}
	}
	request := s.requestOf(*doc)
	switch site := c.Header.Get("Sec-Fetch-Site"); {
	case request.Fault == nil && (request.Source != "" || request.Kind != tree.Upload && request.Kind != tree.Download):
		return vos.OperationNotSupported.New("a move, a copy or a %s is a job; post it to %s/transfers", vos.Fetch, c.Base)
	case request.Kind == tree.Upload && (site == "cross-site" || site == "same-site"): // a GET, which any page can cause
		return vos.PermissionDenied.New("this service takes no uploads from the pages of other sites")
	}

	x, err := s.Space.Submit(c.Context(), c.User, request, true)
	switch {
	case err != nil:
		return err
	case throughJob:
		c.seeOther(c.jobURL(x) + "/results/transferDetails")
		return nil
	case x.Fault != nil:
		return x.Fault
	}
	details, err := s.details(c, x)
	if err != nil {
		return err
	} else if x.Kind == tree.Download && strings.EqualFold(p.Get("REQUEST"), "redirect") {
		c.seeOther(details.Protocols[0].Endpoint)
		return nil
	}
	return c.reply(http.StatusOK, details)
}

func (s *Service) submit(c *call) error {
	doc, p, err := c.readTransfer()
	if err != nil {
		return err
	} else if doc == nil {
		return vos.InvalidArgument.New("send a transfer document")
	}
	return s.makeJob(c, s.requestOf(*doc), p)
}

// submitRemoval serves CADC's job for deleting a tree.
func (s *Service) submitRemoval(c *call) error {
	_, p, err := c.readTransfer()
	if err != nil {
		return err
	}
	target, err := vos.Parse(p.Get("TARGET"))
	if err != nil {
		return err
	}
	return s.makeJob(c, tree.Request{Kind: tree.Removal, Target: target}, p)
}

func (s *Service) makeJob(c *call, request tree.Request, p url.Values) error {
	x, err := s.Space.Submit(c.Context(), c.User, request, strings.EqualFold(p.Get("PHASE"), "RUN"))
	if err == nil {
		s.fetch(c.Context(), x)
		c.seeOther(c.jobURL(x))
	}
	return err
}

// asked returns a transfer as it was asked for.
func (s *Service) asked(x tree.Transfer) vos.Transfer {
	doc := vos.Transfer{Root: vos.Top, Target: x.Target.URI(s.Authority)}
	switch x.Kind {
	case tree.Upload:
		if doc.Direction = vos.Push; x.Source != "" {
			doc.Direction = vos.Fetch
		}
	case tree.Download:
		doc.Direction = vos.Pull
	case tree.Removal:
		doc.Direction, doc.KeepBytes = vos.Path{vos.Null}.URI(s.Authority), new(false)
	default:
		doc.Direction, doc.KeepBytes = x.Destination.URI(s.Authority), new(x.Kind == tree.Copy)
	}
	return doc
}

// details returns a transfer with its endpoints. One that has failed, or has had its bytes, has none.
func (s *Service) details(c *call, x tree.Transfer) (vos.Transfer, error) {
	doc := s.asked(x)
	endpoint := c.Base + "/bytes/" + x.ID + "/" + x.Key + vos.Path{strings.NewReplacer("%", "_", "+", "_").Replace(x.Target.Name())}.Escaped()
	switch {
	case x.Kind == tree.Download && x.Phase == tree.Completed:
	case x.Kind == tree.Upload && x.Phase == tree.Executing && x.Source == "":
		slots, err := s.Space.Slots(c.Context(), x)
		if err != nil {
			return doc, err
		}
		for _, slot := range slots {
			if endpoint = slot.URL; x.Parts != "" {
				doc.Protocols = append(doc.Protocols, vos.Protocol{URI: vos.PutParts, Endpoint: slot.URL, Params: []vos.Property{{URI: vos.Length, Value: strconv.FormatInt(slot.Size, 10)}}})
			}
		}
		if x.Parts != "" {
			return doc, nil
		}
	default:
		return doc, nil
	}
	for _, uri := range x.Protocols {
		doc.Protocols = append(doc.Protocols, vos.Protocol{URI: uri, Endpoint: endpoint})
	}
	return doc, nil
}

func (s *Service) withJob(c *call, use func(tree.Transfer) error) error {
	x, err := s.Space.Transfer(c.Context(), c.User, c.PathValue("id"))
	if err == nil && s.fetch(c.Context(), x) {
		x, err = s.Space.Transfer(c.Context(), c.User, x.ID)
	}
	if err != nil {
		return err
	}
	return use(x)
}

func (s *Service) readDetails(c *call) error {
	return s.withJob(c, func(x tree.Transfer) error {
		details, err := s.details(c, x)
		if err != nil {
			return err
		}
		return c.reply(http.StatusOK, details)
	})
}

func (s *Service) results(c *call, x tree.Transfer) (links []uws.Link) {
	switch {
	case x.Phase == tree.Pending:
	case x.Kind == tree.Upload, x.Kind == tree.Download:
		links = append(links, uws.Link{ID: "transferDetails", Href: c.jobURL(x) + "/results/transferDetails"})
	case x.Phase == tree.Completed && x.Kind == tree.Removal:
		links = append(links, uws.Link{ID: "successcount", Href: "final:1"}) // which is how CADC's client is told
	case x.Phase == tree.Completed:
		links = append(links, uws.Link{ID: "destination", Href: x.Destination.URI(s.Authority)})
	}
	return links
}

func (s *Service) readResults(c *call) error {
	return s.withJob(c, func(x tree.Transfer) error { return c.reply(http.StatusOK, uws.NewLinks(s.results(c, x))) })
}

func (s *Service) readJob(c *call) error {
	return s.withJob(c, func(x tree.Transfer) error {
		info, err := xml.Marshal(s.asked(x))
		job := uws.Other{
			ID: x.ID, Owner: x.Owner, Phase: string(x.Phase), Created: x.Created, Started: x.Started, Ended: x.Ended,
			Limit: tree.Lifetime, Destruction: x.Destruction(), Results: s.results(c, x), Error: errorText(x), Info: info,
		}
		return cmp.Or(err, c.reply(http.StatusOK, job.Document()))
	})
}

func errorText(x tree.Transfer) string {
	if x.Phase != tree.Failed {
		return ""
	}
	return x.Fault.Error()
}

func (s *Service) readPhase(c *call) error {
	return s.withJob(c, func(x tree.Transfer) error { c.write(http.StatusOK, "text/plain", []byte(x.Phase)); return nil })
}

func (s *Service) readError(c *call) error {
	return s.withJob(c, func(x tree.Transfer) error { c.write(http.StatusOK, "text/plain", []byte(errorText(x))); return nil })
}

func (s *Service) setPhase(c *call) error {
	_, p, err := c.readTransfer()
	switch id, phase := c.PathValue("id"), strings.ToUpper(p.Get("PHASE")); {
	case err != nil:
	case phase == "RUN":
		var x tree.Transfer
		if x, err = s.Space.Run(c.Context(), c.User, id); err == nil {
			s.fetch(c.Context(), x)
		}
	case phase == "ABORT":
		err = s.Space.Abort(c.Context(), c.User, id)
	default:
		err = vos.InvalidArgument.New("PHASE %s is not RUN or ABORT", fault.Quote(phase))
	}
	if err == nil {
		c.seeOther(c.Base + "/transfers/" + c.PathValue("id"))
	}
	return err
}

// abortJob serves DELETE. A transfer is forgotten by itself, and there is no list of them to be sent to.
func (s *Service) abortJob(c *call) error {
	err := s.Space.Abort(c.Context(), c.User, c.PathValue("id"))
	if err == nil {
		c.w.WriteHeader(http.StatusNoContent)
	}
	return err
}
