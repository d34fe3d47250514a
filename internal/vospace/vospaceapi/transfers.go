package vospaceapi

import (
	"bytes"
	"context"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// transferURL returns the URL of a transfer's job.
func (who caller) transferURL(id string) string { return who.rootURL + "/transfers/" + id }

// detailsURL returns the URL of the document that has a transfer's endpoints.
func (who caller) detailsURL(id string) string {
	return who.transferURL(id) + "/results/transferDetails"
}

// xmlSniffBytes is how much of a body is searched for a "<", which marks XML rather than a form. The Content-Type is ignored.
const xmlSniffBytes = 100

// readTransferOrForm reads a body that is a transfer document or a form. doc is nil for a form.
// The parameters are those of the query, and of the form if there is one.
func readTransferOrForm(c *httpapi.Call) (doc *vos.Transfer, params httpapi.Params, err error) {
	body, err := readBody(c)
	if err != nil {
		return nil, nil, err
	}

	form := body
	if bytes.ContainsRune(body[:min(len(body), xmlSniffBytes)], '<') {
		form = nil
		doc = new(vos.Transfer)
		if err := decodeXML(body, doc); err != nil {
			return nil, nil, err
		}
	}

	params, err = readParams(c, form)
	if err != nil {
		return nil, nil, err
	}
	return doc, params, nil
}

// negotiateTransfer serves a synchronous transfer: an upload or a download whose job starts at once, so that the caller
// gets the endpoints without polling. A caller who sends a document is redirected to the result of the transfer's job,
// which has the endpoints. A caller who sends parameters gets the endpoints in the same call, or with REQUEST=redirect
// is redirected straight to the bytes of a download.
func (s *Service) negotiateTransfer(c *httpapi.Call, who caller) error {
	doc, params, err := readTransferOrForm(c)
	if err != nil {
		return err
	}

	if doc != nil {
		transfer, err := s.startSyncTransfer(c, who, *doc)
		if err != nil {
			return err
		}
		return c.SeeOther(who.detailsURL(transfer.ID))
	}

	transfer, err := s.startSyncTransfer(c, who, transferFromParams(params))
	if err != nil {
		return err
	}
	if transfer.Fault != nil {
		return transfer.Fault
	}
	details, err := s.transferDetails(c.Context(), who, transfer)
	if err != nil {
		return err
	}
	if transfer.Kind == tree.Download && strings.EqualFold(params.Get("REQUEST"), "redirect") {
		return c.SeeOther(details.Protocols[0].Endpoint)
	}
	return replyXML(c, details)
}

func transferFromParams(params httpapi.Params) vos.Transfer {
	doc := vos.Transfer{Target: params.Get("TARGET"), Direction: params.Get("DIRECTION")}
	for _, uri := range params["PROTOCOL"] {
		doc.Protocols = append(doc.Protocols, vos.Protocol{URI: uri})
	}
	if params.Has("VIEW") {
		doc.View = &vos.View{URI: params.Get("VIEW")}
	}
	return doc
}

// startSyncTransfer creates and runs a transfer in which the caller moves the bytes.
func (s *Service) startSyncTransfer(c *httpapi.Call, who caller, doc vos.Transfer) (tree.Transfer, error) {
	request := s.transferRequest(doc)

	callerMovesBytes := request.Source == "" && (request.Kind == tree.Upload || request.Kind == tree.Download)
	if request.Fault == nil && !callerMovesBytes {
		return tree.Transfer{}, vos.OperationNotSupported.New(
			"a move, a copy or a %s is a job; post it to %s/transfers", vos.PullToVOSpace, who.rootURL)
	}
	// This route also takes GET. Any web page can make a browser send a GET, and httpapi's cross-site check lets a GET through.
	if request.Kind == tree.Upload && c.FromOtherSite() {
		return tree.Transfer{}, vos.PermissionDenied.New("this service takes no uploads from the pages of other sites")
	}
	const runNow = true
	return s.Space.Submit(c.Context(), who.user, request, runNow)
}

// submitTransfer creates the job of an asynchronous transfer, which waits until the caller sends PHASE=RUN.
func (s *Service) submitTransfer(c *httpapi.Call, who caller) error {
	doc, params, err := readTransferOrForm(c)
	if err != nil {
		return err
	}
	if doc == nil {
		return vos.InvalidArgument.New("send a transfer document")
	}
	return s.createJob(c, who, s.transferRequest(*doc), params)
}

// submitRemoval creates a job that deletes a tree of nodes. This is CADC's extension of the standard.
func (s *Service) submitRemoval(c *httpapi.Call, who caller) error {
	_, params, err := readTransferOrForm(c)
	if err != nil {
		return err
	}
	target, err := vos.Parse(params.Get("TARGET"))
	if err != nil {
		return err
	}
	return s.createJob(c, who, tree.Request{Kind: tree.Removal, Target: target}, params)
}

// createJob stores a transfer, runs it if the parameters have PHASE=RUN, and redirects to it.
func (s *Service) createJob(c *httpapi.Call, who caller, request tree.Request, params httpapi.Params) error {
	run := strings.EqualFold(params.Get("PHASE"), "RUN")
	transfer, err := s.Space.Submit(c.Context(), who.user, request, run)
	if err != nil {
		return err
	}
	s.ensureFetch(c.Context(), transfer)
	return c.SeeOther(who.transferURL(transfer.ID))
}

// findTransfer returns the transfer that the URL names. It waits a moment for a running pullToVoSpace to end; see ensureFetch.
func (s *Service) findTransfer(c *httpapi.Call, who caller) (tree.Transfer, error) {
	transfer, err := s.Space.Transfer(c.Context(), who.user, c.Request.PathValue("id"))
	if err != nil {
		return tree.Transfer{}, err
	}
	if ended := s.ensureFetch(c.Context(), transfer); ended {
		return s.Space.Transfer(c.Context(), who.user, transfer.ID)
	}
	return transfer, nil
}

func (s *Service) getTransferDetails(c *httpapi.Call, who caller) error {
	transfer, err := s.findTransfer(c, who)
	if err != nil {
		return err
	}
	details, err := s.transferDetails(c.Context(), who, transfer)
	if err != nil {
		return err
	}
	return replyXML(c, details)
}

// transferDocument returns the document of a transfer as it was asked for, without endpoints.
func (s *Service) transferDocument(transfer tree.Transfer) vos.Transfer {
	doc := vos.Transfer{Root: vos.DefaultRoot, Target: transfer.Target.URI(s.Authority)}
	switch {
	case transfer.Kind == tree.Upload && transfer.Source != "":
		doc.Direction = vos.PullToVOSpace
	case transfer.Kind == tree.Upload:
		doc.Direction = vos.PushToVOSpace
	case transfer.Kind == tree.Download:
		doc.Direction = vos.PullFromVOSpace
	case transfer.Kind == tree.Removal:
		// A transfer document has no direction for a deletion. So a deletion is shown as a move to the reserved name vos.Null,
		// which discards whatever is moved there.
		doc.Direction = vos.Path{vos.Null}.URI(s.Authority)
		doc.KeepBytes = new(false)
	default:
		// For a move or a copy, the standard puts the destination in the field for the direction.
		doc.Direction = transfer.Destination.URI(s.Authority)
		doc.KeepBytes = new(transfer.Kind == tree.Copy)
	}
	return doc
}

// transferDetails returns the document of a transfer with its endpoints. A transfer that has failed, or an upload that has
// received its bytes, has no endpoints.
func (s *Service) transferDetails(ctx context.Context, who caller, transfer tree.Transfer) (vos.Transfer, error) {
	doc := s.transferDocument(transfer)
	switch {
	// A download is Completed as soon as it has started, before the client has read any bytes.
	case transfer.Kind == tree.Download && transfer.Phase == tree.Completed:
		doc.Protocols = protocolsAt(transfer, who.bytesURL(transfer))
	case transfer.Kind == tree.Upload && transfer.Phase == tree.Executing && transfer.Source == "":
		protocols, err := s.uploadProtocols(ctx, who, transfer)
		if err != nil {
			return vos.Transfer{}, err
		}
		doc.Protocols = protocols
	}
	return doc, nil
}

// uploadProtocols says where the bytes of an upload go: to this service, to one URL of the bucket, or to a URL for each part.
func (s *Service) uploadProtocols(ctx context.Context, who caller, upload tree.Transfer) ([]vos.Protocol, error) {
	bucketURLs, err := s.Space.UploadURLs(ctx, upload)
	if err != nil {
		return nil, err
	}

	if upload.MultipartID != "" {
		var parts []vos.Protocol
		for _, part := range bucketURLs {
			length := vos.Property{URI: vos.Length, Value: strconv.FormatInt(part.Size, 10)}
			parts = append(parts, vos.Protocol{URI: vos.PutParts, Endpoint: part.URL, Params: []vos.Property{length}})
		}
		return parts, nil
	}
	if len(bucketURLs) > 0 {
		return protocolsAt(upload, bucketURLs[0].URL), nil
	}
	return protocolsAt(upload, who.bytesURL(upload)), nil
}

// protocolsAt returns the protocols that a transfer asked for, all with the same endpoint.
func protocolsAt(transfer tree.Transfer, endpoint string) []vos.Protocol {
	var protocols []vos.Protocol
	for _, uri := range transfer.Protocols {
		protocols = append(protocols, vos.Protocol{URI: uri, Endpoint: endpoint})
	}
	return protocols
}

// ambiguousInURLs replaces the characters that change their meaning if a client or a gateway decodes a URL once too often.
var ambiguousInURLs = strings.NewReplacer("%", "_", "+", "_")

// bytesURL returns this service's own endpoint for a transfer. The URL ends with the file's name,
// only so that a client saves the file under that name.
func (who caller) bytesURL(transfer tree.Transfer) string {
	name := vos.Path{ambiguousInURLs.Replace(transfer.Target.Name())}
	return who.rootURL + "/bytes/" + transfer.ID + "/" + transfer.Key + name.Escaped()
}
