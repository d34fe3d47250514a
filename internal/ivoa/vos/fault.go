package vos

import (
	"errors"
	"fmt"
)

// FaultName is a kind of refusal. It is also an error, so errors.Is can ask for it.
type FaultName string

// The faults of the standard, and two more that services have in common.
const (
	InvalidURI            FaultName = "InvalidURI"
	InvalidArgument       FaultName = "InvalidArgument"
	TypeNotSupported      FaultName = "TypeNotSupported"
	LinkFound             FaultName = "LinkFound"
	PermissionDenied      FaultName = "PermissionDenied"
	NodeNotFound          FaultName = "NodeNotFound"
	ContainerNotFound     FaultName = "ContainerNotFound"
	DuplicateNode         FaultName = "DuplicateNode"
	NodeBusy              FaultName = "NodeBusy"
	OperationNotSupported FaultName = "OperationNotSupported"
	ProtocolNotSupported  FaultName = "ProtocolNotSupported"
	ViewNotSupported      FaultName = "ViewNotSupported"
	TransferFailed        FaultName = "TransferFailed"
	InternalFault         FaultName = "InternalFault"

	QuotaExceeded    FaultName = "QuotaExceeded"
	ChecksumMismatch FaultName = "ChecksumMismatch"
)

func (n FaultName) Error() string { return string(n) }

// New returns the fault with a formatted detail.
func (n FaultName) New(format string, args ...any) error {
	return &Fault{n, fmt.Sprintf(format, args...)}
}

// Fault is a refusal whose Detail is written for the user.
type Fault struct {
	Name   FaultName `json:"name"`
	Detail string    `json:"detail"`
}

func (f *Fault) Error() string { return string(f.Name) + ": " + f.Detail }
func (f *Fault) Unwrap() error { return f.Name }

// Missing reports whether an error says that a node, or a container above it, is not there.
func Missing(err error) bool {
	return errors.Is(err, NodeNotFound) || errors.Is(err, ContainerNotFound)
}
