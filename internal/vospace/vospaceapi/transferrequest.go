package vospaceapi

import (
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/vospace/tree"
)

const (
	// maxFileTiB limits the size that an upload may announce. It is what a bucket can take, rounded down:
	// package tree allows 1000 parts, and S3 allows 5 GiB in each.
	maxFileTiB   = 4
	maxFileBytes = maxFileTiB << 40
	// maxSourceURLBytes limits the URL that a pullToVoSpace fetches.
	maxSourceURLBytes = 16 << 10
)

var (
	// getProtocolIDs and putProtocolIDs name the protocols that move bytes with HTTP GET and with HTTP PUT.
	getProtocolIDs = []string{vos.HTTPGet, vos.HTTPSGet}
	putProtocolIDs = []string{vos.HTTPPut, vos.HTTPSPut}
	// servedViews are the views, or formats, that a download may ask for. Each gives the bytes as they were stored.
	servedViews = []string{vos.AnyView, vos.DefaultView, vos.BinaryView}
)

// transferRequest returns what a transfer document asks for. If that cannot be done, the request has a Fault,
// because the standard wants a job in the phase ERROR then, and not a refused call.
func (s *Service) transferRequest(doc vos.Transfer) tree.Request {
	request := tree.Request{Kind: tree.Move} // fillRequest sets any other kind.
	err := s.fillRequest(&request, doc)
	request.Fault, _ = errors.AsType[*vos.Fault](err)
	return request
}

// fillRequest fills in as much of a request as it can read, so that a failed job still shows what was asked.
func (s *Service) fillRequest(request *tree.Request, doc vos.Transfer) error {
	target := strings.TrimSpace(doc.Target)
	if !strings.HasPrefix(target, vos.Scheme) {
		example := vos.Path{"vera", "a.fits"}.URI(s.Authority)
		return vos.InvalidURI.New("the target %s is not a node's URI, such as %s", fault.Quote(target), example)
	}
	var err error
	request.Target, err = vos.Parse(target)
	if err != nil {
		return err
	}

	direction := strings.TrimSpace(doc.Direction)
	switch {
	case strings.EqualFold(direction, vos.PushToVOSpace):
		request.Kind = tree.Upload
		return fillByteTransfer(request, doc, putProtocolIDs)
	case strings.EqualFold(direction, vos.PullFromVOSpace):
		request.Kind = tree.Download
		return fillByteTransfer(request, doc, getProtocolIDs)
	case strings.EqualFold(direction, vos.PullToVOSpace):
		request.Kind = tree.Upload
		request.Source, err = s.sourceURL(doc)
		if err != nil {
			return err
		}
		return fillByteTransfer(request, doc, getProtocolIDs)
	case strings.EqualFold(direction, "pushFromVoSpace"): // This asks the service to upload the file to another server.
		return vos.OperationNotSupported.New("this service sends to no other; fetch the bytes with %s", vos.PullFromVOSpace)
	case strings.HasPrefix(direction, vos.Scheme):
		return s.fillMoveOrCopy(request, doc, target, direction)
	default:
		return vos.InvalidArgument.New(
			"the direction %s is not %s, %s or a node's URI", fault.Quote(direction), vos.PushToVOSpace, vos.PullFromVOSpace)
	}
}

// fillMoveOrCopy reads a transfer whose direction is the URI of another node.
func (s *Service) fillMoveOrCopy(request *tree.Request, doc vos.Transfer, target, destination string) error {
	authority := vos.Authority(destination)
	if authority != vos.Authority(target) && authority != s.Authority {
		return vos.OperationNotSupported.New("%s is in another service", fault.Quote(destination))
	}
	if doc.KeepBytes != nil && *doc.KeepBytes {
		request.Kind = tree.Copy
	}

	var err error
	request.Destination, err = vos.Parse(destination)
	return err
}

// fillByteTransfer reads an upload or a download, which must ask for at least one of the supported protocols.
func fillByteTransfer(request *tree.Request, doc vos.Transfer, supported []string) error {
	for _, protocol := range doc.Protocols {
		if slices.Contains(supported, protocol.URI) && !slices.Contains(request.Protocols, protocol.URI) {
			request.Protocols = append(request.Protocols, protocol.URI)
		}
	}
	if len(request.Protocols) == 0 {
		return vos.ProtocolNotSupported.New("ask for %s", strings.Join(supported, " or "))
	}
	if request.Kind == tree.Download && doc.View != nil && !slices.Contains(servedViews, doc.View.URI) {
		return vos.ViewNotSupported.New("bytes are served only as they were stored")
	}
	return fillSizeAndMD5(request, doc.Params)
}

// fillSizeAndMD5 reads the size and the MD5 that a transfer announces for its file, if it does. Only an upload uses them.
func fillSizeAndMD5(request *tree.Request, params []vos.Property) error {
	if text := vos.PropertyValue(params, vos.Length); text != "" {
		size, err := strconv.ParseInt(text, 10, 64)
		valid := err == nil && size >= 0 && size <= maxFileBytes
		if !valid {
			return vos.InvalidArgument.New(
				"the length %s is not a number of bytes up to the limit of %d TiB", fault.Quote(text), maxFileTiB)
		}
		request.Size = &size
	}

	text := vos.PropertyValue(params, vos.MD5)
	request.MD5 = checksum.MD5.FromHex(text).Hex
	if text != "" && request.MD5 == "" {
		return vos.InvalidArgument.New("%s is not an MD5 in hexadecimal", fault.Quote(text))
	}
	return nil
}

// sourceURL returns the URL that a pullToVoSpace is to fetch: the first usable endpoint in the document.
func (s *Service) sourceURL(doc vos.Transfer) (string, error) {
	if s.Fetcher == nil {
		return "", vos.OperationNotSupported.New("this service calls no other; send the bytes with %s", vos.PushToVOSpace)
	}
	for _, protocol := range doc.Protocols {
		if canFetch(protocol) {
			return protocol.Address(), nil
		}
	}
	return "", vos.ProtocolNotSupported.New("give %s or %s, with the file's URL as its endpoint", vos.HTTPGet, vos.HTTPSGet)
}

func canFetch(protocol vos.Protocol) bool {
	if !slices.Contains(getProtocolIDs, protocol.URI) || len(protocol.Endpoint) > maxSourceURLBytes {
		return false
	}
	source, err := url.Parse(protocol.Address())
	return err == nil && source.Host != ""
}
