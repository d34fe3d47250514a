package vospaceapi

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// maxFileBytes is what a bucket holds in one object that comes in our number of parts.
const maxFileBytes = 4 << 40

// requestOf reads a transfer document. What is well formed but cannot be served becomes the request's Fault.
func (s *Service) requestOf(doc vos.Transfer) (r tree.Request) {
	r.Kind = tree.Move
	r.Fault, _ = errors.AsType[*vos.Fault](s.fill(&r, doc))
	return r
}

func (s *Service) fill(r *tree.Request, doc vos.Transfer) (err error) {
	target, direction := strings.TrimSpace(doc.Target), strings.TrimSpace(doc.Direction)
	if !strings.HasPrefix(target, vos.Scheme) {
		return vos.InvalidURI.New("the target %s is not a node's URI, such as %s", fault.Quote(target), vos.Path{"vera", "a.fits"}.URI(s.Authority))
	}
	if r.Target, err = vos.Parse(target); err != nil {
		return err
	}
	var ours []string
	switch authority := vos.Authority(direction); {
	case strings.EqualFold(direction, vos.Push):
		r.Kind, ours = tree.Upload, []string{vos.HTTPPut, vos.HTTPSPut}
	case strings.EqualFold(direction, vos.Pull):
		r.Kind, ours = tree.Download, []string{vos.HTTPGet, vos.HTTPSGet}
	case strings.EqualFold(direction, vos.Fetch):
		r.Kind, ours = tree.Upload, []string{vos.HTTPGet, vos.HTTPSGet}
		if r.Source, err = s.sourceOf(doc); err != nil {
			return err
		}
	case strings.EqualFold(direction, "pushFromVoSpace"):
		return vos.OperationNotSupported.New("this service sends to no other; fetch the bytes with %s", vos.Pull)
	case !strings.HasPrefix(direction, vos.Scheme):
		return vos.InvalidArgument.New("the direction %s is not %s, %s or a node's URI", fault.Quote(direction), vos.Push, vos.Pull)
	case authority != vos.Authority(target) && authority != s.Authority:
		return vos.OperationNotSupported.New("%s is in another service", fault.Quote(direction))
	default:
		if doc.KeepBytes != nil && *doc.KeepBytes {
			r.Kind = tree.Copy
		}
		r.Destination, err = vos.Parse(direction)
		return err
	}

	for _, protocol := range doc.Protocols {
		if slices.Contains(ours, protocol.URI) && !slices.Contains(r.Protocols, protocol.URI) {
			r.Protocols = append(r.Protocols, protocol.URI)
		}
	}
	if len(r.Protocols) == 0 {
		return vos.ProtocolNotSupported.New("ask for %s", strings.Join(ours, " or "))
	}
	if doc.View != nil && r.Kind == tree.Download && !slices.Contains([]string{vos.AnyView, vos.DefaultView, vos.BinaryView}, doc.View.URI) {
		return vos.ViewNotSupported.New("bytes are served only as they were stored")
	}
	return announce(r, doc.Params)
}

// announce reads what an upload says of its file.
func announce(r *tree.Request, params []vos.Property) error {
	if text := vos.Find(params, vos.Length); text != "" {
		size, err := strconv.ParseInt(text, 10, 64)
		if err != nil || size < 0 || size > maxFileBytes {
			return vos.InvalidArgument.New("the length %s is not a number of bytes up to the limit of %d TiB", fault.Quote(text), maxFileBytes>>40)
		}
		r.Size = &size
	}
	text := vos.Find(params, vos.MD5)
	if r.MD5 = checksum.MD5.Hex(text).Hex; r.MD5 == "" && text != "" {
		return vos.InvalidArgument.New("%s is not an MD5 in hexadecimal", fault.Quote(text))
	}
	return nil
}
