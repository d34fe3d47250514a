package pipe

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

// The indexes of a pipe's two ends, in every array that has an element for each end.
const (
	source = iota
	destination
)

var endNames = [2]string{source: "source", destination: "destination"}

// container is the VOSpace folder at one end of a pipe, with a client of that VOSpace.
type container struct {
	client *vosclient.Client
	path   vos.Path
}

// connect returns both ends of a pipe, with clients that act as the pipe's owner.
func (s *Service) connect(ctx context.Context, record *pipeRecord) ([2]container, error) {
	var ends [2]container
	clients, err := s.impersonator.For(ctx, record.Owner.Identity())
	if err != nil {
		return ends, err
	}
	keys, err := s.unsealKeys(ctx, record)
	if err != nil {
		return ends, err
	}

	for i, end := range record.Body.Ends {
		path, _ := vos.Parse(end.Path) // The path was checked when the request for the pipe was read.
		ends[i] = container{client: clients.Space(end.Endpoint, keys[i]), path: path}
	}
	return ends, nil
}

// Keys returns the credentials of the source and of the destination of one of a user's pipes.
func (s *Service) Keys(ctx context.Context, user identity.Identity, ident string) ([2]document.StorageKeys, error) {
	record, err := s.find(ctx, user, ident)
	if err != nil {
		return [2]document.StorageKeys{}, err
	}
	return s.unsealKeys(ctx, record)
}

func (s *Service) unsealKeys(ctx context.Context, record *pipeRecord) ([2]document.StorageKeys, error) {
	var keys [2]document.StorageKeys
	err := s.seal.Open(ctx, s.pipes.TaskName(record.Ident), record.Body.SealedKeys, &keys)
	return keys, err
}

// faultCodes maps the names that the VOSpace standard gives to errors to the codes of package fault.
// endFault uses the code Invalid for any name that is not here.
var faultCodes = map[vos.FaultName]fault.Code{
	vos.NodeNotFound:      fault.NotFound,
	vos.ContainerNotFound: fault.NotFound,
	vos.DuplicateNode:     fault.WrongStatus,
	vos.NodeBusy:          fault.WrongStatus,
	vos.PermissionDenied:  fault.Forbidden,
	vos.QuotaExceeded:     fault.OverQuota,
	vos.InternalFault:     fault.Unavailable,
}

// maxErrorBytes limits how much of a VOSpace's error is shown to the user.
const maxErrorBytes = 500

// endFault turns an error from the VOSpace at one end into a fault that names that end.
// end is one of the constants source and destination. err must not be nil.
func endFault(end int, err error) error {
	refusal := &fault.Error{
		Code:   fault.Unavailable,
		Detail: "the " + endNames[end] + " VOSpace: " + fault.Truncate(err.Error(), maxErrorBytes),
	}

	vosFault, isVOSFault := errors.AsType[*vos.Fault](err)
	status := web.StatusOf(err)
	switch {
	case isVOSFault:
		refusal.Code = cmp.Or(faultCodes[vosFault.Name], fault.Invalid)
		refusal.StandardName = string(vosFault.Name)
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		refusal.Code = fault.Forbidden
		refusal.StandardName = string(vos.PermissionDenied)
	case retry.IsFinal(err):
		refusal.Code = fault.Invalid
	}
	return refusal
}
